"""Merging files, averaging to the step, and screening."""

import numpy as np
import pytest

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import read_forecasts, read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source, source_files
from windmesh.settings.source import sources_from_settings

START = 1_711_324_800  # 2024-03-25


def table(actual, forecast=None, minutes=60, header="time,actual_mw,forecast_mw"):
    forecast = [10] * len(actual) if forecast is None else forecast
    pairs = enumerate(zip(actual, forecast, strict=True))
    return [header, *(f"{iso_time(START + 60 * minutes * i)},{a},{f}" for i, (a, f) in pairs)]


def wind(count, seed=0):
    noise = np.random.default_rng(seed).normal(size=count + 11)
    return (50 + 40 * np.tanh(np.convolve(noise, np.ones(12) / 5, "valid"))).round(3)


def test_a_period_with_too_few_readings_is_missing(read):
    readings = read(table([1, 2, 3, 6, 4, "", 5, 6, 9, "", "", 9, 0, 0, 0, 0], minutes=15))
    assert readings.series.actual.tolist() == pytest.approx([3, 5, 0])
    assert "less than 75% of 1 period" in readings.warnings[0]


@pytest.mark.parametrize(("minutes", "periods"), [(45, 2), (44, 1)])
def test_three_quarters_of_a_period_are_just_enough(read, minutes, periods):
    actual = [*range(minutes), *[""] * (60 - minutes), *range(60)]
    assert len(read(table(actual, minutes=1)).series) == periods


