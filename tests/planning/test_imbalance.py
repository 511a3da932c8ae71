import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tests.planning.totals import library_outlook, totals_at
from windmesh import InputError
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.settings_file import Section
from windmesh.cluster.system_settings import system_settings
from windmesh.planning.imbalance import whole_paths, whole_reserves
from windmesh.planning.report import OutlookRequest, report_outlook
from windmesh.planning.rest import Outage, PastImbalance, RestOfSystem
from windmesh.planning.scenarios import Scenarios

DAYS = 400
OUTAGES = Outage(400, 0.002), Outage(150, 0.03), Outage(150, 0.03)


@pytest.fixture(scope="module")
def past():
    """(days, 24): persistent, skewed, and larger by day than by night."""
    noise = np.random.default_rng(1).standard_normal(DAYS * 24)
    scores = lfilter([0.6], [1, -0.8], noise).reshape(DAYS, 24)
    return (scores - 0.2 * scores**2) * np.where(abs(np.arange(24) - 12) < 6, 90, 20)


@pytest.fixture(scope="module")
def rest(past):
    return RestOfSystem(PastImbalance.of(np.arange(past.size) * HOUR, past), OUTAGES)


@pytest.fixture(scope="module")
def outlook(farms, timed_model):
    return library_outlook(timed_model, totals_at(farms, ahead=24))


def with_the_rest(wind, past, generator):
    """Each draw takes one whole day of the past."""
    losses = sum(one.mw * (generator.random(wind.shape) < one.chance) for one in OUTAGES)
    return wind + past[generator.integers(DAYS, size=len(wind))] - losses


@pytest.mark.parametrize("confidence", [0.9, 0.99, 0.999])
def test_the_reserves_match_a_monte_carlo_of_the_parts(outlook, rest, past, confidence):
    count, risk, generator = 200_000, 1 - confidence, np.random.default_rng(2)
    whole = with_the_rest(outlook.error.rvs((count, 24), generator), past, generator)
    reserves = whole_reserves(outlook, rest, confidence)
    noise = np.sqrt(risk * confidence / count)
    for ran_out in (-whole > reserves.up_mw, whole > reserves.down_mw):
        assert ran_out.mean(axis=0) == pytest.approx(risk, abs=4 * noise)
        assert ran_out.mean() == pytest.approx(risk, abs=1.5 * noise)
    worst = -np.sort(whole, axis=0)[: round(risk * count)]
    assert reserves.expected_shortfall_mw == pytest.approx(worst.mean(axis=0), rel=0.04)
    unserved = (-whole - reserves.up_mw).clip(0).mean()
    assert reserves.expected_unserved_mw.mean() == pytest.approx(unserved, rel=0.05)


def test_the_days_chances_match_whole_days_of_the_parts(farms, timed_model, outlook, rest, past):
    report = report_outlook(timed_model, totals_at(farms, ahead=24), OutlookRequest(rest=rest))
    whole = with_the_rest(outlook.scenarios(20_000, 3), past, np.random.default_rng(4))
    up, down = np.transpose([(period.up_mw, period.down_mw) for period in report.periods])
    assert rest.past.persistence == pytest.approx(0.8, abs=0.03)
    assert report.day.chance_up == pytest.approx((-whole <= up).all(axis=1).mean(), abs=0.025)
    assert report.day.chance_down == pytest.approx((whole <= down).all(axis=1).mean(), abs=0.025)
    energy = (-whole).clip(0, up).sum(axis=1)
    assert report.day.up_energy_mwh.mean == pytest.approx(energy.mean(), rel=0.06)
    assert report.day.up_energy_mwh.at_confidence == pytest.approx(np.quantile(energy, 0.99), 0.1)


def test_the_rest_persists_as_it_did_and_apart_from_wind(outlook, rest, past):
    wind = Scenarios.draw(outlook, 4000, 0)
    added = whole_paths(wind, RestOfSystem(rest.past), 0).error_mw - wind.error_mw
    assert added.sum(axis=1).std() == pytest.approx(past.sum(axis=1).std(), rel=0.15)
    assert abs(np.corrcoef(added[:, 0], wind.error_mw[:, 0])[0, 1]) < 0.06


@pytest.mark.parametrize("confidence", [0.5, 0.99, 0.99999])
@pytest.mark.parametrize("outages", [(), (Outage(3000, 0),)])
def test_a_floor_lifts_only_the_upward_reserves_below_it(outlook, outages, confidence):
    wind = outlook.reserves(confidence)
    floor = float(np.median(wind.up_mw))
    whole = whole_reserves(outlook, RestOfSystem(None, outages, floor), confidence)
    assert whole.up_mw == pytest.approx(wind.up_mw.clip(floor), abs=0.6)
    assert whole.down_mw == pytest.approx(wind.down_mw, abs=0.6)
    unserved = outlook.error.shortfall(-whole.up_mw)
    assert whole.expected_unserved_mw == pytest.approx(unserved, rel=0.02, abs=1e-6)


def test_the_time_of_day_is_local_in_summer_and_in_winter():
    summer = pd.date_range("2026-04-01", "2026-10-01", freq="15min", tz="Europe/Berlin")
    past = PastImbalance.of(summer, (summer.hour == 7) & (summer.minute == 15), "Europe/Berlin")
    winter = pd.Timestamp("2027-01-05T06:00Z").value // 10**9 + 900 * np.arange(3)
    assert [values.mean() for values in past.at(winter)] == [0, 1, 0]


def test_a_short_past_borrows_from_the_hours_nearby_and_says_that_it_is_short(outlook):
    times = np.arange(0, 10 * DAY, HOUR)
    past = PastImbalance.of(times, times % DAY / HOUR)
    assert set(past.at(np.array([0]))[0]) == {22, 23, 0, 1, 2}
    assert "only 50 values" in whole_reserves(outlook, RestOfSystem(past), 0.99).warnings[-1]
    assert "only 50" not in str(whole_reserves(outlook, RestOfSystem(past), 0.9).warnings)
    with pytest.raises(InputError, match="periods of 1h"):
        OutlookRequest(rest=RestOfSystem(past)).check(900, 1)


def test_a_file_is_read_as_its_settings_say_and_doubts_are_told(tmp_path):
    hours = pd.date_range("2026-01-01", periods=240, freq="h")
    mw = np.r_[-9999, np.arange(239) % 7 - 3]
    table = pd.DataFrame({"Zeit": hours, "Saldo [kW]": 1000 * mw})
    table.to_csv(tmp_path / "past.csv", sep=";", index=False)
    values = {"system": {"imbalance": {"path": "past.csv", "timezone": "+01:00"}}}
    rest, warnings = system_settings(Section(values, ["system"]), tmp_path).read(900)
    assert (rest.past.periods, rest.past.times_of_day[4 * 23].mw[0]) == (960, -9999)
    assert "2025-12-31T23:00:00Z is far beyond" in warnings[0]
    assert "finer rows" in warnings[1]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"floor": 300}, "floor_mw"),
        ({"outages": [400]}, "MW@CHANCE"),
        ({"zone": "Mars"}, "no time zone"),
        ({"imbalance": 3}, "must name a file"),
    ],
)
def test_mistakes_in_a_member_file_are_explained(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        system_settings(Section({"system": table}, ["system"]), tmp_path)
