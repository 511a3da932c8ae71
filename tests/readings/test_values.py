"""Columns that are not plain power: counters, factors, shares, marks, limits and ensembles."""

import json
import tomllib
from itertools import accumulate

import pytest
from click.testing import CliRunner

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time, parse_time
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source
from windmesh.settings.source import sources_from_settings
from windmesh_cli.main import cli

MIDNIGHT = parse_time("2025-02-03")
WIND = [(7 * n * n + 3 * n) % 23 + 1 for n in range(72)]


def at(hours):
    return iso_time(MIDNIGHT + round(hours * 3600))


def hourly(header, *columns):
    rows = enumerate(zip(*columns, strict=False))
    return [f"time;{header}", *(";".join(map(str, [at(n), *cells])) for n, cells in rows)]


def beside_a_forecast(header, *columns):
    return hourly(f"forecast_mw;{header}", WIND, *columns)


def said(readings, text):
    return any(text in warning for warning in readings.warnings)


@pytest.mark.parametrize(("name", "hours"), [("Energy (kWh)", 30), ("Energy today (kWh)", 4)])
def test_a_counter_is_asked_about_for_its_name_or_for_never_falling(read, refusal, name, hours):
    counts = accumulate((1000 * mw for mw in WIND[:hours]), initial=987_654_321)
    lines = beside_a_forecast(name, counts)
    assert "`recorded`" in refusal(lines).public
    readings = read(lines, capacity=30, recorded="counter")
    assert readings.series.actual.tolist() == pytest.approx(WIND[:hours])
    assert readings.series.times[0] == MIDNIGHT


