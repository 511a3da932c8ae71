"""Which model is in service: trials, holds, the refits' prior, and refits with little data."""

from dataclasses import replace

import pytest

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.estimation.problem import FitSettings
from windmesh.privacy.offer import Permissions
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network
from windmesh.status.overview import overview

FARMS, INTERVAL = synthetic_set(4, days=16), 60


def have(network, days, farms=FARMS.readings):
    for farm in farms:
        network.readings[farm] = FARMS.readings[farm].between(None, START + int(days * DAY))


def started(**settings):
    settings = {"refit_seconds": INTERVAL, "window_seconds": 4 * DAY, "keep_models": 2} | settings
    network = Network(
        Cluster.of(FARMS.sites, components=3, **settings),
        {},
        permissions=Permissions(paper=True, dominant=True),
    )
    have(network, 4)
    network.start().run(10)
    return network


def served(network):
    return {network.model(name).provenance.fit_id for name in network.machines}


def view(network):
    return overview(network.cluster, {name: network.status(name) for name in network.machines})


@pytest.mark.parametrize("method", Method)
def test_a_trial_makes_a_model_and_leaves_service_alone(method):
    network = started(refit_seconds=None)
    in_service = network.fit().provenance.fit_id
    settings = FitSettings(components=2)
    fit_id = network.submit(FitRequest(method, days=2, settings=settings, trial=True))
    gossip = network.machines[DCC].gossip
    assert network.run(600, until=lambda: fit_id in gossip.outcomes)
    network.run(30)
    assert gossip.trials[fit_id].model.samples == 48
    assert served(network) == {in_service}
    assert [len(store.load_models()) for store in network.stores.values()] == [1] * 5


def test_new_hours_that_a_trial_summed_still_give_a_refit():
    network = started()
    have(network, 5)
    network.submit(FitRequest(trial=True))
    network.run(2 * INTERVAL)
    assert network.model(DCC).provenance.end == START + 5 * DAY


def test_a_held_model_outlasts_refits_restarts_and_the_list_of_kept_models():
    network = started()
    first = network.machines[DCC].gossip.record
    have(network, 5)
    network.run(2 * INTERVAL)
    network.crash("farm-02")
    network.hold(first)
    network.run(1)
    network.start()
    for days in (6, 7, 8):
        have(network, days)
        network.run(2 * INTERVAL)
    for name in list(network.machines):
        network.crash(name)
    network.start().run(30)
    assert served(network) == {first.version.fit_id}
    assert view(network)["hold"]["fit_id"] == view(network)["model"]["fit_id"]
    assert first in network.machines[DCC].gossip.models()

    network.hold(None, via="farm-03")
    network.run(1)
    assert {network.model(n).provenance.end for n in network.machines} == {START + 8 * DAY}
    assert view(network)["hold"] is None


def test_refits_beyond_a_partition_do_not_displace_a_hold():
    network = started()
    first = network.machines[DCC].gossip.record
    network.partition([DCC])
    network.hold(first)
    have(network, 5)
    network.run(2 * INTERVAL)
    assert len(served(network)) == 2
    network.heal()
    network.run(5)
    assert served(network) == {first.version.fit_id}


def test_a_release_outranks_the_hold_though_its_clock_is_behind():
    network = started()
    network.hold(network.machines[DCC].gossip.record)
    network.run(1)
    network.skew["farm-01"] = -HOUR
    network.hold(None, via="farm-01")
    network.run(1)
    assert view(network)["hold"] is None


def after_a_long_gap(network, hours):
    for farm, series in FARMS.readings.items():
        network.readings[farm] = series.between(START + 12 * DAY, START + 12 * DAY + hours * HOUR)
    network.run(2 * INTERVAL)


def test_a_refit_with_far_less_data_waits_for_more():
    network = started()
    after_a_long_gap(network, 47)
    assert network.model(DCC).samples == 96
    assert "only 47 hours of data" in view(network)["last_failure"]
    after_a_long_gap(network, 48)
    assert (network.model(DCC).samples, view(network)["last_failure"]) == (48, None)


def test_an_operator_may_ask_for_far_less_data():
    network = started()
    after_a_long_gap(network, 10)
    assert network.fit().samples == 10


def test_a_full_window_replaces_a_model_of_a_longer_history():
    network = started()
    have(network, 12)
    assert network.fit(FitRequest(start=START)).samples == 12 * 24
    have(network, 13)
    network.run(2 * INTERVAL)
    assert network.model(DCC).samples == 96


def test_refits_take_the_named_prior_and_go_on_without_it():
    def missing():
        raise InputError("can't read the prior")

    network = started(prior="prior.json")
    coordinator, model = network.machines[COORDINATOR], network.model(DCC)
    borrowed = model.mixture.scaled(1 / model.capacity_mw)
    coordinator.refits.read_prior = lambda: replace(FitSettings(components=3), borrowed=borrowed)
    have(network, 5)
    network.run(2 * INTERVAL)
    assert coordinator.gossip.state.job.request.settings.borrowed is borrowed
    coordinator.refits.read_prior = missing
    have(network, 6)
    network.run(2 * INTERVAL)
    assert network.model(DCC).provenance.end == START + 6 * DAY
    assert "use the default prior" in str(network.status(COORDINATOR).troubles[0])


def test_a_farm_whose_file_stops_for_a_week_is_named():
    network = started()
    have(network, 11, ["farm-01", "farm-02", "farm-04"])
    network.run(2 * INTERVAL)
    members = {member["name"]: member for member in view(network)["members"]}
    assert [name for name, member in members.items() if member["problems"]] == ["farm-03"]
    assert "7.0 days behind" in members["farm-03"]["problems"][0]
    assert members["farm-03"]["data_until"] == "2025-01-05T00:00:00Z"
    assert members["farm-01"]["data_until"] == "2025-01-12T00:00:00Z"
    assert members[DCC]["data_until"] is None
