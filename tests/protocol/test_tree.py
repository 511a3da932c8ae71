"""The shape of the spanning tree, and who is sent what while EM runs on it."""

from collections import Counter
from random import Random

import networkx as nx
import pytest

from tests.protocol.recording import holds, record
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.estimation.em import Statistics
from windmesh.estimation.problem import FitSettings
from windmesh.protocol.coordinator import STEPS_AHEAD
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import Accept, Down, Invite, Proceed, Progress
from windmesh.protocol.tree import REPORT_SECONDS
from windmesh.protocol.waves import Finish, Iterate
from windmesh.readings.synthetic import synthetic_set
from windmesh.simulation.network import Network

LONG_FIT = FitRequest(settings=FitSettings(accelerate=False, max_iterations=3 * STEPS_AHEAD))


def parents(log):
    return [(sender, to) for sender, to, m in log if isinstance(m, Accept) and m.attempt.fit_id]


def test_a_node_changes_to_an_inviter_that_is_nearer_the_root(network):
    topology = network.cluster.topology
    root = topology.by_centrality[0]
    near = set(topology.neighbours(root)) - {DCC}
    late = next(farm for farm in sorted(near) if near & set(topology.neighbours(farm)))
    network.transit = lambda sender, to, _: (0.05 if (sender, to) == (root, late) else 0.001,)
    log = record(network)
    network.fit()
    assert max(m.depth for sender, _, m in log if sender == late and isinstance(m, Invite)) > 1
    assert (late, root) in parents(log)


@pytest.mark.parametrize("seed", range(20))
def test_any_order_of_invitations_gives_one_spanning_tree(seed):
    farm_set, random = synthetic_set(15, days=1, seed=seed), Random(seed)
    network = Network(Cluster.of(farm_set.sites), farm_set.readings).start()
    network.transit = lambda *_: [random.random() ** 4 / 10 for _ in range(random.randint(1, 2))]
    log = record(network)
    network.fit(FitRequest(settings=FitSettings(max_iterations=1)))
    tree = nx.MultiGraph(parents(log))
    assert nx.is_tree(tree)
    assert set(tree) == {*network.cluster.farms, DCC}


def test_an_iteration_takes_two_messages_for_each_link_between_farms(network):
    log = record(network)
    model = network.fit()
    sent = [m for *ends, m in log if DCC not in ends and holds(m, Iterate | Statistics)]
    each = 2 * (len(network.cluster.farms) - 1)
    assert list(Counter(message.step for message in sent).values()) == [each] * model.iterations


@pytest.mark.parametrize("pace", [0, REPORT_SECONDS])
def test_the_dcc_and_the_coordinator_skip_only_quick_iterations(network, pace):
    log = record(network)
    model = network.fit(FitRequest(settings=LONG_FIT.settings, pace_seconds=pace))
    at_dcc = [m.request.iteration for _, to, m in log if to == DCC and holds(m, Iterate)]
    reported = {m.iteration for _, _, m in log if isinstance(m, Progress)} - {0}
    for heard in (at_dcc, reported):
        assert len(heard) == model.iterations if pace else len(heard) < model.iterations / 4
    assert sum(to == DCC and holds(m, Finish) for _, to, m in log) == 1


def test_the_root_goes_no_further_than_the_coordinator_allows(network):
    def transit(sender, to, message):
        stalled = isinstance(message, Proceed) and message.step > 1.5 * STEPS_AHEAD
        return (2.0 if stalled else 0.001,)

    network.transit = transit
    log = record(network)
    fit_id = network.submit(LONG_FIT)
    network.run(1.5)
    granted = [m.step for _, _, m in log if isinstance(m, Proceed) and m.step <= 1.5 * STEPS_AHEAD]
    assert max(m.step for _, _, m in log if isinstance(m, Down)) == max(granted)
    assert network.run(30, until=lambda: fit_id in network.machines[COORDINATOR].gossip.outcomes)


def test_a_root_with_only_the_dcc_gives_its_host_a_turn_at_each_iteration(network):
    network.fit()
    root = network.cluster.topology.key_farms[0]
    for name in set(network.cluster.members) - {root, DCC}:
        network.crash(name)
    settings = FitSettings(accelerate=False, tolerance=1e-13, max_iterations=50)
    fit_id, machine, seen = (
        network.submit(FitRequest(settings=settings), DCC),
        network.machines[root],
        set(),
    )
    network.run(30, until=lambda: seen.add(machine.progress()[2]))
    assert seen >= set(range(1, 50))
    assert network.model(DCC).provenance.fit_id == fit_id