def test_a_counter_runs_on_into_the_next_file_and_is_not_spread_over_a_reset_or_gap(
    write, read_path
):
    counts = [sum(WIND[n - n % 24 : n]) for n in range(72)]
    header, *lines = beside_a_forecast("Production (MWh)", counts)
    del lines[40]
    write([header, *lines[:60]], "meter/a.csv")
    series = read_path(
        write([header, *lines[60:]], "meter/b.csv").parent, recorded="counter"
    ).series
    hours = [n for n in range(71) if n not in (23, 39, 40, 47)]
    assert ((series.times - MIDNIGHT) // 3600).tolist() == hours
    assert series.actual.tolist() == [WIND[n] for n in hours]


def test_each_turbine_has_a_counter_of_its_own(read):
    lines = [f"{at(n)};T{t};{500 * t + t * sum(WIND[:n])}" for n in range(5) for t in (1, 2)]
    readings = read(["time;turbine;Energy (MWh)", *lines], sum_over="turbine", recorded="counter")
    assert readings.report.sums == {"actual": 3 * sum(WIND[:4])}


def test_a_short_rise_is_asked_about_and_a_counter_needs_energy(read, refusal):
    rising = [*accumulate(WIND[:12])]
    lines = beside_a_forecast("Energy (MWh)", rising)
    assert "may be a counter" in refusal(lines).public
    assert read(lines, recorded="interval").series.actual.tolist() == rising
    assert not read(beside_a_forecast("Energy (MWh)", WIND)).warnings
    assert said(read(hourly("Power (MW)", accumulate(WIND))), "may be a counter")
    assert "energy" in refusal(hourly("actual_mw", rising), recorded="counter").public


@pytest.mark.parametrize(
    ("header", "unit", "mw"),
    [
        ("Output (1,000 kWh)", None, 5),
        ("Output（1000 kWh）", None, 5),
        ("Output (1000 K Wh)", None, 5),
        ("output_1000_kwh", None, 5),
        ("WTG 10 kWh", None, 0.005),
        ("Output (10³ kWh)", None, 5),
        ("Output [kWh x1000]", None, 5),
        ("Output ('000 kWh)", None, 5),
        ("Output in thousand kWh", None, 5),
        ("Output (10^4 kW)", None, 50),
        ("Output (0.1 MW)", None, 0.5),
        ("发电量(万千瓦时)", None, 50),
        ("Мощность, кВт", None, 0.005),
        ("Output of T100 kW", None, 0.005),
        ("Output (kWh/15min)", None, 0.005),
        ("Output (kW x 10)", "0.1 kw", 0.0005),
        ("Output", "10 MW", 50),
        ("Output", "%", 2),
    ],
)
def test_units_with_a_factor(read, header, unit, mw):
    readings = read(hourly(header, [5, 0]), actual="2", unit=unit, capacity=40, screening=False)
    assert readings.report.sums["actual"] == pytest.approx(mw)
    assert len(readings.warnings) == 1  # of the forecast


def test_a_factor_in_doubt(read, refusal):
    assert "`unit`" in refusal(hourly("Output (kW/10)", WIND)).public
    lines = hourly("Ridge output (100 MW)", [5, 0])
    assert "`unit`" in refusal(lines).public and read(lines, unit="MW").report.sums["actual"] == 5
    with pytest.raises(InputError, match="with a factor"):
        read("", unit="0 MW")


@pytest.mark.parametrize(("header", "share"), [("%", 25), ("% of 40 MW", 25), ("p.u.", 0.25)])
def test_shares_of_capacity(read, refusal, header, share):
    lines = hourly(f"actual_mw;Forecast ({header})", [7, 8], [share] * 2)
    readings = read(lines, capacity=40)
    assert readings.series.power.tolist() == [[7, 10], [8, 10]] and said(readings, "of 40 MW")
    assert "--capacity" in refusal(lines).public


@pytest.mark.parametrize("band", ["Forecast low", "Upper forecast", "Forecast P10", "Forecast min"])
def test_a_vendors_plain_power_is_asked_about_and_a_band_is_not_used(read, refusal, band):
    lines = hourly(f"issued;Power (MW);{band} (MW)", [at(-9)] * 3, [5, 6, 7], [1, 2, 3])
    for text in (lines, hourly(f"Power (MW);{band}", [5, 6, 7], [1, 2, 3])):
        assert "`forecast`" in refusal(text).public
        assert read(text, forecast="Power (MW)").report.sums == {"forecast": 18}


@pytest.mark.parametrize("name", ["High Plains forecast", "Forecast P50", "Forecast 30 min"])
def test_forecasts_that_are_no_band(read, name):
    assert read(hourly(f"{name} (MW);Forecast P90", [5, 6], [1, 2])).report.sums == {"forecast": 11}


def test_power_is_measured_if_its_rows_were_made_afterwards(read, refusal):
    def lines(made):
        return hourly("created;Power (MW);Forecast 15 min (MW)", made, [5, 6, 7], [1, 2, 3])

    assert read(lines(map(at, (1, 2, 3)))).report.sums == {"actual": 18, "forecast": 6}
    assert "can hardly be measured" in refusal(lines([at(-9)] * 3)).public
    assert len(read(lines([at(-9)] * 3), actual="Power (MW)").series) == 3


@pytest.mark.parametrize(
    ("name", "good", "bad", "kept"),
    [
        ("Quality", "Good", "Bad_CommunicationError", 3),
        ("Status", "Running", "invalid", 3),
        ("OPC quality", 192, 24, 3),
        ("Quality", 0, 2150891520, 3),
        ("Wind speed quality", "Good", "Bad", 4),
    ],
)
def test_readings_that_are_marked_as_bad(read, name, good, bad, kept):
    readings = read(beside_a_forecast(f"actual_mw;{name}", [5, 0, 6, 7], [good, bad, good, good]))
    assert (len(readings.series), len(readings.warnings)) == (kept, 4 - kept)
    assert readings.report.periods["forecast"] == 4


def test_unknown_marks_of_quality_are_asked_about(read, refusal):
    lines = beside_a_forecast("actual_mw;Quality", [5, 0, 6, ""], [*"AXA", ""])
    error = refusal(lines)
    assert "`where`" in error.public and "'X'" in str(error) and "'X'" not in error.public
    readings = read(lines, where={"Quality": ("A", "")})
    assert (readings.series.actual.tolist(), len(readings.unpaired)) == ([5, 6], 1)


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("Curtailment setpoint (%)", [100, 30, 0, 100, 100]),
        ("Abregelung (%)", [100, 30, 0, 100, 100]),
        ("Curtailment setpoint", ["100 %", "30 %", "0 %", "100 %", "100 %"]),
        ("Curtailment (%)", [0, 70, 100, 0, 0]),
        ("Curtailment limit (MW)", ["", 9, 0, "", ""]),
        ("Curtailment limit (MW)", [30, 9, 0, 30, 30]),
        ("Curtailment limit (MW)", [0, 9, 0.1, 0, 0]),
        ("Curtailment limit active", [0, 1, 1, 0, 0]),
        ("Curtailment limit active", ["no", "yes", "yes", "no", "no"]),
    ],
)
def test_limits(read, name, limits):
    lines = beside_a_forecast(f"actual_mw;{name}", [30, 9, 0, 12, 20], limits)
    readings = read([*lines, "Total;99;71;330"])
    assert readings.series.actual.tolist() == [30, 12, 20]


