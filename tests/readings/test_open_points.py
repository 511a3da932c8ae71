"""What a file doesn't prove stops the farm, and what it does prove is read right."""

import json
import tomllib

import pytest
from click.testing import CliRunner

from tests.readings.formats.test_documents import document, series
from tests.readings.fuzz import opendocument, opendocument_content
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time, parse_time
from windmesh.readings.combine.farm import read_forecasts, read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.sets import read_set
from windmesh.readings.source import Source
from windmesh_cli.main import cli

MIDNIGHT = parse_time("2025-02-17")
WIND = [7, 12, 9, 15, 4, 11, 8, 13]


def at(minutes):
    return iso_time(MIDNIGHT + 60 * minutes)


def table(header, *columns, minutes=60):
    rows = enumerate(zip(*columns, strict=True))
    return [header, *(",".join(map(str, [at(n * minutes), *cells])) for n, cells in rows)]


def spans(header, *rows):
    return [
        header,
        *(",".join([at(start), at(end), *map(str, rest)]) for start, end, *rest in rows),
    ]


@pytest.mark.parametrize(
    ("header", "is_open"),
    [
        ("timestamp,actual_mw,forecast_mw", False),
        ("Timestamp,Actual_MW,Forecast_MW", False),
        ("Interval start,Actual (MW),Forecast (MW)", False),
        ("time,actual_mw,forecast_mw", True),
        ("timestamp,actual_mw,Forecast (MW)", True),
    ],
)
def test_a_farm_releases_nothing_until_start_or_end_is_known(write, header, is_open):
    path = write(table(header, WIND, WIND))
    report = json.loads(CliRunner().invoke(cli, ["check", str(path), "--json"]).stdout)
    assert (report["first"], bool(report["open"])) == (at(0), is_open)
    assert "stamp" not in tomllib.loads(report["settings"])["data"][0]
    if is_open:
        with pytest.raises(ReadingsError, match="`stamp`"):
            read_readings([Source(path)], capacity_mw=20)
        assert "taken as starts" in read_forecasts(Source(path)).warnings[0]
    stamp = "end" if is_open else None
    times = read_readings([Source(path, stamp=stamp)], capacity_mw=20).series.times
    assert iso_time(times[0]) == at(-60 if is_open else 0)


def test_a_stamp_that_contradicts_the_header_needs_its_column_named(read, refusal):
    lines = table("Interval end,actual_mw", WIND)
    assert "mark the end" in refusal(lines, stamp="start").public
    assert read(lines, stamp="start", time="1").report.first == MIDNIGHT


def test_a_set_that_leaves_a_point_open_names_the_header(write):
    write(["farm,capacity_mw", "a,20"], "sites.csv")
    path = write(table("time,actual_mw,forecast_mw", WIND, WIND), "a.csv")
    with pytest.raises(InputError, match="timestamp,actual_mw,forecast_mw"):
        read_set(path.parent)


def test_all_open_points_are_named_at_once(refusal):
    error = refusal(["Time;Power", "01.02.2025 01:00;1,234", "01.02.2025 02:00;987"])
    for name in ("date_order", "timezone", "unit", "decimal", "stamp"):
        assert f"Set `{name}`" in error.public


def test_shares_of_capacity_with_no_unit(read, refusal):
    lines = table("timestamp,Power,Forecast", [0.5, 0.25], [0.75, 1])
    error = refusal(lines, capacity=80)
    assert 'as those in "pu"' in str(error) and "within 1" not in error.public
    assert read(lines, capacity=80, unit="pu").series.power.tolist() == [[40, 60], [20, 80]]


@pytest.mark.parametrize(
    ("lines", "total"),
    [
        (spans("From,To,Value,Unit", (0, 15, 500, "kWh"), (15, 30, 750, "kWh")), 5),
        (spans("From,To,Value,Einheit", (0, 15, 500, "KWH"), (15, 30, 750, "KWH")), 5),
        (["Meter 7", "kWh", *spans("From,To,Value", (0, 15, 500), (15, 30, 750))], 5),
        (["Capacity (MW): 48", "In kWh", *spans("From,To,Value", (0, 15, 500))], 2),
    ],
)
def test_a_unit_in_a_column_or_a_title(read, refusal, lines, total):
    assert read(lines, actual="Value").report.sums == {"actual": total}
    assert "in kWh, and `unit` says kW" in refusal(lines, actual="Value", unit="kW").public


def test_a_column_of_units_may_change_and_a_rating_is_no_unit(read, refusal):
    lines = table("timestamp,Power,Unit", [900, 1.5], ["kW", "MW"])
    assert read(lines).report.sums == {"actual": 2.4}
    for title in ("Ridge, 48 MW", "Installed capacity in MW"):
        assert "`unit`" in refusal([title, *table("timestamp,Power", WIND)]).public


