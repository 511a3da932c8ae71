"""Forecast runs, turbines, hours or days across the columns, and units in cells."""

import tomllib

import numpy as np
import pytest

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import examine
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source
from windmesh.settings.source import sources_from_settings
from windmesh_cli.owner.check_report import report_json

HOURS = [f"2024-06-15T0{hour}:00Z" for hour in range(4)]
# The newest run is first. One was issued after its periods began.
RUNS = {"2024-06-15T02:30Z": 40, "2024-06-14T22:00Z": 30, "2024-06-14T02:00Z": 20}


def span(readings):
    return iso_time(readings.report.first)[:16], iso_time(readings.report.last)[:16]


def runs(issued="issue_time"):
    lines = [f"{run},{hour},{mw},5" for run, mw in RUNS.items() for hour in HOURS]
    return [f"{issued},valid_time,forecast_mw,actual_mw", *lines]


@pytest.mark.parametrize(
    ("settings", "forecast"),
    [
        ({}, [30, 30, 30, 40]),
        ({"lead": "0h"}, [30, 30, 30, 40]),
        ({"lead": "4h"}, [20, 20, 30, 30]),
        ({"lead": "24h"}, [20, 20]),
        ({"duplicates": "last"}, [40] * 4),
        ({"duplicates": "first"}, [20] * 4),
    ],
)
@pytest.mark.parametrize("issued", ["issue_time", "PUBLISHTIME", "forecast_time"])
def test_runs_are_chosen_by_issue_time(read, settings, forecast, issued):
    readings = read(runs(issued), issued=issued if issued == "forecast_time" else None, **settings)
    assert readings.series.forecast.tolist() == forecast
    assert iso_time(readings.series.times[-1]) == "2024-06-15T03:00:00Z"
    assert any("`lead`" in w for w in readings.warnings) == (settings in ({}, {"lead": "24h"}))


def test_runs_in_files_of_their_own_and_tomorrows_forecast(write):
    for number, (run, mw) in enumerate(RUNS.items()):
        lines = [f"Issued: {run}", "time,forecast_mw", *(f"{hour},{mw}" for hour in HOURS)]
        folder = write(lines, f"runs/{number}.csv").parent
    meter = write(["time,actual_mw", f"{HOURS[0]},1", f"{HOURS[1]},2"])
    readings = examine([Source(meter), Source(folder, lead="4h")], capacity_mw=50)
    assert readings.series.power.tolist() == [[1, 20], [2, 20]]
    np.testing.assert_array_equal(readings.unpaired.power, [[np.nan, 30]] * 2)


def test_an_issue_time_and_a_horizon_give_the_period(read):
    lines = [f"2024-06-14T00:00Z,{hours},{hours}" for hours in (23, 24, 25)]
    readings = read(["init_time,lead_hours,forecast_mw", *lines], lead="24h")
    assert span(readings) == ("2024-06-14T23:00", "2024-06-15T01:00")
    assert readings.report.sums == {"forecast": 49}


def test_lead_needs_an_issue_time_and_a_unit(refusal):
    assert "`issued`" in refusal(["time,forecast_mw", f"{HOURS[0]},1"], lead="24h").public
    with pytest.raises(InputError, match="`lead`"):
        refusal("", lead="24")


def turbines(names="ABC", hours=HOURS, forecast=1.5):
    lines = [f"{n},{hour},{ord(n[0]) - 64},{forecast}" for hour in hours for n in names]
    return ["turbine,time,actual_mw,forecast_mw", *lines]


@pytest.mark.parametrize("row", [None, f"B,{HOURS[1]},,1.5"])
def test_a_missing_turbine_is_a_gap(read, row):
    lines = turbines()
    lines[5:6] = [row] if row else []
    readings = read([*lines, lines[1]], sum_over="turbine")
    assert readings.series.power.tolist() == [[6, 4.5]] * 3
    assert [iso_time(t)[11:13] for t in readings.series.times] == ["00", "02", "03"]
    assert "lacks one of the 3 turbines" in readings.warnings[0]


