"""Faults planted in a synthetic farm's file, which is then read as the farm would read it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.readings.combine.farm import Readings, read_readings
from windmesh.readings.health.assessment import assess
from windmesh.readings.health.faults import Fault
from windmesh.readings.health.stored import CONFIRMED_FILE, load_confirmed, save_confirmed
from windmesh.readings.health.summary import DataHealth
from windmesh.readings.health.watch import Watch
from windmesh.readings.sets import read_set, write_series
from windmesh.readings.source import Source
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli

FARMS = synthetic_set(3, 45, seed=11)
CAPACITY, SOUND = FARMS.sites[0].capacity_mw, FARMS.readings["farm-01"]
TIMES, LATER = SOUND.times, SOUND.times[-1] + 30 * DAY
START = 720
WEEK, TWO_DAYS = slice(START, START + 168), slice(START, START + 48)
THREE_DAYS = slice(START, START + 72)


@pytest.fixture
def read(tmp_path):
    def read(power, times=TIMES, step=HOUR, **settings):
        write_series(Series(times, power, step), path := tmp_path / "farm.csv")
        return read_readings([Source(path, **settings)], capacity_mw=CAPACITY, step_seconds=step)

    return read


@pytest.fixture
def power():
    return SOUND.power.copy()


@pytest.fixture
def as_of(read, power):
    """The verdict when the file has this many actuals, and forecasts for some hours more."""
    report = read(power).report

    def as_of(rows, ahead=0):
        coming = Series(TIMES[rows : rows + ahead], power[rows : rows + ahead] * [np.nan, 1])
        readings = Readings(Series(TIMES[:rows], power[:rows]), (), report, coming)
        return assess(readings, CAPACITY, TIMES[rows - 1] + HOUR)

    return as_of


def held(assessment):
    return {hold.fault: hold.periods.times(HOUR).tolist() for hold in assessment.holds}


def test_sound_data_is_offered_whole(read, power):
    found = assess(read(power), CAPACITY, LATER)
    assert DataHealth.of(found) == DataHealth(TIMES[-1] + HOUR)
    assert np.array_equal(found.series.power, power) and not found.doubts


@pytest.mark.parametrize(
    ("rows", "side", "factor", "fault"),
    [
        (TWO_DAYS, 0, 0, Fault.ACTUAL),
        (WEEK, 1, 0, Fault.FORECAST),
        (WEEK, slice(None), 1000, Fault.UNIT),
        (WEEK, 0, 1000, Fault.UNIT),
        (WEEK, slice(None), 0.001, Fault.UNIT),
    ],
)
def test_a_faulty_stretch_is_held_back_and_nothing_else(read, power, rows, side, factor, fault):
    power[rows, side] *= factor
    found = assess(read(power), CAPACITY, LATER)
    assert held(found) == {fault: TIMES[rows].tolist()}
    assert np.array_equal(found.series.times, np.delete(TIMES, rows))
    told = f"{len(TIMES[rows])} periods held back" in DataHealth.of(found).problem
    assert told == (fault is Fault.UNIT)


def test_calm_hours_of_a_week_in_kw_do_not_pass_for_wind(read, power):
    power[START + 50 : START + 54] = 0.0006 * CAPACITY * np.array([[1], [1.1], [0.9], [1.2]])
    power[WEEK] *= 1000
    readings = read(power)
    assert TIMES[START + 51] in readings.series.times
    assert held(assess(readings, CAPACITY, LATER)) == {Fault.UNIT: TIMES[WEEK].tolist()}


def test_spikes_are_counted_and_are_no_problem(read, power):
    power[[100, 120, 140], 0] = 9999
    health = DataHealth.of(assess(read(power), CAPACITY, LATER))
    assert (health.left_out, health.problem) == (3, "")


@pytest.mark.parametrize(("side", "hours"), [(0, 6), (0, -6), (1, 6), (1, -9)])
def test_a_shifted_week_is_held_back(read, power, side, hours):
    power[WEEK, side] = np.roll(power[:, side], hours)[WEEK]
    found = np.array(held(assess(read(power), CAPACITY, LATER))[Fault.SHIFT])
    assert np.isin(TIMES[WEEK], found).mean() > 0.8
    assert len(found) < 168 + 72


def test_a_shift_of_both_series_is_named_where_it_repeats_hours(read, power):
    power[WEEK] = np.roll(power, 6, axis=0)[WEEK]
    assert held(assess(read(power), CAPACITY, LATER)) == {Fault.REPEAT: TIMES[WEEK][:6].tolist()}


def test_one_storm_that_the_forecast_has_late_is_no_shift(read, power):
    hours, noise = np.arange(200), np.random.default_rng(0).uniform(0, 0.02, (200, 2))
    storm = [0.9 * np.exp(-(((hours - peak) / 30) ** 2)) for peak in (90, 101)]
    power[START : START + 200] = CAPACITY * (np.column_stack(storm) + noise)
    assert not assess(read(power), CAPACITY, LATER).holds


def line(power):
    return np.linspace(0.1 * CAPACITY, 0.7 * CAPACITY, 72).round(2)


def noise(power):
    return np.random.default_rng(0).normal(0, 0.0005 * CAPACITY, 72)


@pytest.mark.parametrize(
    ("side", "values", "fault", "is_held"),
    [
        (0, lambda power: power[:, 0].max(), Fault.FLAT_ACTUAL, False),
        (0, lambda power: 0.011 * CAPACITY, Fault.FLAT_ACTUAL, True),
        (0, lambda power: -0.004 * CAPACITY, Fault.ACTUAL, False),
        (0, lambda power: noise(power) - 0.002 * CAPACITY, Fault.ACTUAL, False),
        (0, noise, Fault.ACTUAL, True),
        (0, line, Fault.FLAT_ACTUAL, True),
        (1, line, Fault.FLAT_FORECAST, True),
        (1, lambda power: 0.2 * CAPACITY, Fault.FLAT_FORECAST, True),
        (1, lambda power: power[:, 1].max(), Fault.FLAT_FORECAST, False),
        (1, lambda power: power[THREE_DAYS, 0], Fault.COPY, True),
        (0, lambda power: np.tile(power[START - 24 : START, 0], 3), Fault.COPY, False),
    ],
)
def test_three_filled_days_are_held_back_unless_they_may_be_real(
    read, power, side, values, fault, is_held
):
    power[THREE_DAYS, side] = values(power)
    readings = read(power)
    found = assess(readings, CAPACITY, LATER)
    [named] = [one for one in (found.holds if is_held else found.doubts) if one.fault is fault]
    assert named.periods.holds(TIMES[THREE_DAYS]).all() and named.periods.seconds <= 75 * HOUR
    assert len(found.series) == len(TIMES) - is_held * named.periods.seconds // HOUR
    assert DataHealth.of(found) == DataHealth(TIMES[-1] + HOUR)
    confirmed = assess(readings, CAPACITY, LATER, confirmed=named.periods)
    assert fault not in [one.fault for one in confirmed.holds + confirmed.doubts]


@pytest.mark.parametrize(
    ("side", "hours", "factor", "fault"),
    [(1, 168, 0.1, Fault.LOW_FORECAST), (0, 120, 0.25, Fault.LOW_ACTUAL)],
)
def test_days_at_a_fraction_are_used_with_a_warning(read, power, side, hours, factor, fault):
    power[START : START + hours, side] *= factor
    found = assess(read(power), CAPACITY, LATER)
    assert [doubt.fault for doubt in found.doubts] == [fault] and not found.holds
    assert found.doubts[0].periods.holds(TIMES[START : START + hours]).mean() > 0.9


def test_a_limit_that_both_series_know_and_a_forecast_in_daily_blocks_are_sound(read, power):
    power[:, 1] = power[:, 1].reshape(-1, 24).mean(axis=1).repeat(24)
    power[THREE_DAYS] = 0.6 * CAPACITY
    found = assess(read(power), CAPACITY, LATER)
    assert len(found.series) == len(TIMES)
    assert not any(doubt.periods.holds(TIMES[: START + 72]).any() for doubt in found.doubts)


@pytest.mark.parametrize(("side", "lost"), [(0, 0), (1, 72)])
def test_runs_are_kept_back_with_their_periods_forecast(read, power, side, lost):
    power[THREE_DAYS, side] = 0
    readings = replace(read(power), runs=Runs(TIMES - DAY, TIMES, power[:, 1]))
    assert len(assess(readings, CAPACITY, LATER).runs) == len(TIMES) - lost


def test_check_warns_of_what_is_doubtful(read, power, tmp_path):
    power[WEEK, 1] /= 10
    read(power)
    line = ["check", str(tmp_path / "farm.csv"), "--capacity", str(CAPACITY), "--json"]
    report = json.loads(CliRunner().invoke(cli, line).stdout)
    assert report["held_back"] == []
    assert "used, but doubtful: the forecast stays far below" in report["warnings"][-1]


def test_a_persistence_forecast_is_no_shift(read, power):
    power[:, 1] = np.roll(power[:, 0], 4)
    assert not assess(read(power), CAPACITY, LATER).holds


@pytest.mark.parametrize("forecast", [0, 0.03])
def test_a_real_calm_is_offered_even_as_it_arrives(as_of, power, forecast):
    power[WEEK] = [0, forecast * CAPACITY]
    for rows in (START + 1, START + 30, START + 168, len(TIMES)):
        assert len(as_of(rows).series) == rows


def test_a_trip_is_offered_on_time_until_it_is_as_long_as_a_fault(as_of, power):
    power[TWO_DAYS] = [0, 0.9 * CAPACITY]
    for rows in range(START + 1, START + 12):
        found = as_of(rows)
        assert len(found.series) == rows
        assert [(d.fault, d.periods.start) for d in found.doubts] == [(Fault.ACTUAL, TIMES[START])]
    assert as_of(START + 24).data_until == TIMES[START]
    assert held(as_of(START + 60)) == {Fault.ACTUAL: TIMES[TWO_DAYS].tolist()}


def test_a_trip_that_is_over_leaves_no_warning(as_of, power):
    power[START : START + 5] = [0, 0.8 * CAPACITY]
    assert not as_of(START + 6).doubts


@pytest.mark.parametrize("level", [0, 0.4321])
def test_others_cannot_tell_a_dead_or_stuck_meter_from_missing_actuals(read, power, level):
    """All that leaves a farm as its file grows is as if the rows not offered had been blank."""
    power[TWO_DAYS, 0] = level * CAPACITY
    faulty, blank, last_offered = Watch(CAPACITY), Watch(CAPACITY), 0
    for rows in range(START, START + 60, 4):
        now, given = TIMES[rows], power[:rows].copy()
        found = faulty.assess(read(given, TIMES[:rows]), Periods(), now)
        if found.data_until == now:
            last_offered = rows
        lacking = ~np.isin(TIMES[:rows], found.series.times)
        if last_offered < rows:
            lacking[:last_offered] = False
        given[:, 0] = np.where(lacking, np.nan, SOUND.actual[:rows])
        other = blank.assess(read(given, TIMES[:rows]), Periods(), now)
        assert DataHealth.of(found) == DataHealth.of(other)
    assert lacking.sum() == 48
    assert np.array_equal(found.unpaired.power, other.unpaired.power, equal_nan=True)


def test_the_end_of_the_data_does_not_fall_back_after_a_restart(read, power):
    now, watch = TIMES[START], Watch(CAPACITY, reached=TIMES[START])
    for rows, told in ((START - 5, TIMES[START]), (START + 1, TIMES[START + 1])):
        found = watch.assess(read(power[:rows], TIMES[:rows]), Periods(), now)
        assert DataHealth.of(found).data_until == told


def test_a_running_mean_is_not_offered_until_the_next_period_has_begun(read, power):
    watch, start = Watch(CAPACITY), TIMES[START]

    def offered(minutes, *actuals):
        rows = START + len(actuals)
        power[START:rows, 0] = actuals
        return watch.assess(read(power[:rows], TIMES[:rows]), Periods(), start + 60 * minutes)

    offered(20, 30.0)
    offered(50, 32.0)
    ended = offered(60.1, 32.0)
    assert (ended.data_until, ended.unpaired.times.tolist()) == (start, [start])
    assert offered(61, 33.0).data_until == start
    assert offered(70, 33.0, 35.0).series.between(start, start + HOUR).actual.tolist() == [33.0]


def test_an_actual_that_is_written_early_and_stays_is_offered_when_its_period_ends(read, power):
    watch, rows = Watch(CAPACITY), START + 1
    for now in (TIMES[START] + 2700, TIMES[START] + 3000, TIMES[rows]):
        found = watch.assess(read(power[:rows], TIMES[:rows]), Periods(), now)
    assert found.data_until == TIMES[rows]


def test_a_fault_stays_held_while_a_rolling_file_drops_it_row_by_row_until_it_is_mended(
    read, power
):
    power[THREE_DAYS, 0] = 0
    watch, end = Watch(CAPACITY), THREE_DAYS.stop
    for first in (START - 24, START + 30, end - 6, end - 6, end - 1):
        found = watch.assess(read(power[first:], TIMES[first:]), Periods(), LATER)
        assert not len(found.series.between(TIMES[START], TIMES[end]))
    mended = watch.assess(read(SOUND.power[first:], TIMES[first:]), Periods(), LATER)
    assert mended.series.times[0] == TIMES[first]


def test_a_young_shift_is_offered_with_a_warning_until_it_is_proven(as_of, power):
    power[START:, 1] = np.roll(power[:, 1], 6)[START:]
    verdicts = [as_of(START + hours, ahead=24) for hours in range(12, 169, 12)]
    young = [found for found in verdicts if not found.holds]
    assert all(len(found.unpaired) == 24 for found in young)
    assert all(len(found.series) == START + 12 * n for n, found in enumerate(young, 1))
    assert any(doubt.fault is Fault.SHIFT for found in young for doubt in found.doubts)
    assert Fault.SHIFT in held(verdicts[-1])
    assert not len(verdicts[-1].unpaired)


@pytest.mark.parametrize("ahead", [1, 36])
def test_coming_zeros_are_not_offered(as_of, power, ahead):
    power[START - 1, 1], power[START:, 1] = 0.4 * CAPACITY, 0
    assert not len(as_of(START, ahead).unpaired)
    assert not len(as_of(START + 30, ahead).unpaired)


def test_a_coming_calm_is_offered(as_of, power):
    power[START : START + 12, 1] = CAPACITY * np.r_[0.2, 0.1, 0.03, np.zeros(9)]
    assert len(as_of(START, ahead=12).unpaired) == 12


def test_a_quarter_hour_step_has_the_same_limits_in_hours(read, power):
    power[TWO_DAYS, 0], power[100:106, 0] = 0, 0
    times = TIMES[0] + 900 * np.arange(4 * len(TIMES))
    found = assess(read(power.repeat(4, axis=0), times, 900), CAPACITY, LATER)
    assert held(found) == {Fault.ACTUAL: TIMES[TWO_DAYS].tolist()}


@pytest.mark.parametrize("step", [60, 900, HOUR, 6 * HOUR, DAY])
def test_every_period_is_offered_or_held_whatever_the_file_holds(read, power, step):
    random, report = np.random.default_rng(step), read(power).report
    for _ in range(40):
        pieces = []
        for rows in random.integers(1, 10 ** random.integers(1, 4), size=random.integers(1, 4)):
            ends = random.choice([-0.003, 0, 0.001, 0.3, 1], (2, 2))
            spread = random.choice([0, 0.0005, 0.1])
            pieces.append(np.linspace(*ends, rows) + random.normal(0, spread, (rows, 2)))
        shares = np.concatenate(pieces)
        times = step * np.cumsum(random.choice([1] * 50 + [30], len(shares)))
        found = assess(Readings(Series(times, shares, step), (), report), 1, times[-1] + step)
        kept = sum(hold.periods.seconds for hold in found.holds) // step
        assert len(found.series) + kept == len(times)
        assert all(np.isin(d.periods.times(step), found.series.times).all() for d in found.doubts)


def test_the_owner_can_confirm_an_outage_but_not_the_future(read, power):
    power[TWO_DAYS, 0] = 0
    times = np.r_[TIMES[:-1], 2_903_299_200]
    found = assess(read(power, times), CAPACITY, LATER, confirmed=Periods.between(None, None))
    assert held(found) == {Fault.FUTURE: [times[-1]]}
    assert found.data_until == TIMES[-1]


def test_only_the_worst_three_doubts_are_told_until_they_are_confirmed(read, power):
    days = [100 + 200 * n for n in range(4)]
    for day in days:  # each day repeats the one before
        power[day : day + 30] = power[day - 24 : day + 6].copy()
        power[day + 24 : day + 30] = power[day : day + 6]
    power[days[2] : days[2] + 30, 1] = CAPACITY - power[days[2] : days[2] + 30, 0]
    found = assess(read(power), CAPACITY, LATER)
    assert len(found.doubts) == 3 and found.doubts[0].periods.start == TIMES[days[2]]
    told = found.doubts[0].periods | found.doubts[1].periods | found.doubts[2].periods
    [left] = assess(read(power), CAPACITY, LATER, confirmed=told).doubts
    assert left.periods.start in TIMES[days] and not left.periods & told


def test_the_hour_under_way_and_coming_hours_with_an_actual_give_only_their_forecast(read, power):
    power[-24:, 0] = 0
    found = assess(read(power), CAPACITY, TIMES[-24] + 1800)
    assert held(found) == {Fault.FUTURE: TIMES[-24:].tolist()}
    assert np.array_equal(found.unpaired.power, power[-24:] * [np.nan, 1], equal_nan=True)


def test_without_screening_nothing_is_held_back(read, power):
    power[TWO_DAYS, 0] = 0
    assert not assess(read(power, screening=False), CAPACITY, LATER).holds


def test_confirmations_are_kept_in_a_versioned_file(tmp_path):
    confirmed = Periods.between(0, DAY) | Periods.between(3 * DAY, 4 * DAY)
    save_confirmed(tmp_path, confirmed)
    assert load_confirmed(tmp_path).edges.tolist() == confirmed.edges.tolist()
    for text, message in (('{"version": 2}', "Upgrade"), ("{", "damaged"), ("[]", "damaged")):
        (tmp_path / CONFIRMED_FILE).write_text(text)
        with pytest.raises(InputError, match=message):
            load_confirmed(tmp_path)


@pytest.mark.slow
def test_little_of_the_public_data_is_held_back(public_data, read, power):
    report, periods, offered = read(power).report, 0, 0
    for folder in (*public_data.glob("sets/*/"), *public_data.glob("operators/*/")):
        farms = read_set(folder)
        for site in farms.sites:
            series = farms.readings[site.name]
            periods += len(series)
            offered += len(assess(Readings(series, (), report), site.capacity_mw, LATER).series)
    assert 0 < 1 - offered / periods < 0.005
