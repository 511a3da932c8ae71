"""The `exact` method, as the root of the tree runs it: a masked sum, then EM by consensus."""

import math
from dataclasses import replace

from windmesh.base.errors import InputError, PeerError
from windmesh.data.periods import Periods
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.em import Statistics
from windmesh.estimation.fitting import define_problem
from windmesh.estimation.search import Search
from windmesh.protocol import waves
from windmesh.protocol.jobs import Basis, Outcome, Result
from windmesh.protocol.ledger import notes, summing
from windmesh.protocol.ledger.coverage import Coverage
from windmesh.protocol.ledger.farm import Farm
from windmesh.protocol.ledger.history import Ledger
from windmesh.protocol.ledger.horizon import recent_totals
from windmesh.protocol.refits import is_worth_fitting, shortfall
from windmesh.protocol.script import OpenJob, Script, ask


def run(open_job: OpenJob, farm: Farm) -> Script[Outcome]:
    job, gossip = open_job.worker.job, open_job.worker.gossip
    cluster, ledger = open_job.context.cluster, farm.ledger
    inventory = yield from summing.survey(farm)
    coverage = Coverage(inventory, job.request, cluster)
    coverage.skewed_seconds = farm.time_wrong_clocks(coverage.skewed_seconds)

    selection = inventory.selection
    if not selection or selection.basis.ledger != ledger.fit_digest:
        if job.request.exclusion:
            yield from summing.exclude(ledger, job.request.exclusion)
        plan = coverage.plan(ledger.book, _span_to_sum(coverage, ledger))
        yield from summing.masked_sum(ledger, plan, coverage.revision)
        if cluster.outlook_seconds:
            gossip.share(recent_totals(ledger, coverage, job.order))
        selection = _select(open_job, farm, coverage)

    if job.scheduled and not is_worth_fitting(gossip.newest, selection, cluster, coverage.clock):
        return Outcome(Result.UNCHANGED, notes.absences(coverage))
    if job.scheduled and gossip.newest:
        used = ledger.usable(coverage.clock) & Periods.between(selection.start, selection.end)
        if reason := shortfall(gossip.newest.model, used, cluster):
            return Outcome(Result.FAILED, reason)
    yield from _expectation_maximisation(
        open_job, ledger, selection, tuple(sorted(coverage.reports))
    )
    return Outcome(Result.DONE)


def _span_to_sum(coverage: Coverage, ledger: Ledger) -> Periods:
    """All within --from and --to. But what is summed --without a farm is given up for good."""
    request = coverage.request
    if request.without:
        return coverage.window(ledger.usable(coverage.clock) | coverage.shared(bound=False))
    return Periods.between(request.start, request.end)


def _select(open_job: OpenJob, farm: Farm, coverage: Coverage) -> waves.Selection:
    """The ledger's rows to fit, once all that can be summed has been."""
    job, ledger, cluster = open_job.worker.job, farm.ledger, coverage.cluster
    if not coverage.fleet.farms:
        raise InputError("no farm is in service. Check `from` and `until` in the cluster file.")
    usable, summed = ledger.usable(coverage.clock), ledger.book.error.periods
    window = coverage.window(usable)
    used = usable & window
    waiting = (coverage.shared() & window) - summed
    is_routine = job.scheduled or job.request.exclusion
    if coverage.down and (not used or (waiting and not is_routine)):
        open_job.wait_for_farms()

    excluded = ledger.excluded & summed & window
    reasons = notes.refusals(coverage, summed, window)
    reasons += notes.set_aside(excluded, farm.other_steps, cluster.step_seconds)
    if not used:
        if coverage.complete:
            raise notes.no_hours(coverage, window, reasons)
        waited = (
            f"The fit waited {open_job.patience_seconds:g} s, and the" if coverage.down else "The"
        )
        raise notes.cannot_go_on(coverage, f"{waited} ledger has none of these hours", window)
    unsummed = (coverage.offered & window & Periods.between(None, used.end)) - summed
    remarks = (
        *notes.outage(coverage, waiting),
        *notes.history(coverage, ledger.paired(used.start, used.end)),
        *reasons,
        *notes.gaps(coverage, unsummed),
    )
    basis = Basis(ledger.fit_digest, cluster.fleet_at(coverage.clock))
    return waves.Selection(used.start, used.end, coverage.fleet, basis, ledger.revision, remarks)


def _expectation_maximisation(
    open_job: OpenJob, ledger: Ledger, selection: waves.Selection, live_farms: tuple[str, ...]
) -> Script[None]:
    """Stage 2. It goes on where an earlier attempt from this root broke off."""
    settings, capacity = open_job.worker.job.request.settings, selection.fleet.capacity_mw
    rows = ledger.rows(selection.start, selection.end, capacity)
    problem = define_problem(rows.power, capacity, settings)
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
        dynamics=fit_dynamics(rows.times, rows.power, capacity, rows.step_seconds, settings),
    )