def test_a_turbine_that_one_file_lacks_is_a_gap(write, read_path):
    write(turbines(hours=HOURS[:2]), "months/a.csv")
    folder = write(turbines("AB", HOURS[2:]), "months/b.csv").parent
    assert read_path(folder, sum_over="turbine").series.actual.tolist() == [6, 6]


def test_a_file_for_each_turbine(write, read_path):
    write(turbines("A"), "farm/a.csv")
    folder = write(turbines("B", HOURS[1:]), "farm/b.csv").parent
    assert read_path(folder, sum_over="file").series.actual.tolist() == [3] * 3


def test_a_total_and_a_repeated_forecast_are_not_added(read, refusal):
    lines = turbines(["A", "B", "C", "Total"], forecast=6.5)
    assert "the whole farm" in refusal(lines, sum_over="turbine").public
    assert read(lines, sum_over="turbine", forecast="none").report.sums == {"actual": 6 * 4}
    assert read(lines, actual="none").report.sums == {"forecast": 6.5 * 4}


def test_the_advice_on_turbines_does_not_offer_to_drop_some(refusal):
    advice = refusal(turbines()).public
    assert "`sum_over`" in advice and "`duplicates`" not in advice


@pytest.mark.parametrize("named", ["T*", "T1 kW + T2 kW", ("T1 kW", "T2 kW"), "2,4"])
def test_a_column_for_each_turbine(read, named, tmp_path):
    lines = [f"{hour},1000,7,{'' if hour == HOURS[2] else 500},1500,2" for hour in HOURS]
    readings = read(["Time,T1 kW,T1 wind speed,T2 kW,Total kW,Forecast MW", *lines], sum_over=named)
    assert readings.series.power.tolist() == [[1.5, 2]] * 3
    assert iso_time(readings.unpaired.times[0]) == "2024-06-15T02:00:00Z"
    printed = tomllib.loads(report_json(readings)["settings"])["data"]
    again = examine(sources_from_settings(printed, tmp_path), capacity_mw=None)
    assert again.series.power.tolist() == [[1.5, 2]] * 3


def across(labels, *rows):
    return [",".join(["Date", "Kind", *labels]), *(",".join(map(str, row)) for row in rows)]


@pytest.mark.parametrize(
    "labels",
    [
        [f"Hour {h}" for h in range(1, 25)],
        [f"H{h:02}" for h in range(24)],
        [f"{h:02}:00" for h in range(24)],
        [f"{h:02}:00" for h in range(1, 25)],
        [f"{h:02}:00-{h + 1:02}:00" for h in range(24)],
        [f"SP{p}" for p in range(1, 49)],
    ],
)
def test_hours_across(read, refusal, labels):
    rows = [
        [f"2024-06-{day}", kind, *[mw] * len(labels)]
        for day in (14, 15)
        for kind, mw in (("Output", 2), ("Forecast", 3))
    ]
    text, zone = across(labels, *rows), {"timezone": "-05:00", "unit": "MW"}
    readings = read(text, where={"Kind": "Forecast"}, **zone)
    assert span(readings) == ("2024-06-14T05:00", f"2024-06-16T04:{'30' if labels[24:] else '00'}")
    assert readings.report.sums == {"forecast": 6 * len(labels)}
    assert "a column for each time of day" in refusal(text, **zone).public
    with pytest.raises(ReadingsError, match="cut short"):
        read("\n".join(text)[:-9], where={"Kind": "Output"}, **zone)


def test_a_column_for_the_repeated_hour(read):
    labels = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    plain, long = ["2024-10-26", "Output", 1, 1, 1, "", *[1] * 21], ["2024-10-27", "Output"]
    readings = read(across(labels, plain, long + [1] * 25), timezone="Europe/Berlin", unit="MW")
    assert (readings.report.rows, *span(readings)) == (49, "2024-10-25T22:00", "2024-10-27T22:00")


