"""The `exact` method, as the root of the tree runs it: ask for a sum, then EM by consensus."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from windmesh.base.errors import InputError, PeerError
from windmesh.data.periods import Periods
from windmesh.estimation.dynamics import LATEST_SECONDS, fit_dynamics
from windmesh.estimation.em import Statistics
from windmesh.estimation.problem import define_problem
from windmesh.estimation.search import Search
from windmesh.ledger.ledger import Ledger
from windmesh.model.provisional import row_weights
from windmesh.protocol import waves
from windmesh.protocol.fitting import notes
from windmesh.protocol.fitting.open_job import OpenJob
from windmesh.protocol.fitting.refits import is_worth_fitting, shortfall, with_earlier_step
from windmesh.protocol.jobs import Basis, FitRequest, Outcome, Result
from windmesh.protocol.lane import STEP_TIMEOUT_SECONDS
from windmesh.protocol.root import Await, Script, ask
from windmesh.protocol.summing.census import Census

# Starts a sum for this fit, or with None a routine one, and calls back with what it found.
AskForSum = Callable[[FitRequest | None, Callable[[object], None]], None]


class _NoDataYetError(Exception):
    """A new cluster has nothing to fit so far, which is no failure."""


def run(open_job: OpenJob, ledger: Ledger, ask_for_sum: AskForSum) -> Script[Outcome]:
    """The steps of one fit: choose the rows, unless an earlier attempt has, and run EM on them."""
    job, gossip = open_job.worker.job, open_job.worker.gossip
    context, cluster = open_job.context, open_job.context.cluster

    def summed(request: FitRequest | None) -> Script[Census]:
        found: Census | Outcome = yield Await(partial(ask_for_sum, request))
        if isinstance(found, Outcome):
            raise found.error()
        return found

    roll = yield from ask(waves.RollCall(), waves.Presence)
    selection, farms = roll.selection, {context.name, *roll.prepared}
    if not selection or selection.rows != ledger.rows_digest(selection.start, selection.end):
        # A routine sum looks only at what is new, and most refits need no more.
        if job.scheduled and not is_worth_fitting(gossip.newest, ledger, cluster, context.clock):
            census = yield from summed(None)
            if not is_worth_fitting(gossip.newest, ledger, cluster, census.clock):
                return Outcome(Result.UNCHANGED, notes.absences(census))
        latest = census = yield from summed(job.request)
        while latest.has_more_rounds:
            latest = yield from summed(None)
        try:
            selection = _select(open_job, ledger, census)
        except _NoDataYetError:
            return Outcome(Result.UNCHANGED, notes.waiting_for_data(census))
        farms = set(roll.farms).intersection(latest.reports)

    if (job.scheduled or job.request.exclusion) and gossip.newest:
        used = ledger.usable(context.clock) & Periods.between(selection.start, selection.end)
        if reason := shortfall(gossip.newest.model, used, cluster):
            done = "The exclusion stands, but " if job.request.exclusion else ""
            return Outcome(Result.FAILED, done + reason)
    yield from _expectation_maximisation(open_job, ledger, selection, tuple(sorted(farms)))
    return Outcome(Result.DONE)


def _select(open_job: OpenJob, ledger: Ledger, census: Census) -> waves.Selection:
    """The ledger's rows to fit, once all that can be summed has been."""
    job, cluster = open_job.worker.job, census.cluster
    if not census.fleet.farms:
        raise InputError("no farm is in service. Check `from` and `until` in the cluster file.")
    usable, summed = ledger.usable(census.clock), ledger.book.error.periods
    window = census.window(usable)
    used = usable & window
    waiting = (census.shared & window) - summed
    is_routine = job.scheduled or job.request.exclusion
    if any(report.is_reading for report in census.reports.values()) and not (is_routine and used):
        open_job.wait_for_farms(STEP_TIMEOUT_SECONDS)
    is_catching_up = any(report.is_behind for report in census.reports.values())
    if (census.awaited or is_catching_up) and (not used or (waiting and not is_routine)):
        open_job.wait_for_farms()
    if is_catching_up and open_job.troubled_since is None:  # that sum was all that it needed
        open_job.wait_for_farms()

    excluded = ledger.excluded & summed & window
    reasons = notes.refusals(census, summed, window)
    reasons += notes.set_aside(excluded, ledger.other_books(), cluster.step_seconds)
    if not used:
        if census.complete and job.scheduled and not (reasons or open_job.worker.gossip.newest):
            raise _NoDataYetError
        if census.complete:
            raise notes.no_hours(census, window, reasons)
        waited = (
            f"The fit waited {open_job.patience_seconds:g} s, and the" if census.awaited else "The"
        )
        raise notes.cannot_go_on(census, f"{waited} ledger has none of these hours", window)
    unsummed = (census.offered & window & Periods.between(None, used.end)) - summed
    remarks = (
        *notes.outage(census, waiting),
        *notes.history(census, ledger.paired(used.start, used.end)),
        *reasons,
        *notes.gaps(census, unsummed),
    )
    basis = Basis(ledger.fit_digest, census.fleet)
    rows = ledger.rows_digest(used.start, used.end)
    return waves.Selection(
        used.start, used.end, census.fleet, basis, ledger.revision, remarks, rows
    )


def _expectation_maximisation(
    open_job: OpenJob, ledger: Ledger, selection: waves.Selection, live_farms: tuple[str, ...]
) -> Script[None]:
    """Run EM, going on where an earlier attempt from this root broke off.

    All that it needs of the ledger is read first, since sums go on meanwhile.
    """
    settings, capacity = open_job.worker.job.request.settings, selection.fleet.capacity_mw
    reach = open_job.context.cluster.outlook_seconds or 0
    rounds_from = selection.end - LATEST_SECONDS  # only the dynamics use them
    rows = ledger.rows(selection.start, selection.end, capacity, reach, rounds_from)
    settings = with_earlier_step(settings, ledger, rows, open_job.context.cluster, capacity)
    problem = define_problem(rows.power, capacity, settings, row_weights(rows.coverage))
    yield waves.Prepare(problem, live_farms, selection)

    if not open_job.search or open_job.selection != selection:
        open_job.selection, open_job.search = selection, Search(problem, settings)
        open_job.em_started_at = open_job.context.now
    search = open_job.search
    while not search.finished:
        total = yield from ask(waves.Iterate(search.iterations + 1, search.moments), Statistics)
        if not math.isclose(total.weight, 1, rel_tol=1e-9):
            raise PeerError("the averaged statistics do not cover every hour exactly once")
        search.advance(total)

    if wild := len(rows) - problem.samples:
        note = f"Periods left out because the total is far outside the capacity: {wild:,}."
        selection = replace(selection, notes=(*selection.notes, note))
    yield waves.Finish(
        moments=search.moments,
        samples=problem.samples,
        iterations=search.iterations,
        converged=search.converged,
        em_seconds=open_job.context.now - open_job.em_started_at,
        history=open_job.history(selection),
        provenance=open_job.provenance(selection),
        dynamics=fit_dynamics(
            rows.times,
            rows.power,
            capacity,
            rows.step_seconds,
            settings,
            runs=rows.runs,
            coverage=rows.coverage,
        ),
    )