@pytest.mark.parametrize(
    ("name", "marks", "kept"),
    [
        ("Limit (MW)", [30, 30, 30, 30, 9, 9], [20, 25, 21, 22]),
        ("Limit (MW)", ["", "", "", "", 9, 9], [20, 25, 21, 22]),
        ("Limit (MW)", [0, 0, 0, 0, 9, 9], [20, 25, 21, 22]),
        ("Limit (MW)", ["", "", 9, 9, 9, 9], [20, 25]),
        ("Limit (%)", ["", "", 100, 100, 30, ""], [20, 25, 21, 22, 8]),
        ("Quality", [192, 192, 192, 0, 0, 0], [20, 25, 21]),
        ("Quality", [0, 0, 0, 0, 0, 0], [20, 25, 21, 22, 9, 8]),
    ],
)
def test_daily_files_are_marked_as_one_file_would_be(write, read_path, name, marks, kept):
    header, *rows = beside_a_forecast(f"actual_mw;{name}", [20, 25, 21, 22, 9, 8], marks)
    for first in (0, 2, 4):
        folder = write([header, *rows[first : first + 2]], f"days/{first}.csv").parent
    for path in (write([header, *rows]), folder):
        readings = read_path(path, curtailed=name if "Limit" in name else None)
        assert readings.series.actual.tolist() == kept


def test_tomorrows_blank_limits_do_not_curtail_today(write, read_path):
    header, *rows = beside_a_forecast("actual_mw;Limit (MW)", [20, 25, "", ""], [30, 30, "", ""])
    write([header, *rows[:2]], "days/a.csv")
    folder = write([header, *rows[2:]], "days/b.csv").parent
    assert read_path(folder, curtailed="Limit (MW)").series.actual.tolist() == [20, 25]


def test_unknown_marks_of_quality_that_differ_between_files_are_asked_about(write, read_path):
    header, *rows = beside_a_forecast("actual_mw;Quality", [5, 6, 0, 0], [*"AAXX"])
    write([header, *rows[:2]], "days/a.csv")
    with pytest.raises(ReadingsError, match="`where`"):
        read_path(write([header, *rows[2:]], "days/b.csv").parent)


def test_a_setpoint_that_may_be_no_curtailment_is_asked_about(read, refusal):
    lines = beside_a_forecast("actual_mw;Power setpoint (MW)", [30, 9, 12], [30, 9, 30])
    assert "`curtailed`" in refusal(lines).public
    assert read(lines, curtailed="4").series.actual.tolist() == [30, 12]
    assert not read(lines, curtailed="none").warnings


TURBINES = ["time,unit,power_mw"] + [
    f"{at(n)},{name},{mw}" for n in range(3) for name, mw in (("A1", 1), ("B2", ""), ("C3", 4))
]


def test_a_silent_turbine_is_named_to_its_owner_alone(refusal):
    across = hourly("A1;B2;C3", [1, 1], ["", ""], [4, 4])
    for error in (refusal(TURBINES, sum_over="unit"), refusal(across, sum_over="??", unit="MW")):
        assert "'B2'" in str(error) and "B2" not in error.public and "`where`" in error.public