@pytest.mark.parametrize(("count", "filled", "last"), [(24, 5, "04:00"), (48, 24, "11:30")])
def test_the_labels_settle_a_day_that_is_partly_filled_in(read, count, filled, last):
    head = ["Date", *map(str, range(1, count + 1)), "Total", "Kind"]
    row = ["2024-06-14", *["1"] * filled, *[""] * (count - filled), str(filled), "Forecast"]
    readings = read([",".join(head), ",".join(row)], timezone="UTC", unit="MW")
    assert span(readings) == ("2024-06-14T00:00", f"2024-06-14T{last}")
    assert readings.report.sums == {"forecast": filled}


def test_a_zero_in_hour_25_of_an_ordinary_day_is_no_reading(read):
    rows = [[f"2024-06-{day}", "Output", *[1] * 24, 0] for day in (14, 15)]
    readings = read(across([f"HE{h}" for h in range(1, 26)], *rows), timezone="UTC", unit="MW")
    assert (readings.report.rows, *span(readings)) == (48, "2024-06-14T00:00", "2024-06-15T23:00")


def test_numbered_turbines_are_not_hours(read):
    lines = [",".join([hour, *["1"] * 24]) for hour in HOURS]
    readings = read([",".join(["time", *map(str, range(1, 25))]), *lines], sum_over="*", unit="MW")
    assert (readings.report.rows, readings.report.sums) == (4, {"actual": 96})


@pytest.mark.parametrize(
    ("header", "day"), [("Date,Hour", "2024-06-15"), ("Year,Month,Day,Hour", "2024,6,15")]
)
def test_nor_are_they_beside_a_column_of_hours(read, header, day):
    lines = [",".join([header, *(f"P{n}" for n in range(1, 25))])]
    lines += [",".join([day, str(hour), *["1"] * 24]) for hour in range(4)]
    readings = read(lines, sum_over="P*", unit="MW", timezone="UTC")
    assert (readings.report.rows, readings.report.sums) == (4, {"actual": 96})


def test_days_across(read):
    lines = [f"D,{hour:02},{hour},{hour + 100}" for hour in range(1, 25)]
    head = ["Wind forecast", "D,Hour Ending,02/14/2024,02/15/2024", "D,,Wed,Thu"]
    readings = read([*head, *lines], timezone="America/New_York", unit="MW")
    assert span(readings) == ("2024-02-14T05:00", "2024-02-16T04:00")
    assert readings.report.sums == {"forecast": 3000}


@pytest.mark.parametrize(
    ("cells", "total"),
    [
        (["850 kW", "1.20 MW", "0", "500 W"], 2.0505),
        (["850kw", "150", "-", "1 kW"], 1.001),
        (["1,5 MWh", "500 kWh", "0 mW", "1 MW"], 3),
    ],
)
def test_units_in_cells(read, cells, total):
    readings = read(["time;power", *map(";".join, zip(HOURS, cells, strict=True))])
    assert readings.report.sums["actual"] == pytest.approx(total)


def test_a_unit_that_was_split_in_two_is_not_watts(read):
    assert read(["time,Power (K W)", f"{HOURS[0]},900"]).report.sums == {"actual": 0.9}


def test_a_bare_number_among_different_units_is_not_guessed(refusal):
    cells = ["850 kW", "1.2 MW", "900", "1 MW"]
    assert (
        "line 4" in refusal(["time;power", *map(";".join, zip(HOURS, cells, strict=True))]).public
    )


def test_a_title_above_a_table_with_no_header(read):
    lines = [f"OUT,20240620,{period},{period}" for period in range(1, 49)]
    settings = {
        "timezone": "Europe/London",
        "time": "2+3",
        "actual": "4",
        "unit": "MW",
        "interval_minutes": 30,
    }
    readings = read(["HDR,OUTTURN", *lines, "FTR,48"], **settings)
    assert span(readings) == ("2024-06-19T23:00", "2024-06-20T22:30")
