"""The `exact` method, as the root of the tree runs it: a masked sum, then EM by consensus."""

import math
from dataclasses import replace

from windmesh import masks
from windmesh.em import Statistics
from windmesh.errors import PeerError
from windmesh.fitting import pose
from windmesh.periods import Periods
from windmesh.protocol import waves
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.jobs import ModelVersion, Outcome, Result
from windmesh.protocol.script import Effort, Script, ask
from windmesh.protocol.survey import Findings
from windmesh.search import Search
from windmesh.series import Series


def run(effort: Effort, in_service: ModelVersion | None) -> Script[Outcome]:
    worker, job = effort.worker, effort.worker.job
    inventory = yield from ask(waves.Survey(), waves.Inventory)
    findings = Findings(inventory, job.request, worker.farms, effort.context.cluster)

    aggregate = worker.aggregate
    newest = max(inventory.farms, key=lambda report: report.revision)
    if newest.revision > aggregate.revision:
        aggregate = yield from ask(waves.Fetch(newest.name), Aggregate)

    if inventory.plan and inventory.plan.revision == aggregate.revision:
        plan = inventory.plan
    elif findings.complete:
        plan, aggregate = yield from _sum(effort, findings, aggregate)
    else:
        plan = _fall_back(effort, findings, aggregate)
    someone_lacks_it = any(farm.revision != aggregate.revision for farm in inventory.farms)
    yield waves.Install(plan, aggregate if someone_lacks_it else None)

    if job.scheduled and in_service and in_service.order >= aggregate.revision:
        return Outcome(Result.UNCHANGED, "" if findings.complete else findings.absences())
    yield from _expectation_maximisation(effort, plan, tuple(sorted(findings.reports)))
    return Outcome(Result.DONE)


def _sum(
    effort: Effort, findings: Findings, aggregate: Aggregate
) -> Script[tuple[waves.Plan, Aggregate]]:
    """Stage 1, with every farm present."""
    step = aggregate.series.step_seconds
    window = findings.window(findings.usable | aggregate.periods)
    if periods := findings.fresh(window):
        keys = yield from ask(waves.OfferKeys(), waves.Keys)
        total = yield from ask(waves.Contribute(periods, keys.keys), waves.MaskedSum)
        times = periods.times(step)
        if total.count != len(aggregate.farms) or total.watts.shape != (len(times), 2):
            raise PeerError("the masked sum is not over the farms and hours that were asked for")
        fresh = Series(times, masks.to_megawatts(total.watts), step)
        aggregate = aggregate.updated(fresh, effort.worker.job.order)
    if not (used := aggregate.periods & window):
        raise findings.no_hours(window)
    return _plan(aggregate, used, findings.notes(window)), aggregate


def _fall_back(effort: Effort, findings: Findings, aggregate: Aggregate) -> waves.Plan:
    """Stage 1 with a farm missing. The rest are never summed: that would expose the one."""
    window = findings.window(aggregate.periods)
    used = aggregate.periods & window
    left_out = (findings.usable & window) - used
    worth_waiting = not used or (left_out and not effort.worker.job.scheduled)
    if findings.down and worth_waiting:
        effort.wait_for_farms()
    if not used:
        waited = f"The fit waited {effort.patience_seconds:g} s, and no" if findings.down else "No"
        raise findings.cannot_go_on(f"{waited} aggregate is stored for these hours")
    notes = [f"{findings.absences()}. The fit used the stored aggregate, which includes all farms."]
    if len(findings.down) + len(findings.problems) == len(aggregate.farms):
        notes.append("Any other hours were left out: no farm of the set could say which it has.")
    elif left_out:
        notes.append(f"It left out {left_out.describe()} that could not be summed.")
    return _plan(aggregate, used, notes + findings.refusals(window))


def _plan(aggregate: Aggregate, used: Periods, notes: list[str]) -> waves.Plan:
    return waves.Plan(aggregate.revision, used.start, used.end, tuple(notes))


def _expectation_maximisation(
    effort: Effort, plan: waves.Plan, live_farms: tuple[str, ...]
) -> Script[None]:
    """Stage 2. It goes on where an earlier attempt from this root broke off."""
    worker, settings = effort.worker, effort.worker.job.request.settings
    power = worker.aggregate.series.between(plan.start, plan.end).power
    problem = pose(power, worker.capacity_mw, settings)
    yield waves.Prepare(problem, live_farms)

    if not effort.search or effort.plan != plan:
        effort.plan, effort.search = plan, Search(problem, settings)
        effort.em_started_at = effort.context.now
    search = effort.search
    while not search.finished:
        total = yield from ask(waves.Iterate(search.iterations + 1, search.moments), Statistics)
        if not math.isclose(total.weight, 1, rel_tol=1e-9):
            raise PeerError("the averaged statistics do not cover every hour exactly once")
        search.advance(total)

    if wild := len(power) - problem.samples:
        note = f"Periods left out because the total is far outside the capacity: {wild:,}."
        plan = replace(plan, notes=(*plan.notes, note))
    yield waves.Finish(
        moments=search.moments,
        samples=problem.samples,
        iterations=search.iterations,
        converged=search.converged,
        em_seconds=effort.context.now - effort.em_started_at,
        revision=plan.revision,
        provenance=effort.provenance(plan),
    )