@pytest.mark.parametrize("mark", [-99.99, -999, -99, -9999])
def test_a_loggers_mark_for_a_gap_is_no_trip(read, mark):
    readings = read(table("timestamp,actual_kw,forecast_mw", [9000, mark, mark, 8000], WIND[:4]))
    assert readings.series.actual.tolist() == [9, 8] and "mark for a gap" in readings.warnings[0]


def test_an_idle_farms_draw_may_pass_through_such_a_value(read):
    draw = [900, -85, -99, -99, -104, -120]
    assert len(read(table("timestamp,actual_kw,forecast_mw", draw, WIND[:6])).series) == 6


def test_rows_cover_their_own_start_and_end(write):
    rows = [(0, 60, 10), (60, 240, 20), (240, 269, 30), (269, 270, 90), (270, 300, 12)]
    found = read_forecasts(Source(write(spans("Start,End,Forecast (MW)", *rows))))
    assert found.forecast.tolist() == pytest.approx([10, 20, 20, 20, 22])


@pytest.mark.parametrize("first_hour", [0, 1])
def test_a_days_total_among_its_hours_is_left_out(read, first_hour):
    hours = [(60 * n, 60 * n + 60, 2000) for n in range(first_hour, 24)]
    readings = read(spans("Begin,End,Production (kWh)", (0, 1440, 48000), *hours))
    assert readings.report.sums == {"actual": 2 * len(hours)}


def test_a_long_table_that_begins_with_one_midnight(read):
    rows = [f"{at(10 * n)},0,T{turbine},5" for n in range(6) for turbine in range(200)]
    readings = read(["Time,Hour,Turbine,Power (kW)", *rows], sum_over="Turbine")
    assert (readings.report.rows, readings.report.sums) == (6, {"actual": pytest.approx(6)})


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_new_files_first_row_is_as_long_as_those_before(write, stamp):
    header, *rows = table("time,actual_mwh,forecast_mw", [1, 3] * 4 + [2], [1] * 9, minutes=15)
    folder = write([header, *rows[:-1]], "days/a.csv").parent
    write([header, rows[-1]], "days/b.csv")
    readings = read_readings([Source(folder, stamp=stamp)], capacity_mw=20)
    assert readings.series.actual.tolist() == (
        [8, 8] if stamp == "start" else [pytest.approx(8), 9]
    )


def test_one_row_alone_is_not_released_as_an_hour(write):
    path = write(table("timestamp,actual_mw,forecast_mw", [5], [6]))
    with pytest.raises(ReadingsError, match="`interval_minutes`"):
        read_readings([Source(path)], capacity_mw=20)


def process(code, mw, identifier="a", revision=1, kind="A69", hours=(0, 4)):
    about = (
        f"<mRID>{identifier}</mRID><revisionNumber>{revision}</revisionNumber>"
        f"<process.processType>{code}</process.processType>"
    )
    return document(about, series({1: mw}, curve="A03", hours=hours), kind=kind)


def test_a_documents_process_tells_forecasts_apart_and_not_its_download(write, read_path):
    write(process("A01", 2), "docs/day.xml")
    folder = write(process("A18", 3, "b"), "docs/current.xml").parent
    for settings in ({}, {"lead": "6h"}):
        with pytest.raises(ReadingsError, match=r"`where`.*processType=A01"):
            read_path(folder, **settings)
    readings = read_path(folder, where={"processType": "A01"})
    assert readings.report.sums == {"forecast": 8} and readings.runs is None


def test_a_later_revision_replaces_a_document_for_the_same_time(write, read_path):
    write(process("A16", 1, revision=9, kind="A73"), "docs/9.xml")
    write(process("A16", 5, revision=1, kind="A73", hours=(4, 6)), "docs/next.xml")
    folder = write(process("A16", 2, revision=10, kind="A73"), "docs/10.xml").parent
    assert read_path(folder).report.sums == {"actual": 4 * 2 + 2 * 5}


def test_a_schedule_of_all_fuels_is_read_only_if_it_is_named(read, refusal):
    data = process("A01", 900, kind="A71")
    assert "`forecast`" in refusal(data).public
    assert read(data, forecast="quantity").report.sums == {"forecast": 3600}


def test_a_point_that_repeats_for_centuries_is_refused_before_it_is_unfolded(refusal):
    data = process("A01", 1).replace(b"2025-05-06T04", b"2190-01-01T00").replace(b"PT60M", b"PT1M")
    assert "repeats its points 86," in refusal(data).public


