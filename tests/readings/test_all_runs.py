"""Every forecast run reaches the caller, however a farm gets them."""

import sqlite3
import tomllib
from contextlib import closing

import pytest

from windmesh.data.series import iso_time, parse_time
from windmesh.readings.combine.farm import examine, read_forecasts
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.errors import ReadingsError
from windmesh.readings.findings import relevant
from windmesh.readings.sets import read_set
from windmesh.readings.source import Source
from windmesh.settings.source import sources_from_settings
from windmesh_cli.owner.check_report import report_json

MIDNIGHT, HOUR = parse_time("2024-06-15"), 3600
# By the hour of issue: the first hour covered, and the hourly MW.
RUNS = {-18: (0, [10, 11, 12, 13]), -6: (0, [20, 21, 22, 23]), 1: (2, [32])}
ROWS = [(run, first + n, mw) for run, (first, all_) in RUNS.items() for n, mw in enumerate(all_)]


def at(hours):
    return iso_time(MIDNIGHT + hours * HOUR)


def rows(runs):
    issued, times = ((seconds - MIDNIGHT) / HOUR for seconds in (runs.issued, runs.times))
    return list(zip(issued, times, runs.forecast, strict=True))


def table(rows):
    return [
        "issued,timestamp,forecast_mw",
        *(f"{at(run)},{at(hour)},{mw}" for run, hour, mw in rows),
    ]


@pytest.fixture
def folder(write):
    def folder(name, runs=RUNS):
        for run, (first, values) in runs.items():
            lines = [f"{at(first + n)},{mw}" for n, mw in enumerate(values)]
            year, month, day, hour = at(run)[:13].replace("T", "-").split("-")
            path = write(
                ["time,forecast_mw", *lines], "runs/" + name.format(year, month, day, hour)
            )
        return path.parent

    return folder


@pytest.mark.parametrize(("lead", "seconds"), [(None, None), ("0h", 0), ("12h", 12 * HOUR)])
def test_a_table_gives_all_its_runs_whatever_the_lead(write, read_path, lead, seconds):
    path = write(table(ROWS[::-1]))
    for found in (read_path(path, lead=lead), read_forecasts(Source(path, lead=lead))):
        assert (rows(found.runs), found.lead_seconds) == (ROWS, seconds)
    assert found.forecast.tolist() == ([10, 11, 12, 13] if seconds else [20, 21, 32, 23])


@pytest.mark.parametrize(
    "name",
    ["wf2_{}{}{}T{}00Z.csv", "{}{}{}{}.csv", "fc {}-{}-{}_{}-00-00 v2.csv", "{}{}{}_{}z_48h.csv"],
)
def test_a_file_for_each_run_and_the_settings_that_check_prints(folder, read_path, name):
    with pytest.raises(ReadingsError, match=r'`issued` .* to "file"'):
        read_path(path := folder(name))
    readings = read_path(path, issued="file")
    assert rows(readings.runs) == ROWS
    [settings] = tomllib.loads(report_json(readings)["settings"])["data"]
    assert settings == {"path": str(path), "forecast": "forecast_mw", "issued": "file"}
    assert rows(examine(sources_from_settings(settings, path), capacity_mw=50).runs) == ROWS
    assert read_path(path, lead="12h").report.sums == {"forecast": 46}
    assert any("needs no setting in a cluster with `outlook`" in w for w in readings.warnings)


@pytest.mark.parametrize("name", ["farm.csv", "farm.runs.csv"])
def test_a_caller_that_uses_all_runs_is_not_warned_that_one_was_chosen(write, read_path, name):
    write(["name,capacity_mw", "farm,50"], "sites.csv")
    header, *lines = table(ROWS)
    write(["timestamp,actual_mw", *(f"{at(hour)},5" for hour in range(4))])
    path = write([f"{header},actual_mw", *(f"{line},5" for line in lines)], name)
    for warnings in (read_path(path).warnings, read_set(path.parent).warnings):
        [chosen] = [text for text in warnings if f"{name}: periods have several forecast" in text]
        others = [text for text in warnings if text != chosen]
        assert relevant(warnings, uses_runs=False) == list(warnings)
        assert relevant(warnings, uses_runs=True) == others
    assert relevant([f"{name} repeats: {chosen}"], uses_runs=True)


