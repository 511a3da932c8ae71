import pytest

from tests.clusters import central_fit
from tests.protocol import fleets
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.series import Series
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest, Result
from windmesh.simulation.network import Network

INTERVAL = 600


@pytest.fixture
def network(farm_set):
    cluster = Cluster.of(
        farm_set.sites, refit_seconds=INTERVAL, window_seconds=4 * DAY, keep_models=3
    )
    network = Network(cluster, {})
    have_days(network, farm_set, 5)
    network.start().run(10)
    return network


def day(farm_set, number):
    return int(farm_set.total().times[0]) + number * DAY


def have_days(network, farm_set, days):
    for farm, series in farm_set.readings.items():
        network.readings[farm] = series.between(None, day(farm_set, days))


@pytest.mark.parametrize("coordinator_down", [False, True])
def test_a_new_day_gives_a_new_model_on_the_rolling_window(network, farm_set, coordinator_down):
    assert network.model(DCC).provenance.start == day(farm_set, 1)
    if coordinator_down:
        network.crash(COORDINATOR)
    have_days(network, farm_set, 6)
    network.run(INTERVAL + 10)
    expected = central_fit(farm_set, day(farm_set, 2), day(farm_set, 6))
    assert quantile_gap(network.model(DCC), expected) < 1e-9


def test_without_new_data_the_model_stays_even_if_an_operator_made_it(network):
    chosen = network.fit(FitRequest(start=int(network.readings["farm-01"].times[-30])))
    network.run(3 * INTERVAL + 10)
    assert network.model(DCC) is chosen
    outcomes = list(network.machines[DCC].gossip.outcomes.values())
    assert [outcome.result for outcome in outcomes[2:]] == 3 * [Result.UNCHANGED]


def test_after_the_first_model_the_next_look_waits_for_the_interval(network):
    network.run(INTERVAL - 20)
    assert len(network.machines[DCC].gossip.outcomes) == 1


def test_an_allowed_correction_counts_as_new_data(network):
    fleets.permit(network, "farm-01", corrections=True)
    network.crash("farm-01")
    network.start()
    before, series = network.model(DCC), network.readings["farm-01"]
    power = series.power.copy()
    power[-1, 0] += 1
    network.readings["farm-01"] = Series(series.times, power)
    network.run(INTERVAL + 10)
    assert quantile_gap(network.model(DCC), before) > 0


def test_with_a_farm_down_the_last_model_stays_and_status_says_why(network, farm_set):
    before = network.model(DCC)
    network.crash("farm-03")
    have_days(network, farm_set, 6)
    network.run(INTERVAL + 10)
    assert network.model(DCC) is before
    assert "farm-03 is down" in network.status(DCC).fit.outcome.message
    network.start().run(INTERVAL + 10)
    assert network.model(DCC).provenance.end == day(farm_set, 6)


@pytest.mark.parametrize("seconds_later", [step / 4 for step in range(8)])
def test_a_coordinator_back_from_a_power_cut_starts_no_refit_over_an_unfinished_fit(
    network, seconds_later
):
    """It stores nothing, and on a slow line a link opens well before the first news comes."""
    fit_id = network.submit(FitRequest(pace_seconds=0.1))
    assert network.run(5, until=lambda: network.status(COORDINATOR).fit.iteration)
    for member in network.cluster.members:
        network.crash(member)
    network.transit = lambda *_: (0.5,)
    network.start(COORDINATOR).run(seconds_later)
    network.start().run(INTERVAL / 2)
    assert network.model(DCC).provenance.fit_id == fit_id


def test_a_stated_number_of_models_is_kept(network, farm_set):
    for days in range(6, 10):
        have_days(network, farm_set, days)
        network.run(INTERVAL + 1)
    ends = [record.model.provenance.end for record in network.machines[DCC].gossip.models()]
    assert ends == [day(farm_set, days) for days in (9, 8, 7)]


def test_a_new_cluster_says_which_data_it_waits_for_and_then_fits_by_itself(farm_set):
    network = Network(Cluster.of(farm_set.sites, refit_seconds=INTERVAL), {})
    have_days(network, farm_set, 1)
    network.readings["farm-02"] = network.readings["farm-02"].between(None, day(farm_set, 0))
    network.start().run(20)
    status = network.status(DCC)
    assert (status.last_failure, status.fit.outcome.result) == ("", Result.UNCHANGED)
    assert "waiting for data" in status.fit.outcome.message
    assert "None has come so far from farm-02." in status.fit.outcome.message

    have_days(network, farm_set, 1)
    network.run(60)
    assert network.model(DCC).samples == 24