AUTUMN = [f"2024-10-26T{hour}:00" for hour in (22, 23)] + [f"2024-10-27T0{h}:00" for h in range(3)]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Hour ending", "1 2 2A 3 4"),
        ("Date;Hour ending", "1 2 3A 3B 4"),
        ("Date;Hour", "0 1 2A 2B 3"),
        ("Date;Time", "00:00 01:00 2A:00 2B:00 03:00"),
        ("Date;Hours", "00-01 01-02 02-03 02-03 03-04"),
    ],
)
def test_spellings_of_the_repeated_hour(starts, header, cells):
    found = starts([f"2024-10-27;{cell}" for cell in cells.split()], header, timezone="Europe/Oslo")
    assert found == dict(zip(AUTUMN, range(5), strict=True))


def test_any_other_spelling_takes_a_pattern(starts, refusal):
    cells = [f"klo {hour}.00 / 2.3.25" for hour in (5, 6)]
    lines = ["time;actual_mw", *(f"{cell};1" for cell in cells)]
    assert "`time_format`" in refusal(lines, timezone="UTC").public
    found = starts(cells, timezone="UTC", time_format="klo %H.%M / %d.%m.%y")
    assert list(found) == ["2025-03-02T05:00", "2025-03-02T06:00"]
    assert "Correct `time_format`" in refusal(lines, time_format="%d.%m.%Y").public
    for pattern in ("%Q", "%d %d %Y", "noon", "%d.%m. %H"):
        with pytest.raises(InputError, match="must be a strptime pattern"):
            refusal(lines, time_format=pattern)


@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize("dates", ["epoch", "iso"])
def test_json_as_pandas_writes_it(read, orient, dates):
    keys = [(MIDNIGHT + 3600 * n) * 1000 if dates == "epoch" else at(60 * n) for n in range(2)]
    by_index = {key: {"actual_mw": n, "forecast_mw": 5} for n, key in enumerate(keys)}
    by_column = {name: {k: by_index[k][name] for k in keys} for name in by_index[keys[0]]}
    readings = read(json.dumps(by_index if orient == "index" else by_column))
    assert (readings.report.first, readings.series.power.tolist()) == (MIDNIGHT, [[0, 5], [1, 5]])


def test_a_header_of_three_rows(read):
    head = [",North,North,South", ",Wind,Wind,Wind", ",Generated,Consumed,Generated"]
    lines = [*head, *table("", [1, 2], [0, 0], [5, 6])[1:]]
    assert read(lines, actual="South", unit="MW").report.sums == {"actual": 11}
    assert read(lines, actual="North Wind Generated", unit="MW").report.sums == {"actual": 3}


def test_opendocument(read, refusal):
    rows = [["timestamp", "actual_mw"], [at(0), 1.25], [at(60), 2]]
    row = '<table:table-row table:number-rows-repeated="999999">{}</table:table-row>'
    cell = '<table:table-cell table:number-columns-repeated="999" {}/>'
    padding = row.format(cell.format(""))
    filled = row.format(cell.format('office:value-type="float" office:value="1"'))
    assert read(opendocument(opendocument_content([*rows, padding]))).report.sums == {
        "actual": 3.25
    }
    assert "the limit is" in refusal(opendocument(opendocument_content([*rows, filled]))).public


def test_opendocument_that_repeats_a_long_text(refusal):
    cell = f'<table:table-cell office:value-type="string"><text:p>{"x" * 3000}</text:p>'
    row = f'<table:table-row table:number-rows-repeated="99999">{cell}</table:table-cell>'
    data = opendocument(opendocument_content([row + "</table:table-row>"]))
    assert "repeats too much" in refusal(data).public


def test_hours_across_in_korean(read):
    lines = ["일자," + ",".join(f"{hour}시" for hour in range(1, 25)), "2025-02-17" + ",2" * 24]
    readings = read(lines, timezone="UTC", actual="value", unit="MW")
    assert (readings.report.first, readings.report.sums) == (MIDNIGHT, {"actual": 48})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (["Date,2025-02-17", "Block,Time,Actual (MW)", "1,00:00,5", "2,00:15,6"], "has a date"),
        (json.dumps({"data": [[at(0), 1], [at(60), 2]]}), "not as a pair"),
        (f'show({{"rows": [{{"time": "{at(0)}", "actual_mw": 1}}]}})', "JavaScript call"),
    ],
)
def test_rare_shapes_are_named(refusal, content, words):
    assert words in refusal(content).public


def test_ends_across_the_spring_change_are_not_put_down_to_the_zone(read, refusal):
    clocks = ["01:30", "01:45", "02:00", "03:15", "03:30"]
    lines = ["Zeit;Einspeisung (MW)", *(f"30.03.2025 {c};{WIND[n]}" for n, c in enumerate(clocks))]
    advice = refusal(lines, timezone="Europe/Vienna").public
    assert '(--stamp) to "end"' in advice and "offset" not in advice
    report = read(lines, timezone="Europe/Vienna", stamp="end").report
    assert (iso_time(report.first), report.rows) == ("2025-03-30T00:15:00Z", 5)
