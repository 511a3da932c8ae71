"""One test for each way a cluster can break, on the in-memory network."""

from dataclasses import replace

import pytest

from tests.clusters import central_fit
from tests.protocol.recording import holds, parts, record, when_sent
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, StoreError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.model.reserve import quantile_gap
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest
from windmesh.simulation.network import Network

FARMS = tuple(f"farm-0{number}" for number in range(1, 7))


@pytest.fixture(scope="module")
def expected(farm_set):
    return central_fit(farm_set)


def during_em(network, action):
    return when_sent(network, waves.Iterate, action, count=20)


def all_serve(network, expected):
    network.run(30)
    return all(quantile_gap(network.model(name), expected) < 1e-9 for name in network.machines)


def fifth_day(network):
    return int(network.readings["farm-01"].times[0]) + 5 * DAY


def test_with_no_failure_every_member_serves_the_centralized_fit(network, expected):
    model = network.fit()
    assert all_serve(network, expected)
    assert (model.farms, model.samples, model.provenance.notes) == (FARMS, 240, ())


@pytest.mark.parametrize("victim", [*FARMS, DCC, COORDINATOR])
def test_a_fit_outlives_any_member_which_then_catches_up(network, expected, victim):
    during_em(network, lambda: network.crash(victim))
    network.fit(via=COORDINATOR if victim == DCC else DCC)
    assert victim not in network.machines
    assert all_serve(network, expected)
    assert all_serve(network.start(), expected)


def test_fits_start_with_the_coordinator_gone_for_good(network, expected):
    network.crash(COORDINATOR)
    for via in (DCC, "farm-04"):
        assert quantile_gap(network.fit(via=via), expected) < 1e-9


@pytest.mark.parametrize("survivor", FARMS)
def test_one_survivor_finishes_with_every_farms_power(network, expected, survivor):
    during_em(network, lambda: [network.crash(n) for n in network.cluster.members if n != survivor])
    assert network.fit(via=survivor).farms == FARMS
    assert list(network.machines) == [survivor]
    assert all_serve(network, expected)


def test_em_goes_on_from_the_iteration_that_was_interrupted(network):
    during_em(network, lambda: network.crash(network.cluster.topology.by_centrality[-1]))
    log = record(network)
    model = network.fit(via=COORDINATOR)
    started = {(m.attempt, m.step) for _, _, m in log if holds(m, waves.Iterate)}
    assert len(started) == model.iterations + 1


def test_with_a_farm_down_the_stored_ledger_is_used(network, farm_set):
    middle = fifth_day(network)
    network.fit(FitRequest(end=middle))
    network.crash("farm-02")
    model = network.fit()
    assert quantile_gap(model, central_fit(farm_set, end=middle)) < 1e-9
    assert "farm-02 is down" in model.provenance.notes[0]
    assert "120 hours (2025-01-06T00:00:00Z to 2025-01-11T00:00:00Z)" in model.provenance.notes[1]


def test_with_a_farm_down_and_nothing_stored_the_fit_fails_in_time_and_locks_nothing(network):
    network.crash("farm-02")
    started = network.now
    with pytest.raises(WindmeshError, match=r"farm-02 is down.*waited 15 s.*--without farm-02"):
        network.fit()
    assert 15 < network.now - started < 20
    assert not any(p.record.read(3600).values for p in network.privacy.values())


def test_a_farm_that_dies_in_the_sum_and_returns_is_summed_with_a_new_key(network, expected):
    def blink():
        network.crash("farm-05")
        network.after(5, network.start)

    when_sent(network, waves.Contribute, blink)
    log = record(network)
    assert quantile_gap(network.fit(), expected) < 1e-9
    keys = {part for _, _, m in log for part in parts(m) if isinstance(part, waves.SignedKey)}
    assert len({key.public_key for key in keys}) == len(FARMS) + 1


def test_a_farm_that_dies_in_the_sum_for_good_is_never_summed_around(network):
    when_sent(network, waves.Contribute, lambda: network.crash("farm-05"))
    log = record(network)
    with pytest.raises(WindmeshError, match="farm-05 is down"):
        network.fit()
    assert not any(holds(message, waves.Install) for _, _, message in log)


def test_any_cut_link_is_routed_around(farm_set, expected):
    cluster = Cluster.of(farm_set.sites)
    for link in cluster.topology.links:
        network = Network(cluster, farm_set.readings).start()
        during_em(network, lambda n=network, link=link: n.cut(*link, noticed_after=4))
        assert quantile_gap(network.fit(), expected) < 1e-9


def test_both_sides_of_a_partition_finish_and_agree_after_it_heals(network, expected):
    during_em(network, lambda: network.partition(FARMS[:3]))
    network.fit()
    assert all_serve(network, expected)
    later = network.fit(FitRequest(days=2), via="farm-01")
    assert network.model(DCC).samples == 240
    network.heal()
    assert all_serve(network, later)


def test_a_partition_that_the_dcc_and_coordinator_span_still_ends(network, expected):
    def split():
        for one, other in network.cluster.topology.links:
            network.cut(one, other)

    during_em(network, split)
    network.fit()
    assert all_serve(network, expected)


@pytest.mark.parametrize("moment", [waves.Survey, waves.MaskedSum, waves.Install, waves.Finish])
def test_a_fit_completes_after_everything_loses_power(network, expected, moment):
    def power_cut():
        for place, name in enumerate(network.cluster.members):
            network.crash(name)
            network.after(1 + 6 * place, lambda name=name: network.start(name))

    when_sent(network, moment, power_cut)
    network.submit()
    network.run(60)
    assert all_serve(network, expected)


def test_a_node_that_cannot_store_serves_from_memory_and_says_so(network, expected):
    first = network.fit(FitRequest(days=2))

    def full(*_):
        raise StoreError("the disk is full")

    network.stores[DCC].save_model = full
    assert quantile_gap(network.fit(), expected) < 1e-9
    assert list(map(str, network.status(DCC).troubles)) == ["the disk is full"]
    assert network.stores[DCC].load_models()[0].model is first


def test_gaps_are_charged_to_the_farms_that_have_them(network):
    series = network.readings["farm-04"]
    network.readings["farm-04"] = series.between(series.times[7], None)
    model = network.fit()
    assert model.samples == 233
    assert model.provenance.notes == (
        "Gaps in the farms' data cost 7 hours: farm-04 lacks 7 hours.",
    )


def test_no_shared_hours(network):
    network.readings["farm-01"] = network.readings["farm-01"].between(None, fifth_day(network))
    network.readings["farm-02"] = network.readings["farm-02"].between(
        int(network.readings["farm-01"].times[-1]) + 1, None
    )
    with pytest.raises(InputError, match="no hours in common"):
        network.fit()


def test_an_impossible_total_is_left_out_and_reported(network):
    series = network.readings["farm-01"]
    power = series.power.copy()
    power[7, 0] = 1e5
    network.readings["farm-01"] = replace(series, power=power)
    model = network.fit()
    assert model.samples == 239
    assert "far outside the capacity: 1." in model.provenance.notes[0]
