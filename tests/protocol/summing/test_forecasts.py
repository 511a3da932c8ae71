"""The coming hours' forecasts: summed once, ahead of time, and shown at every node."""

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.audit import Audit
from tests.protocol.recording import holds, record
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.data.series import Series
from windmesh.planning.totals import Totals

NOW = 1735689600 + 5 * DAY
LOOK = 70


def at_hour(network, farm_set, hours, forecast_gain=1.0):
    """Move every clock on, and give the farms actuals up to then and forecasts beyond."""
    network.skew = dict.fromkeys(network.cluster.members, hours * HOUR)
    for farm, series in farm_set.readings.items():
        power = series.power.copy()
        power[series.times >= NOW + hours * HOUR, 0] = np.nan
        power[series.times >= NOW, 1] *= forecast_gain
        network.readings[farm] = Series(series.times, power)


@pytest.fixture
def start(cluster_of, farm_set):
    def start(**settings):
        network = cluster_of(now=NOW + 60, **{"outlook_seconds": 12 * HOUR} | settings)
        at_hour(network, farm_set, 0)
        return network

    return start


def served(network, name=DCC):
    return network.machines[name].gossip.totals


def test_every_node_holds_the_plain_sums_with_no_command_given(start, farm_set):
    network, total = start(), farm_set.total()
    with Audit(network).listening():
        network.run(10)
    assert served(network, COORDINATOR) is None
    for name in (*network.cluster.farms, DCC):
        totals = served(network, name)
        assert (totals.error.times[-1], totals.forecast.times[-1]) == (NOW - HOUR, NOW + 12 * HOUR)
        rows = total.between(totals.forecast.times[0], NOW + 13 * HOUR)
        np.testing.assert_allclose(totals.forecast.mw, rows.forecast, atol=1e-5)
        np.testing.assert_allclose(totals.error.mw, (rows.actual - rows.forecast)[:-13], atol=1e-5)
        assert (totals.forecast.covered == 1).all()
        assert totals.warnings == ()


def test_totals_are_renewed_without_the_dcc_and_the_coordinator_which_catch_up(start, farm_set):
    network = start()
    network.run(10)
    model = network.model("farm-02")
    network.crash(DCC)
    network.crash(COORDINATOR)
    at_hour(network, farm_set, 1)
    network.run(LOOK)
    assert served(network, "farm-02").error.times[-1] == NOW
    assert network.model("farm-02") is model  # the cluster file asks for no refits
    network.start().run(1)
    assert served(network).error.times[-1] == NOW


@pytest.mark.parametrize("automatic", [False, True])
def test_overwritten_forecasts_change_neither_totals_nor_errors(start, farm_set, automatic):
    network = start(refit_seconds=30)
    for farm in network.cluster.farms if automatic else ():
        fleets.permit(network, farm, corrections=True)
        fleets.restart(network, farm)
    with Audit(network).listening() as audit:
        network.run(10)
        for hours, gain in ((3, 0.5), (6, 0.7)):
            at_hour(network, farm_set, hours, forecast_gain=gain)
            network.run(LOOK)
    assert not audit.corrections
    true = farm_set.total().between(NOW, NOW + 13 * HOUR)
    book = fleets.ledger_of(network, "farm-01").between(NOW, NOW + 13 * HOUR)
    np.testing.assert_allclose(book.forecast.watts / 1e6, true.forecast, atol=1e-5)
    np.testing.assert_allclose(book.error.watts / 1e6, (true.actual - true.forecast)[:6], atol=1e-5)
    assert not network.status("farm-01").troubles


def without_forecasts(network, farm):
    network.readings[farm] = network.readings[farm].between(None, NOW)


def test_a_farm_with_no_forecast_leaves_a_hole_that_names_it(start):
    network = start()
    without_forecasts(network, "farm-03")
    network.run(10)
    assert served(network).forecast.times[-1] == NOW - HOUR
    assert (
        "no total yet, for want of the forecast of farm-03 for 13 hours"
        in served(network).warnings[0]
    )


def test_with_settle_after_the_near_half_is_scaled_up_and_flagged(start, farm_set):
    network = start(settle_seconds=DAY, refit_seconds=30)
    without_forecasts(network, "farm-03")
    with Audit(network).listening():
        network.run(10)
        forecast, share = (
            served(network).forecast,
            1 - farm_set.sites[2].capacity_mw / farm_set.capacity_mw,
        )
        assert forecast.times[-1] == NOW + 6 * HOUR
        np.testing.assert_allclose(forecast.covered[-8:], [1] + 7 * [share])
        others = farm_set.total().forecast - farm_set.readings["farm-03"].forecast
        stand_in = abs(forecast.mw[-7:] * share - others[120:127]) / farm_set.sites[2].capacity_mw
        assert 0.02 < stand_in.mean() < 0.8
        scaled, missing = served(network).warnings
        assert "lacks the forecast of farm-03 for 7 hours" in scaled
        assert "farm-03 for 6 hours" in missing
        # Its actuals come after all. Its forecasts come with them, and heal the totals.
        at_hour(network, farm_set, 3)
        network.run(LOOK)
    book = fleets.ledger_of(network, "farm-01").between(NOW, NOW + 3 * HOUR)
    assert (book.forecast.sizes().tolist(), book.error.sizes().tolist()) == ([6] * 3, [6] * 3)
    whole, model = fleets.ledger_of(network, "farm-01"), network.model(DCC)
    expected = fleets.fit_on_ledger(whole, whole.error.times, model.capacity_mw, components=2)
    np.testing.assert_allclose(model.means, expected.means, rtol=1e-5)


def test_a_farm_that_starts_late_is_waited_for_and_one_that_stays_down_is_not(start):
    for delay, farms in ((25, 6), (1000, 5)):
        network = start(settle_seconds=DAY)
        network.crash("farm-03")
        network.after(delay, network.start)
        network.run(LOOK)
        forecast = fleets.ledger_of(network, "farm-01").forecast
        assert set(forecast.between(NOW, NOW + 6 * HOUR).sizes()) == {farms}
        assert set(forecast.between(None, NOW).sizes()) <= {6}


def test_a_farm_that_is_down_or_late_is_named(start, farm_set):
    network = start()
    network.run(10)
    late = network.readings["farm-04"]
    at_hour(network, farm_set, 2)
    network.readings["farm-04"] = late
    network.crash("farm-03")
    network.run(LOOK)
    notes = " ".join(served(network).warnings)
    assert "farm-03 (" in notes and "MW) is down" in notes
    assert "Newer actuals wait for farm-04" in notes


def test_without_outlook_no_coming_forecast_is_summed_and_no_total_is_shown(start):
    network = start(outlook_seconds=None)
    log = record(network)
    network.fit()
    assert fleets.ledger_of(network, "farm-01").forecast.times[-1] == NOW - HOUR
    assert not any(holds(message, Totals) for *_, message in log)
    assert served(network) is None
