"""Slow transfers, and idle links that a lossy line drops, on the in-memory network."""

import pytest

from tests.clusters import central_fit
from tests.protocol.recording import holds, record, when_sent
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.model.reserve import quantile_gap
from windmesh.protocol import waves
from windmesh.protocol.events import Transferring
from windmesh.protocol.lane import STEP_TIMEOUT_SECONDS
from windmesh.protocol.messages import SUM, Begin, Invite, Up
from windmesh.protocol.summing import script
from windmesh.simulation.network import Network


def attempts(log):
    """At the fit or at its sum, whichever had more."""
    made = {message.attempt for *_, message in log if isinstance(message, Invite)}
    sums = {attempt for attempt in made if attempt.fit_id == SUM}
    return max(sums, made - sums, key=len)


@pytest.mark.parametrize("moving", [True, False])
def test_the_step_deadline_spares_a_transfer_only_while_it_moves(network, farm_set, moving):
    seconds, carry, slowed = 3 * STEP_TIMEOUT_SECONDS, network.transit, []

    def transit(sender, receiver, message):
        if slowed or not (isinstance(message, Up) and holds(message, waves.MaskedSum)):
            return carry(sender, receiver, message)
        slowed.append(message)
        for moment in range(1, int(seconds)) if moving else ():
            network.after(moment, lambda: network._handle(sender, Transferring(receiver)))
            network.after(moment, lambda: network._handle(receiver, Transferring(sender)))
        return [seconds]

    network.transit = transit
    log = record(network)
    assert quantile_gap(network.fit(), central_fit(farm_set)) < 1e-9
    begun = sum(isinstance(message, Begin) for *_, message in log)
    assert (len(attempts(log)) == begun == 1) == moving


def test_the_dcc_outwaits_many_steps_that_it_has_no_part_in(network):
    carry = network.transit
    slow = (waves.OfferKeys, waves.Contribute, waves.Install)
    network.transit = lambda *sent: [45] if holds(sent[2], slow) else carry(*sent)
    log, start = record(network), network.now
    network.fit()
    assert network.now - start > STEP_TIMEOUT_SECONDS
    assert len(attempts(log)) == 1


def test_a_sum_goes_on_when_links_that_it_does_not_use_are_lost(farm_set):
    cluster = Cluster.of(farm_set.sites, threshold_km=10_000)
    network, root = Network(cluster, farm_set.readings).start(), cluster.topology.by_centrality[0]

    def cut():
        network.partition([DCC])
        network.cut(*[farm for farm in cluster.farms if farm != root][:2])
        network.after(0.01, network.heal)

    log = record(network)
    when_sent(network, waves.Contribute, cut)
    assert quantile_gap(network.fit(), central_fit(farm_set)) < 1e-9
    assert len(attempts(log)) == 1


def test_a_sum_that_is_cut_goes_on_from_the_batch_that_it_was_in(network, farm_set, monkeypatch):
    monkeypatch.setattr(script, "BATCH_PERIODS", 120)
    monkeypatch.setattr(script, "PAGE", 60)

    def cut():
        network.partition(["farm-01"])
        network.after(1, network.heal)

    log = record(network)
    when_sent(network, waves.Contribute, cut, count=len(network.cluster.farms))  # in the second
    model = network.fit()
    assert quantile_gap(model, central_fit(farm_set)) < 1e-9
    asked = {(m.attempt, m.step): m.request for *_, m in log if holds(m, waves.Contribute)}
    sizes = [len(request.batch.tables[0].entries) for request in asked.values()]
    assert len(attempts(log)) > 1
    assert sizes == [model.samples // 2] * 3
