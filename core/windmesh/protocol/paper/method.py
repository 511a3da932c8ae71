"""The paper's method (section V.B), as the root of the tree runs it.

The tree only starts each step and tells when all have ended it. Readings and statistics go
through the consensus filter, on every live link of the graph.
"""

from dataclasses import replace

import numpy as np

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.periods import Periods
from windmesh.estimation.problem import Problem
from windmesh.ledger.ledger import Ledger
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import connected, rate_limit, schedule, settled
from windmesh.protocol.fitting import notes
from windmesh.protocol.fitting.open_job import OpenJob
from windmesh.protocol.jobs import Basis, Outcome, Result
from windmesh.protocol.root import Script, ask
from windmesh.protocol.summing.census import Census
from windmesh.protocol.summing.farm import Farm

STAGE_1_TOLERANCE = 1e-9  # it runs once, and what it leaves over would shrink every estimate
# Among farms of unequal size, a large one's estimate of the total can be far above the capacity.
PLAUSIBLE_OVERSHOOT = 1.1


def run(open_job: OpenJob, farm: Farm) -> Script[Outcome]:
    worker, cluster = open_job.worker, open_job.context.cluster
    settings = worker.job.request.paper
    fleet = cluster.fleet_at(open_job.context.clock)
    _check_graph(cluster, fleet.farms, settings.rate)
    inventory = yield from ask(waves.Survey(), waves.Inventory)
    census = Census(inventory, worker.job.request, cluster)
    links = [(report.name, peer) for report in inventory.farms for peer in report.peers]

    selection = inventory.selection
    farms = tuple(sorted(report.name for report in inventory.farms if report.has_estimate))
    if not selection or (census.complete and farms != fleet.farms):
        selection = yield from _estimate_aggregate(open_job, farm.ledger, census, links)
        farms = fleet.farms
    elif lost := sorted(set(fleet.farms) - set(farms)):
        note = f"Stage 2 ran without the estimates of {', '.join(lost)}."
        selection = replace(selection, notes=(*selection.notes, note))

    author = next(name for name in _prior_authors(cluster, fleet.farms) if name in farms)
    problem = yield from ask(waves.FetchProblem(author), Problem)
    # Eq. 23 multiplies by M, so every hour counts once for each farm.
    yield waves.Prepare(replace(problem, samples=len(farms) * problem.samples), farms, selection)

    nodes = (*farms, DCC) if any((name, DCC) in links for name in farms) else farms
    rate = settings.rate
    # Losing a link to the DCC can lower the limit: its other keys then weigh more in its average.
    if rate is not None and rate >= rate_limit(nodes, links):
        note = f"η = {rate:g} was unstable on the links left, so stage 2 used the default rate."
        selection, rate = replace(selection, notes=(*selection.notes, note)), None
    rounds = schedule(nodes, links, rate, settings.filter_tolerance)
    started_at, iteration, converged = open_job.context.now, 0, False
    while not converged and iteration < settings.max_iterations:
        iteration += 1
        movement = yield from ask(waves.FilterStatistics(iteration, rounds), waves.Movement)
        converged = movement.largest < settings.tolerance

    yield waves.Finish(
        moments=None,
        samples=problem.samples,
        iterations=iteration,
        converged=converged,
        em_seconds=open_job.context.now - started_at,
        history=open_job.history(selection),
        provenance=open_job.provenance(selection),
    )
    return Outcome(Result.DONE)


def _planned_links(cluster: Cluster) -> list[tuple[str, str]]:
    topology = cluster.topology
    return [*topology.links, *((farm, DCC) for farm in topology.key_farms)]


def _check_graph(cluster: Cluster, farms: tuple[str, ...], rate: float | None) -> None:
    """Refuse what can't work on these farms, before stage 1 shows anyone's readings."""
    links = _planned_links(cluster)
    if not connected(farms, links):
        raise InputError(
            "the farms that are out of service split the graph, and the paper's filter can't "
            "cross them. Add links, or use the exact method."
        )
    has_dcc = any(farm in farms for farm in cluster.topology.key_farms)
    schedule((*farms, DCC) if has_dcc else farms, links, rate, STAGE_1_TOLERANCE)


def _prior_authors(cluster: Cluster, farms: tuple[str, ...]) -> list[str]:
    """Whose estimate scales the prior, best first: a key farm, if its estimate is plausible."""
    capacities = np.array([cluster.capacity_of([farm]) for farm in farms])
    at_full_power = settled(farms, _planned_links(cluster), capacities) / capacities.mean()
    overshoot = dict(zip(farms, at_full_power.clip(PLAUSIBLE_OVERSHOOT).tolist(), strict=True))
    keys = [farm for farm in cluster.topology.key_farms if farm in farms]
    return sorted((*keys, *farms), key=overshoot.__getitem__)


def _estimate_aggregate(
    open_job: OpenJob, ledger: Ledger, census: Census, links: list[tuple[str, str]]
) -> Script[waves.Selection]:
    """Stage 1, which needs every farm."""
    shared = census.shared
    window = census.window(shared)
    refusals = notes.refusals(census, Periods(), window)
    if not census.complete:
        if not census.problems:
            open_job.wait_for_farms()
        raise notes.cannot_go_on(census, "The paper's first stage needs every farm", window)
    if not connected(census.fleet.farms, links):
        raise WindmeshError(
            "the links that are up don't join the farms in service. Mend the links, or use the "
            "exact method."
        )
    if not (periods := shared & window):
        raise notes.no_hours(census, window, refusals)
    lost = (census.offered & window & Periods.between(None, periods.end)) - periods
    basis = Basis(ledger.fit_digest, census.fleet)
    remarks = (*refusals, *notes.gaps(census, lost))
    selection = waves.Selection(
        periods.start, periods.end, census.fleet, basis, ledger.revision, remarks
    )
    rate = open_job.worker.job.request.paper.rate
    rounds = schedule(census.fleet.farms, links, rate, STAGE_1_TOLERANCE)
    yield waves.FilterReadings(selection, periods, rounds)
    return selection
