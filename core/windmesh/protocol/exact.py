"""The `exact` method, as the root of the tree runs it: a masked sum, then EM by consensus."""

import math
from dataclasses import replace

from windmesh.base.errors import PeerError
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.estimation.em import Statistics
from windmesh.estimation.fitting import define_problem
from windmesh.estimation.search import Search
from windmesh.protocol import masks, waves
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.jobs import ModelVersion, Outcome, Result
from windmesh.protocol.script import OpenJob, Script, ask
from windmesh.protocol.survey import Coverage


def run(open_job: OpenJob, in_service: ModelVersion | None) -> Script[Outcome]:
    worker, job = open_job.worker, open_job.worker.job
    inventory = yield from ask(waves.Survey(), waves.Inventory)
    coverage = Coverage(inventory, job.request, worker.farms, open_job.context.cluster)

    aggregate = worker.aggregate
    newest = max(inventory.farms, key=lambda report: report.revision)
    if newest.revision > aggregate.revision:
        aggregate = yield from ask(waves.Fetch(newest.name), Aggregate)

    if inventory.selection and inventory.selection.revision == aggregate.revision:
        selection = inventory.selection
    elif coverage.complete:
        selection, aggregate = yield from _sum(open_job, coverage, aggregate)
    else:
        selection = _fall_back(open_job, coverage, aggregate)
    someone_lacks_it = any(farm.revision != aggregate.revision for farm in inventory.farms)
    yield waves.Install(selection, aggregate if someone_lacks_it else None)

    if job.scheduled and in_service and in_service.order >= aggregate.revision:
        return Outcome(Result.UNCHANGED, "" if coverage.complete else coverage.absences())
    yield from _expectation_maximisation(open_job, selection, tuple(sorted(coverage.reports)))
    return Outcome(Result.DONE)


def _sum(
    open_job: OpenJob, coverage: Coverage, aggregate: Aggregate
) -> Script[tuple[waves.Selection, Aggregate]]:
    """Stage 1, with every farm present."""
    step = aggregate.series.step_seconds
    window = coverage.window(coverage.usable | aggregate.periods)
    if periods := coverage.fresh(window):
        keys = yield from ask(waves.OfferKeys(), waves.Keys)
        total = yield from ask(waves.Contribute(periods, keys.keys), waves.MaskedSum)
        times = periods.times(step)
        if total.count != len(aggregate.farms) or total.watts.shape != (len(times), 2):
            raise PeerError("the masked sum is not over the farms and hours that were asked for")
        fresh = Series(times, masks.to_megawatts(total.watts), step)
        aggregate = aggregate.updated(fresh, open_job.worker.job.order)
    if not (used := aggregate.periods & window):
        raise coverage.no_hours(window)
    return _selection(aggregate, used, coverage.notes(window)), aggregate


def _fall_back(open_job: OpenJob, coverage: Coverage, aggregate: Aggregate) -> waves.Selection:
    """Stage 1 with a farm missing. The rest are never summed: that would expose the one."""
    window = coverage.window(aggregate.periods)
    used = aggregate.periods & window
    left_out = (coverage.usable & window) - used
    worth_waiting = not used or (left_out and not open_job.worker.job.scheduled)
    if coverage.down and worth_waiting:
        open_job.wait_for_farms()
    if not used:
        waited = (
            f"The fit waited {open_job.patience_seconds:g} s, and no" if coverage.down else "No"
        )
        raise coverage.cannot_go_on(f"{waited} aggregate is stored for these hours")
    notes = [f"{coverage.absences()}. The fit used the stored aggregate, which includes all farms."]
    if len(coverage.down) + len(coverage.problems) == len(aggregate.farms):
        notes.append("Any other hours were left out: no farm of the set could say which it has.")
    elif left_out:
        notes.append(f"It left out {left_out.describe()} that could not be summed.")
    return _selection(aggregate, used, notes + coverage.refusals(window))


def _selection(aggregate: Aggregate, used: Periods, notes: list[str]) -> waves.Selection:
    return waves.Selection(aggregate.revision, used.start, used.end, tuple(notes))


def _expectation_maximisation(
    open_job: OpenJob, selection: waves.Selection, live_farms: tuple[str, ...]
) -> Script[None]:
    """Stage 2. It goes on where an earlier attempt from this root broke off."""
    worker, settings = open_job.worker, open_job.worker.job.request.settings
    power = worker.aggregate.series.between(selection.start, selection.end).power
    problem = define_problem(power, worker.capacity_mw, settings)
    yield waves.Prepare(problem, live_farms)

    if not open_job.search or open_job.selection != selection:
        open_job.selection, open_job.search = selection, Search(problem, settings)
        open_job.em_started_at = open_job.context.now
    search = open_job.search
    while not search.finished:
        total = yield from ask(waves.Iterate(search.iterations + 1, search.moments), Statistics)
        if not math.isclose(total.weight, 1, rel_tol=1e-9):
            raise PeerError("the averaged statistics do not cover every hour exactly once")
        search.advance(total)

    if wild := len(power) - problem.samples:
        note = f"Periods left out because the total is far outside the capacity: {wild:,}."
        selection = replace(selection, notes=(*selection.notes, note))
    yield waves.Finish(
        moments=search.moments,
        samples=problem.samples,
        iterations=search.iterations,
        converged=search.converged,
        em_seconds=open_job.context.now - open_job.em_started_at,
        revision=selection.revision,
        provenance=open_job.provenance(selection),
    )
