"""A growing file, read on from near its end, gives what a fresh read does."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from windmesh.readings.combine import appended, gather
from windmesh.readings.combine.farm import examine
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

# The clocks go back at 01:00 UTC on 27 October, which is row BACK.
BACK = 1203
START = datetime(2024, 10, 27, 1, tzinfo=UTC) - timedelta(hours=BACK)


def at(n):
    return START + timedelta(hours=n)


def iso(n):
    return f"{at(n):%Y-%m-%dT%H:%MZ}"


def mw(n):
    return round(random.Random(n).uniform(1, 40), 2)


def local(n):
    return f"{at(n).astimezone(ZoneInfo('Europe/Berlin')):%d/%m/%Y %H:%M}"


SHAPES = {
    "local": (
        "time;actual_mw;forecast_mw;curtailed",
        lambda n: [f"{local(n)};{mw(n) if n % 50 else '?!'};{mw(-n)};{int(n % 7 == 0)}"],
        {"timezone": "Europe/Berlin"},
    ),
    "turbines": (
        "time,turbine,actual_mw,forecast_mw",
        lambda n: [f"{iso(n)},T{t},{mw(n + t)},{mw(-n - t)}" for t in (1, 2)],
        {"sum_over": "turbine"},
    ),
    "counter": (
        "time,Energy (MWh),forecast_mw",
        lambda n: [f"{iso(n)},{40 * n + mw(n):.2f},{mw(-n)}"],
        {},
    ),
    "runs": (
        "issued,time,forecast_mw",
        lambda n: [f"{iso(n)},{iso(n + lead)},{mw(9 * n + lead)}" for lead in (1, 2)],
        {},
    ),
}


@pytest.fixture
def farm(tmp_path, monkeypatch):
    """Writes the lines and reads them both ways. Returns the share of them that was parsed."""
    path, cache, parsed, read_table = tmp_path / "f.csv", ReadingsCache(), [], gather.read_table

    def counting(table, *arguments):
        parsed.append(sum(1 for _ in table.rows()))
        return read_table(table, *arguments)

    def found(settings, cache):
        try:
            readings = examine([Source(path, **settings)], capacity_mw=100, cache=cache)
        except ReadingsError as error:
            return str(error)
        report, runs = readings.report, readings.runs
        return (
            (readings.series.times.tolist(), readings.series.power.tolist()),
            runs and (runs.issued.tolist(), runs.times.tolist(), runs.forecast.tolist()),
            (report.rows, report.first, report.last, report.sums, report.files, report.sources),
            sorted(readings.warnings),
            sorted((o.reason, o.spans()) for o in report.omissions),
        )

    def farm(lines, end="\n", **settings):
        path.write_bytes((end.join(lines) + end).encode())
        fresh = found(settings, None)
        parsed.clear()
        with monkeypatch.context() as patch:
            patch.setattr(gather, "read_table", counting)
            patch.setattr(appended, "read_table", counting)
            assert found(settings, cache) == fresh
        return max(parsed) / len(lines)

    return farm


def table(shape, count):
    header, rows, _ = SHAPES[shape]
    return [header, *(line for n in range(count) for line in rows(n))]


@pytest.mark.parametrize("shape", SHAPES)
def test_rows_are_added_through_a_clock_change(farm, shape):
    lines, per_hour = table(shape, BACK + 30), len(SHAPES[shape][1](0))
    counts = [1 + per_hour * (BACK + n) for n in (-2, 0, 1, 2, 30)]
    first, *later = (farm(lines[:count], "\r\n", **SHAPES[shape][2]) for count in counts)
    assert first == 1 and max(later) < 0.5


@pytest.mark.parametrize("row", [1, 200, 850, 950, 1050, 1099, 1101, 1195])
def test_a_change_anywhere_is_noticed(farm, row):
    lines = table("turbines", 600)
    farm(lines, sum_over="turbine")
    lines[row] = lines[row][:-1] + str((int(lines[row][-1]) + 1) % 10)
    share = farm(lines, sum_over="turbine")
    assert share == 1 if row < 1000 else row < 1195 or share < 0.5


def test_actuals_fill_in_the_rows_of_coming_periods(farm):
    def lines(now):
        rows = (f"{iso(n)},{mw(n) if n < now else ''},{mw(-n)}" for n in range(now + 150))
        return ["time,actual_mw,forecast_mw", *rows]

    assert [farm(lines(now)) < 0.5 for now in (1500, 1501, 1520, 1490)] == [False, True, True, True]


@pytest.mark.parametrize(
    "added",
    [
        [f"{iso(600)},T3,1.5,1.5"],
        [f"{iso(5)},T1,1.5,1.5"],
        [f'{iso(600)},T1,"1,5",1.5'],
        ["time,turbine,forecast_mw,actual_mw"],
        [f"{iso(600)},T1,1.5,1.5,7"],
        [f"{iso(600 + n / 4)},T{t},{mw(n)},{mw(t)}" for n in range(9) for t in (1, 2)],
    ],
    ids=["a turbine", "a repeat", "a comma", "a header", "a cell", "a step"],
)
def test_rows_that_change_how_the_whole_is_read(farm, added):
    lines = table("turbines", 600)
    assert farm(lines, sum_over="turbine") == 1
    farm(lines + added, sum_over="turbine")
    farm(lines, sum_over="turbine")