def test_a_name_that_says_where_the_rows_begin_is_no_issue_time(folder, read_path):
    path = folder("{}{}{}T{}00.csv", {0: (0, [1, 2, 3]), 3: (3, [4, 5, 6])})
    readings = read_path(path)
    assert readings.runs is None and "issued" not in report_json(readings)["settings"]
    assert len(read_path(path, issued="file").runs) == 6


def test_a_name_with_no_time_or_with_two_is_refused_when_it_should_have_one(write, read_path):
    for name in ("latest.csv", "202406150000-202406160000.csv", "20241315T0000.csv"):
        path = write(["time,forecast_mw", f"{at(0)},1", f"{at(1)},2"], name)
        assert read_path(path).runs is None
        with pytest.raises(ReadingsError, match="name doesn't hold one time"):
            read_path(path, issued="file")


def test_no_runs_without_issue_times_or_where_rows_were_only_saved_later(read):
    assert read(["time,forecast_mw", f"{at(0)},1", f"{at(1)},2"]).runs is None
    saved = [f"{at(hour)},1,2,{at(hour + 30)}" for hour in range(4)]
    assert read(["time,actual_mw,forecast_mw,updated", *saved]).runs is None


def test_each_run_is_averaged_or_spread_to_the_step(read):
    quarters = [(-1, n / 4, n) for n in range(8)] + [(0, n / 4, 8) for n in range(3, 8)]
    assert rows(read(table(quarters)).runs) == [(-1, 0, 1.5), (-1, 1, 5.5), (0, 1, 8)]
    assert rows(read(table(ROWS), step=1800).runs) == [
        (run, hour + half, mw) for run, hour, mw in ROWS for half in (0, 0.5)
    ]


def test_each_run_ends_with_its_last_whole_period(read):
    quarters = [(-2, n / 4, 5) for n in range(7)] + [(-1, n / 4, 6) for n in range(11)]
    assert rows(read(table(quarters)).runs) == [(-2, 0, 5), (-1, 0, 6), (-1, 1, 6)]


def test_turbines_are_added_up_in_each_run(read):
    lines = [f"{line},{name}" for line in table(ROWS)[1:] for name in "AB"]
    found = read([f"{table([])[0]},turbine", *lines[1:]], sum_over="turbine")
    assert rows(found.runs) == [(run, hour, 2 * mw) for run, hour, mw in ROWS[1:]]


def test_impossible_and_contradicting_rows_of_a_run_are_left_out(read):
    in_kw = [(-30, hour, mw) for hour, mw in enumerate([9000, 8000, 7000, 20])]
    readings = read(table([*ROWS, *in_kw, (-18, 0, 99), (-18, 1, 11)]), capacity=100)
    assert rows(readings.runs) == ROWS[1:]
    assert any(w.startswith("5 rows of the forecast runs can't") for w in readings.warnings)


def test_a_database_gives_its_runs_and_each_new_one(tmp_path):
    def insert(rows):
        with closing(sqlite3.connect(tmp_path / "runs.db")) as db, db:
            db.execute("CREATE TABLE IF NOT EXISTS runs (issued, time, forecast_mw)")
            db.executemany(
                "INSERT INTO runs VALUES (?, ?, ?)", [(at(r), at(h), m) for r, h, m in rows]
            )

    query = "SELECT * FROM runs WHERE time >= :since"
    sources, cache = [Source(tmp_path / "m", url="sqlite:///runs.db", query=query)], ReadingsCache()
    for count, new in ((8, ROWS[:8]), (9, ROWS[8:])):
        insert(new)
        cache.poll(sources)
        assert rows(examine(sources, capacity_mw=50, cache=cache).runs) == ROWS[:count]
