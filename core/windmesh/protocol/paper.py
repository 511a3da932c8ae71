"""The paper's method (section V.B), as the root of the tree runs it.

The tree only starts each step and tells when all have ended it. Readings and statistics go
through the consensus filter, on every live link of the graph.
"""

from dataclasses import replace

from windmesh.cluster import DCC
from windmesh.filter import schedule
from windmesh.fitting import Problem
from windmesh.protocol import waves
from windmesh.protocol.jobs import Outcome, Result
from windmesh.protocol.script import Effort, Script, ask
from windmesh.protocol.survey import Findings

STAGE_1_TOLERANCE = 1e-9  # it runs once, and what it leaves over would shrink every estimate


def run(effort: Effort) -> Script[Outcome]:
    worker, cluster = effort.worker, effort.context.cluster
    settings = worker.job.request.paper
    inventory = yield from ask(waves.Survey(), waves.Inventory)
    findings = Findings(inventory, worker.job.request, worker.farms, cluster)
    links = [(report.name, peer) for report in inventory.farms for peer in report.peers]

    plan = inventory.plan
    farms = tuple(sorted(report.name for report in inventory.farms if report.has_estimate))
    if not plan or (findings.complete and farms != worker.farms):
        plan, farms = (yield from _estimate_aggregate(effort, findings, links)), worker.farms
    elif lost := sorted(set(worker.farms) - set(farms)):
        note = f"Stage 2 ran without the estimates of {', '.join(lost)}."
        plan = replace(plan, notes=(*plan.notes, note))

    author = next(farm for farm in (*cluster.topology.key_farms, *farms) if farm in farms)
    problem = yield from ask(waves.Pose(author), Problem)
    # Eq. 23 multiplies by M, so every hour counts once for each farm.
    yield waves.Prepare(replace(problem, samples=len(farms) * problem.samples), farms)

    nodes = (*farms, DCC) if any((farm, DCC) in links for farm in farms) else farms
    rounds = schedule(nodes, links, settings.rate, settings.filter_tolerance)
    started_at, iteration, converged = effort.context.now, 0, False
    while not converged and iteration < settings.max_iterations:
        iteration += 1
        movement = yield from ask(waves.FilterStatistics(iteration, rounds), waves.Movement)
        converged = movement.largest < settings.tolerance

    yield waves.Finish(
        moments=None,
        samples=problem.samples,
        iterations=iteration,
        converged=converged,
        em_seconds=effort.context.now - started_at,
        revision=0,
        provenance=effort.provenance(plan),
    )
    return Outcome(Result.DONE)


def _estimate_aggregate(
    effort: Effort, findings: Findings, links: list[tuple[str, str]]
) -> Script[waves.Plan]:
    """Stage 1, which needs every farm."""
    if not findings.complete:
        if not findings.problems:
            effort.wait_for_farms()
        raise findings.cannot_go_on("The paper's first stage needs every farm")
    window = findings.window(findings.usable)
    if not (periods := findings.fresh(window)):
        raise findings.no_hours(window)
    plan = waves.Plan(0, periods.start, periods.end, tuple(findings.notes(window)))
    rate = effort.worker.job.request.paper.rate
    rounds = schedule(effort.worker.farms, links, rate, STAGE_1_TOLERANCE)
    yield waves.FilterReadings(plan, periods, rounds)
    return plan
