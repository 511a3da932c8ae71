"""Reserves bought at a gate: windmesh's, the baselines', and how they are compared."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.data.series import Series, parse_time
from windmesh.estimation.problem import FitSettings
from windmesh.scoring.baselines import Baselines
from windmesh.scoring.comparison import compare
from windmesh.scoring.gate import REACH_SECONDS, Gate
from windmesh.scoring.replay import Replay
from windmesh.scoring.rolling import buy, rolling_backtest

GATE = Gate("08:00", "Europe/Berlin", 4 * HOUR)


def first_days(farms, days):
    total = farms.total()
    return total.between(None, int(total.times[0]) + days * DAY)


def reissued(series):
    """A run every six hours for the next 54, which is the better the nearer the period."""
    issued, ahead = np.meshgrid(series.times[0] + HOUR * np.arange(-48, len(series), 6), range(54))
    times = issued + ahead * HOUR
    kept = np.isin(times, series.times)
    rows, trust = series.times.searchsorted(times[kept]), 0.6 * np.exp(-ahead[kept] / 24)
    mw = series.forecast[rows] + trust * (series.actual - series.forecast)[rows]
    return windmesh.Runs(issued[kept], times[kept], mw)


def bought(series, capacity, runs=None, gate=GATE):
    totals = DetailedSeries.from_runs(series, runs, REACH_SECONDS)
    replay = Replay(totals, capacity, int(series.times[0]) + 4 * DAY, 4, FitSettings(2), 0.9)
    return buy(replay, [], HOUR, gate)[1]


@pytest.mark.parametrize("has_runs", [False, True])
@pytest.mark.parametrize("day", [5, 11])  # the second gate follows a refit by seven hours
def test_nothing_after_a_gate_changes_what_is_bought_at_it(farms, has_runs, day):
    series, capacity = first_days(farms, 15), farms.capacity_mw
    runs = reissued(series) if has_runs else None
    true = bought(series, capacity, runs)
    closes = GATE.closes(true.times)
    moment = closes[closes > series.times[0] + day * DAY][0]

    def spoilt_from(time):
        """Actuals that end later, runs that come later, and forecasts for later days."""
        power = series.power.copy()
        power[series.times + HOUR > time, 0] *= 0.3
        power[series.times > moment + 2 * DAY, 1] *= 0.5
        later = runs and runs.scaled(np.where(runs.issued > time, 0.5, 1))
        return bought(replace(series, power=power), capacity, later).reserves

    after, just_before = spoilt_from(moment), spoilt_from(moment - HOUR)
    for name, reserves in true.reserves.items():
        np.testing.assert_allclose(after[name][closes <= moment], reserves[closes <= moment], 1e-7)
        assert not np.allclose(after[name][closes > moment], reserves[closes > moment])
    # The hour that ends at the gate is used.
    assert not np.allclose(*(one["windmesh"][closes == moment] for one in (after, just_before)))


def test_windmesh_buys_the_most_that_the_librarys_outlook_needs_in_each_block(farms):
    series, capacity = first_days(farms, 7), farms.capacity_mw
    found = bought(series, capacity)
    gate = parse_time("2025-01-05T08:00+01:00")
    train = series.between(None, int(series.times[0]) + 4 * DAY)
    model = windmesh.fit(train.actual, train.forecast, capacity, times=train.times, components=2)
    known = np.where(series.times < gate, series.actual, np.nan)
    reserves = model.outlook(series.times, series.forecast, known).reserves(0.9)
    tomorrow = np.column_stack([reserves.up_mw, reserves.down_mw])[16:40]
    assert found.times[0] == gate + 16 * HOUR
    blocks = tomorrow.reshape(6, 4, 2).max(axis=1).repeat(4, axis=0)
    np.testing.assert_allclose(found.reserves["windmesh"][:24], blocks, rtol=1e-6)
    np.testing.assert_allclose(
        found.error_mw, (series.actual - series.forecast)[-len(found.times) :]
    )


def test_with_runs_the_baselines_learn_from_the_forecasts_that_were_out_at_each_gate(farms):
    series, gate = first_days(farms, 7), Gate("06:00")
    runs = reissued(series)
    found = bought(series, farms.capacity_mw, runs, gate)
    rows = zip(runs.issued.tolist(), runs.times.tolist(), runs.forecast, strict=True)
    forecast = {t: mw for issued, t, mw in rows if issued == t // DAY * DAY - 18 * HOUR}
    errors = series.actual - [forecast[t] for t in series.times.tolist()]
    low, high = np.quantile(errors[: 4 * 24 + 6], [0.1, 0.9])
    np.testing.assert_allclose(found.reserves["fixed"][0], np.maximum([-low, high], 0))
    np.testing.assert_allclose(found.error_mw, errors[5 * 24 :])


@pytest.mark.parametrize("days", [2, 10, 40, 400])
def test_each_baseline_equals_a_naive_version(days):
    random = np.random.default_rng(days)
    times = HOUR * np.flatnonzero(random.random(410 * 24) < 0.9)
    forecast = random.uniform(-30, 100, len(times)).round().clip(min=0)  # long calms, many ties
    error = random.normal(2, 1 + forecast / 10) * np.linspace(3, 1, len(times))
    now, coming = days * DAY + 1800, np.arange(0.0, 110, 0.5)
    found = Baselines(times, forecast, error, HOUR, 0.95).reserves(np.full(220, now), coming)

    past = [(t, f, e) for t, f, e in zip(times, forecast, error, strict=True) if t + HOUR <= now]
    past = [(f, e) for t, f, e in past if past[-1][0] - t < 365 * DAY]
    ranked, count = sorted(f for f, _ in past), min(len(past) // 72, 10)
    tops = {ranked[k * len(past) // count - 1] for k in range(1, count)}

    def level(mw):
        return sum(mw > top for top in tops)

    def cover(errors):
        return [max(-np.percentile(errors, 5), 0), max(np.percentile(errors, 95), 0)]

    by_level = {k: cover([e for f, e in past if level(f) == k]) for k in range(len(tops) + 1)}
    np.testing.assert_allclose(found["fixed"], [cover([e for _, e in past])] * 220)
    np.testing.assert_allclose(found["by_forecast"], [by_level[level(mw)] for mw in coming])


@pytest.mark.parametrize(("day", "lengths"), [("03-30", [3, 4]), ("10-26", [5, 4])])
def test_gates_and_blocks_follow_the_markets_clock(day, lengths):
    berlin = ZoneInfo("Europe/Berlin")
    midnight = int(datetime.fromisoformat(f"2025-{day}").replace(tzinfo=berlin).timestamp())
    times = midnight + HOUR * np.arange(30)
    closes, counts = np.unique(GATE.closes(times), return_counts=True)
    assert [datetime.fromtimestamp(t, berlin).hour for t in closes] == [8, 8]
    assert (closes[0], counts[0]) == (midnight - 16 * HOUR, 20 + lengths[0])
    held = GATE.in_blocks(times, np.column_stack([times, times]))
    assert np.unique(held[:, 0], return_counts=True)[1][:2].tolist() == lengths


def test_a_baseline_is_matched_with_the_least_margin_that_runs_out_as_often():
    error = np.array([-9.0, -7, -5, -1, 2, 3])
    ours = np.column_stack([[8.0, 8, 8, 2, 0, 0], np.full(6, 3.0)])
    theirs = np.column_stack([np.full(6, 4.0), [1.0, 1, 1, 9, 9, 9]])
    found = compare(HOUR * np.arange(6), error, {"windmesh": ours, "other": theirs})
    other = found.method("other")
    assert (other.up.held_mw, other.up.ran_out.value, other.up.excess_mw) == (4, 0.5, 3)
    # Upward it needs 3 MW more to run out once. Downward it can spare 6, but holds no less than 0.
    assert [found.matched_mw("other", side) for side in ("up", "down")] == pytest.approx([7, 1.5])
    assert other.saving_mw.value == pytest.approx(7 - 26 / 6 + 1.5 - 3)
    assert other.saving_mw.low is None and found.method("windmesh").saving_mw.value == 0


def test_intervals_hold_the_truth_though_errors_persist():
    """Intervals for independent hours would be a fifth as wide, and hold it one time in four."""
    from scipy.signal import lfilter

    times, random = HOUR * np.arange(24 * 7 * 30), np.random.default_rng(0)
    held, inside = np.full((len(times), 2), 1.2816), []
    for _ in range(100):
        error = lfilter([np.sqrt(1 - 0.96**2)], [1, -0.96], random.normal(size=len(times)))
        ran_out = compare(times, error, {"windmesh": held}).methods[0].up.ran_out
        inside.append(ran_out.low < 0.1 < ran_out.high)
    assert 0.8 <= np.mean(inside) <= 0.96


def test_forecasts_that_come_after_the_gate_buy_nothing(farms):
    series = first_days(farms, 8)

    def backtest(lead_hours):
        issued = series.times - lead_hours * HOUR
        totals = DetailedSeries(series.times, series.power, issued=issued)
        return rolling_backtest(totals, farms.capacity_mw, 4, FitSettings(2), gate=Gate("08:00"))

    some = backtest(24)
    assert some.at_gate.periods == 3 * 9 and "45 of 72" in some.warnings[-1]
    with pytest.raises(windmesh.InputError, match="Give a later gate"):
        backtest(6)


def test_a_month_of_a_few_hours_has_no_mean_of_its_own():
    series = Series(parse_time("2025-01-31T22:00") + HOUR * np.arange(200), np.ones((200, 2)))
    found = compare(series.times, series.actual, {"windmesh": series.power})
    assert found.months.tolist() == [parse_time("2025-02-01")]