@pytest.mark.parametrize("minutes", [5, 10, 15])
def test_the_last_period_waits_for_its_last_interval(read, minutes):
    per_hour = 60 // minutes
    actual = wind(3 * per_hour)
    for rows in range(per_hour + 1, len(actual) + 1):
        to_come = [""] * (len(actual) - rows)
        readings = read(table([*actual[:rows], *to_come], minutes=minutes))
        means = actual.reshape(3, per_hour).mean(axis=1)[: rows // per_hour]
        assert readings.series.actual == pytest.approx(means) and not readings.warnings


def test_ten_minute_rows_are_weighted_into_quarter_hours(read):
    assert read(table([3, 6, 9], minutes=10), step=900).series.actual == pytest.approx([4, 8])


def test_a_file_may_change_its_step(read):
    rows = table([1] * 30) + table([2, 4] * 80, minutes=15)[121:]
    assert read(rows, screening=False).series.actual.tolist() == [1] * 30 + [3] * 10


def test_stamps_may_wander_by_seconds(read):
    jitter = np.random.default_rng(0).integers(-3, 4, 60)
    rows = [f"{iso_time(START + 600 * i + int(j))},5,6" for i, j in enumerate(jitter)]
    assert read([table([])[0], *rows]).series.actual == pytest.approx([5] * 10)


def test_an_hourly_forecast_holds_for_its_quarters(read):
    rows = table(range(12), [7, "", "", "", 8, "", "", "", 9, "", "", ""], minutes=15)
    assert read(rows, step=900).series.forecast.tolist() == [7] * 4 + [8] * 4 + [9] * 4


def test_actual_power_is_never_spread_over_shorter_periods(refusal):
    assert "every 60 min and the step is 15" in refusal(table([1, 2, 3]), step=900).public


def test_gaps_are_not_mistaken_for_a_long_step(read):
    assert len(read(table([1, 2, 3], minutes=180)).series) == 3


def test_energy_per_interval(read, refusal):
    rows = table([500] * 4, [250] * 4, 15, "time,actual,forecast")
    assert read(rows, unit="kwh").series.power.tolist() == [[2, 1]]
    assert "`unit`" in refusal(rows).public


@pytest.mark.parametrize(("policy", "kept"), [("first", [1, 2]), ("last", [9, 2]), ("drop", [2])])
def test_conflicting_duplicates_follow_the_setting(read, policy, kept):
    readings = read(table([1, 2]) + table([9, 2])[1:], duplicates=policy)
    assert readings.series.actual.tolist() == kept
    assert "different `actual`" in readings.warnings[0]


def test_a_filter_that_matches_nothing_shows_the_values(refusal):
    rows = ["unit,time,actual_mw", "T1,2024-03-25T00:00Z,1"]
    assert "'T1'" in str(refusal(rows, where={"Unit": "T2"}))


def test_what_one_file_of_a_folder_proves_settles_no_other(write, tmp_path):
    head = "time;actual_mw;forecast_mw\n"
    write(head + "12/03/2024 05:00;1,234;7\n12/03/2024 06:00;2;7\n", "months/a.csv")
    write(head + "13/03/2024 05:00;1,5;7\n13/03/2024 06:00;2;7\n", "months/b.CSV")
    write(head, "months/c.csv")
    write("junk", "months/~$a.xlsx")
    with pytest.raises(ReadingsError, match=r"(?s)a\.csv.*`date_order`.*`decimal`.*`stamp`"):
        read_readings([Source(tmp_path / "months", timezone="UTC")], capacity_mw=10)
    settings = {"timezone": "UTC", "date_order": "dmy", "decimal": ",", "stamp": "start"}
    sources = [Source(tmp_path / "months", **settings)]
    readings = read_readings(sources, capacity_mw=10)
    assert iso_time(readings.series.times[0]) == "2024-03-12T05:00:00Z"
    assert readings.series.actual.tolist() == [1.234, 2, 1.5, 2]
    assert [path.name for path in source_files(sources)] == ["a.csv", "b.CSV", "c.csv"]


def test_a_farm_needs_both_series(write):
    source = Source(write("timestamp,actual_mw\n2024-03-25T00:00Z,1\n"), interval_minutes=60)
    with pytest.raises(ReadingsError, match="no `forecast` column"):
        read_readings([source], capacity_mw=10)


def test_a_new_farm_may_have_only_forecasts(write):
    sources = [Source(write(table(["", ""], [5, 6])), stamp="start")]
    readings = read_readings(sources, capacity_mw=10, may_be_new=True)
    assert (len(readings.series), readings.unpaired.forecast.tolist()) == (0, [5, 6])
    write(table([1, ""], ["", 6]))
    with pytest.raises(ReadingsError, match="no period has both"):
        read_readings(sources, capacity_mw=10, may_be_new=True)


def test_forecasts_alone(write):
    rows = table(["x"] * 3, [5, "NaN", 7], header="time,actual,MW")
    forecasts = read_forecasts(Source(write(rows)))
    assert forecasts.forecast.tolist() == [5, 7]
    assert "line 3" in forecasts.warnings[0]


def test_impossible_values_are_left_out_and_small_negatives_kept(read):
    rows = table([50, 777, -0.8, -888, 104, 60, 70])
    readings = read(rows, capacity=100)
    assert readings.series.actual.tolist() == [50, -0.8, 104, 60, 70]
    assert [o.lines.tolist() for o in readings.report.omissions] == [[3], [5]]
    assert not any("777" in warning or "888" in warning for warning in readings.warnings)
    assert len(read(rows, capacity=100, screening=False).series) == 7


@pytest.mark.parametrize("capacity", [100, None])
@pytest.mark.parametrize(("minutes", "repeats", "lost"), [(60, 24, 24), (10, 24, 4), (60, 12, 0)])
def test_stuck_values(read, capacity, minutes, repeats, lost):
    actual = wind(240)
    actual[60 : 60 + repeats] = 43.21
    readings = read(table(actual, minutes=minutes), capacity=capacity)
    assert len(readings.series) == 4 * minutes - lost
    assert f"lines 62-{61 + repeats}" in readings.warnings[0] if lost else not readings.warnings


@pytest.mark.parametrize("level", [0, -0.4, 0.6, 100, 69, 30])
def test_calm_and_full_power_are_not_stuck(read, level):
    actual = np.minimum(wind(400), level if level > 1 else 100)
    actual[100:300] = level
    assert len(read(table(actual), capacity=100).series) == 400


def test_hourly_values_repeated_each_quarter_are_screened_as_hourly_ones(read):
    actual = wind(100)
    actual[20:32] = 43.21
    assert len(read(table(actual.repeat(4), minutes=15), capacity=100).series) == 100


@pytest.mark.parametrize("flag", ["1", "TRUE", "yes", "2.5"])
def test_one_curtailed_reading_costs_its_hour(read, flag):
    flags = ["0", "no", "", "False", flag, "0", "0", "0"]
    rows = table(range(8), [f"5,{f}" for f in flags], 15, "time,actual_mw,forecast_mw,Curtailed")
    assert read(rows).series.actual.tolist() == [1.5]
    assert "(line 6): flagged as curtailed" in read(rows).warnings[0]
    assert len(read(rows, curtailed="none").series) == 2


@pytest.mark.parametrize("named", [None, "status"])
def test_curtailment_in_a_column_of_states(read, named):
    states = ["5,running", "5,Curtailed by TSO", "5,not curtailed"]
    rows = table(range(3), states, header="time,actual_mw,forecast_mw,Status")
    assert read(rows, curtailed=named).series.actual.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("actual", "forecast", "capacity", "hours"),
    [(1000, 1000, 100, 0), (0.001, 0.001, 100, 48), (1000, 1, 100, 0)],
)
def test_a_mix_up_of_kw_and_mw(read, actual, forecast, capacity, hours):
    power = np.r_[0, 0.01, wind(46)]
    readings = read(table(power * actual, power * forecast), capacity=capacity)
    assert len(readings.series) == hours
    assert "kW/MW mix-up" in readings.warnings[0]


@pytest.mark.parametrize(("hours", "advice"), [(1, "1 h earlier"), (-5, "5 h later"), (0, None)])
def test_a_clock_shift(read, hours, advice):
    actual = wind(500)
    warnings = read(table(actual, np.roll(actual + wind(500, 1) / 3, hours))).warnings
    assert advice in warnings[0] if advice else not warnings


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("a.csv", "must be one or more"),
        ([], "must be one or more"),
        ({}, "no path"),
        ({"path": "a", "time_zone": "UTC"}, "Did you mean 'timezone'"),
        ({"path": 5}, "text in double quotes"),
        ({"path": "a", "screening": "no"}, "true or false"),
        ({"path": "a", "unit": "hp"}, '"kW"'),
        ({"path": "a", "where": "x"}, "a table"),
        ({"path": "a", "interval_minutes": 0}, "between"),
    ],
)
def test_wrong_settings(value, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sources_from_settings(value, tmp_path)