def test_a_turbines_empty_file_does_not_lower_the_total(write, read_path):
    write(hourly("power_mw", [1, 2]), "farm/a.csv")
    with pytest.raises(ReadingsError, match=r"b\.csv: the file has no readings"):
        read_path(write(hourly("power_mw", ["", ""]), "farm/b.csv").parent, sum_over="file")


def test_where_takes_several_values_for_a_column(write, read):
    path = write(TURBINES)
    options = ["--sum-over", "unit", "--where", "unit=A1", "--where", "unit=c3", "--json"]
    report = json.loads(CliRunner().invoke(cli, ["check", str(path), *options]).stdout)
    [source] = sources_from_settings(tomllib.loads(report["settings"])["data"], path.parent)
    assert (report["actual_sum"], source.where) == (15, {"unit": ("A1", "c3")})
    assert (
        read(TURBINES, sum_over="unit", where={"unit": "A1", "2": "C3"}).report.sums["actual"] == 15
    )
    assert said(read(TURBINES, sum_over="unit", where={"unit": ("A1", "C4")}), "no row has 'c4'")
    assert Source(path, where={"unit": "A1"}).filters() == {"unit": ("A1",)}


def test_values_that_are_stored_on_change(read, refusal):
    minutes = [0, 4, 11, 13, 22, 30, 33, 41, 46, 55, 60, 180, 187, 190, 240, 245]
    values = [*[6, 6.0001] * 5, 0, 3, 3.0001, 3, "", 1]
    lines = ["time;power_mw", *(f"{at(m / 60)};{v}" for m, v in zip(minutes, values, strict=True))]
    assert "`recorded`" in refusal(lines).public
    held = read(lines, recorded="change")
    assert held.report.periods == {"actual": 4}
    assert read(lines, recorded="interval").report.periods["actual"] < 2
    with_forecast = read(
        [f"{lines[0]};forecast_mw", *(f"{line};1" for line in lines[1:])], recorded="change"
    )
    assert with_forecast.series.actual.round(2).tolist() == [6, 0, 0, 3]
    assert "only power" in refusal(lines, recorded="change", stamp="end").public


@pytest.mark.parametrize(
    ("next_file", "means"), [(3, [12, 12, 22, 42]), (27, [12, 12, 12, 36])], ids=["next", "gap"]
)
def test_a_value_stored_on_change_lasts_into_the_next_file(write, read_path, next_file, means):
    files = {
        "a": [(0, 12), (2 + 50 / 60, 72)],
        "b": [(next_file + 10 / 60, 36), (next_file + 1, 0)],
    }
    for name, rows in files.items():
        lines = ["timestamp,actual_mw,forecast_mw", *(f"{at(hour)},{mw},1" for hour, mw in rows)]
        folder = write(lines, f"days/{name}.csv").parent
    assert read_path(folder, recorded="change").series.actual.round(1).tolist() == means


@pytest.mark.parametrize("sum_over", [(), "Ensemble member"])
def test_an_ensemble_gives_its_mean(read, sum_over):
    rows = [
        f"{at(r)},{at(n)},{m},{10 + n + m + r}" for r in (-6, -3) for m in range(3) for n in (0, 1)
    ]
    readings = read(["issued,time,Ensemble member,forecast_mw", *rows], sum_over=sum_over)
    assert readings.report.sums == {"forecast": 8 + 9} and said(readings, "is an ensemble")
    assert readings.runs.forecast.tolist() == [5, 6, 8, 9]


def test_members_in_columns_are_averaged_and_quantiles_are_not_added(read, refusal):
    lines = hourly("member1;member2", [1, 2], [3, 4])
    assert read(lines, sum_over="member*", actual="none", unit="MW").report.sums == {"forecast": 5}
    lines = ["time,quantile,forecast_mw", f"{at(0)},0.1,4", f"{at(0)},0.5,6"]
    assert "median" in refusal(lines, sum_over="quantile").public
