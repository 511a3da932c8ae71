import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats
from scipy.signal import lfilter

from tests.planning.totals import library_outlook, totals_at
from windmesh import InputError
from windmesh.base.durations import DAY, HOUR
from windmesh.planning.imbalance import whole_paths, whole_reserves
from windmesh.planning.report import OutlookRequest
from windmesh.planning.reporter import Reporter
from windmesh.planning.rest import Outage, PastImbalance, RestOfSystem
from windmesh.planning.scenarios import Scenarios
from windmesh.settings.member import read_member_file

DAYS = 1000  # enough to show a risk of 0.1%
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
    report = Reporter(timed_model, totals_at(farms, ahead=24)).report(OutlookRequest(rest=rest))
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
    added = whole_paths(wind, RestOfSystem(rest.past), 0.99).error_mw - wind.error_mw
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


@pytest.mark.parametrize("truth", [stats.norm(0, 500), stats.laplace(0, 500), stats.t(4, 0, 500)])
@pytest.mark.parametrize(("days", "risk"), [(5, 0.01), (200, 0.001)])
def test_a_past_too_short_to_show_the_risk_still_gives_enough(outlook, truth, days, risk):
    def ran_out(seed):
        mw = truth.rvs(days * 24, random_state=seed)
        rest = RestOfSystem(PastImbalance.of(np.arange(len(mw)) * HOUR, mw))
        reserves = whole_reserves(outlook, rest, 1 - risk)
        return truth.sf([reserves.up_mw, reserves.down_mw])

    assert 0.5 * risk < np.mean([ran_out(seed) for seed in range(4)]) < 2 * risk


def test_the_days_chance_allows_for_the_same_tails_as_the_reserves(farms, timed_model):
    mw = stats.norm(0, 5000).rvs(5 * 24, random_state=0)  # independent, and far above wind's
    rest = RestOfSystem(PastImbalance.of(np.arange(len(mw)) * HOUR, mw))
    day = Reporter(timed_model, totals_at(farms, ahead=24)).report(OutlookRequest(rest=rest)).day
    assert [day.chance_up, day.chance_down] == pytest.approx([0.99**24] * 2, abs=0.04)


def test_a_short_past_borrows_from_the_hours_nearby(outlook):
    times = np.arange(0, 10 * DAY, HOUR)
    past = PastImbalance.of(times, times % DAY / HOUR)
    assert set(past.at(np.array([0]))[0]) == {22, 23, 0, 1, 2}
    with pytest.raises(InputError, match="periods of 1h"):
        OutlookRequest(rest=RestOfSystem(past)).check(900, 1)


def system_of(folder, table):
    text = tomli_w.dumps({"version": 1, "name": "dcc", "system": table})
    (folder / "member.toml").write_text(text)
    return read_member_file(folder).system


def test_a_file_is_read_as_its_settings_say_and_doubts_are_told(tmp_path):
    hours = pd.date_range("2026-01-01", periods=240, freq="h")
    mw = np.r_[-9999, np.arange(239) % 7 - 3]
    table = pd.DataFrame({"Zeit": hours, "Saldo [kW]": 1000 * mw})
    table.to_csv(tmp_path / "past.csv", sep=";", index=False)
    source = {"path": "past.csv", "timezone": "+01:00", "stamp": "start"}
    values = {"imbalance": source, "positive": "surplus"}
    rest, warnings = system_of(tmp_path, values).read(900)
    assert (rest.past.periods, rest.past.times_of_day[4 * 23].mw[0]) == (960, -9999)
    assert "2025-12-31T23:00:00Z is far beyond" in warnings[0]
    assert "finer rows" in warnings[1]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"floor": 300}, "floor_mw"),
        ({"outages": [400]}, "MW@CHANCE"),
        ({"positive": "up"}, 'must be "deficit" or "surplus"'),
        ({"zone": "Mars"}, "no time zone"),
        ({"imbalance": 3}, "must name a file"),
    ],
)
def test_mistakes_in_a_member_file_are_explained(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        system_of(tmp_path, table)


def test_what_is_unserved_counts_the_cover_for_a_silent_farm(farms, timed_model):
    totals = totals_at(farms, ahead=6)
    silent = [(0.2 * timed_model.capacity_mw, totals.times[-1] + HOUR)]
    outlook = timed_model.outlook(totals.times, totals.forecast, totals.actual, silent=silent)
    wind = outlook.reserves(0.9)
    whole = whole_reserves(outlook, RestOfSystem(outages=(Outage(1, 0),)), 0.9)
    assert wind.silent_up_mw.min() > 1
    assert whole.up_mw == pytest.approx(wind.up_mw, abs=0.1)
    assert whole.expected_unserved_mw == pytest.approx(wind.expected_unserved_mw, abs=0.01)
