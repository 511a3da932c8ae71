"""Encodings, separators, headers, numbers and damage."""

import contextlib
import io
import lzma
import zipfile
from datetime import date, timedelta

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError
from windmesh.readings.text import decode_text

HEAD = "timestamp,actual_mw,forecast_mw"
T0, T1 = "2024-03-25T00:00Z", "2024-03-25T01:00Z"
ROWS = f"{T0},1.5,2\n{T1},-0.25,4\n"
POWER = [[1.5, 2], [-0.25, 4]]


def hourly(cells, separator=";"):
    rows = [[f"2024-03-{1 + i // 24:02}T{i % 24:02}:00Z", c, "1"] for i, c in enumerate(cells)]
    return [separator.join(row) for row in [HEAD.split(","), *rows]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_decoding(encoding, end):
    assert decode_text(f"Süd,€{end}1,2{end}".encode(encoding)) == "Süd,€\n1,2\n"


def test_a_short_file_of_utf8_is_not_taken_for_a_code_page():
    assert decode_text("a;b\n−3,25;10³ kWh µ\n".encode()) == "a;b\n−3,25;10³ kWh µ\n"


def test_another_code_page_is_a_setting(read):
    data = f"время;факт\n{T0};5\n".encode("cp1251")
    assert read(data, encoding="cp1251", actual="ФАКТ", unit="MW").report.sums == {"actual": 5}


@pytest.mark.parametrize(
    "text",
    [
        f"Report\nFrom,2024-03-01\nTo,2024-03-31\nCapacity,10\n\n{HEAD}\n{ROWS}",
        f"Exported,2024-04-01 10:00,version,3\n{HEAD}\n{ROWS}",
        f"# a, comment\n{HEAD}\n# another\n{ROWS}Total,1.25,6\n\nSource: SCADA, v2, 2024, all, 5\n",
        f"{HEAD}\n{ROWS},1.25,6\n",
        f"{HEAD}\n{ROWS}2 rows",
        f"{HEAD}\n{T1},-0.25,4\n,,\n{HEAD}\n{T0},1.5,2",
        f"TIME,Actual,Forecast\n,MW,MW\n{ROWS}",
        f"TIME,Actual,Forecast\nUTC,[MW],[MW]\n{ROWS}",
        f",Actual,Forecast\nTime,MW,MW\n{ROWS}",
        f'Time,"Actual\n(MW)","Forecast\n(MW)"\n{ROWS}',
        f"Time,ActivePowerMW,DayAheadMW,Wind speed,Reactive power\n{ROWS}",
        f"Time,Actual kW,Forecast GW\n{T0},1500,0.002\n{T1},-250,0.004\n",
        f"sep=;\n{HEAD}\n{ROWS}".replace(",", ";"),
        f"{HEAD}\n{ROWS}".replace(",", " | "),
        f"{HEAD}\n{ROWS}".replace(",", "   "),
        "".join(f'"{line}"\n' for line in f"{HEAD}\n{ROWS}".splitlines()),
        f'{HEAD}\n{T0},"1,5",2\n{T1},"-0,25",4\n',
        f'{HEAD},note\n{T0},1.5,2,"two\nlines"\n{T1},-0.25,4,5" of snow\n',
    ],
)
def test_layouts(read, text):
    readings = read(text)
    assert readings.series.power.tolist() == POWER
    assert readings.warnings == ()


def test_a_header_may_hold_numbers(read):
    assert (
        read(f"time,101,102\n{ROWS}", actual="101", forecast="102", unit="MW").series.power.tolist()
        == POWER
    )


def test_a_damaged_time_in_the_first_row_does_not_hide_the_header(read):
    rows = hourly(map(str, range(30)))
    rows[1] = "start;1;1"
    assert "(line 2): the time can't be read" in read(rows).warnings[0]


def test_columns_by_number_need_no_header(read):
    assert read(ROWS, actual="2", forecast="3", unit="MW").series.power.tolist() == POWER


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "12"], [1234.5, 12]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1.234", "0,5"], [1234, 0.5]),
        (["1.234", "0.500"], [1.234, 0.5]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["1 234,5", "1\u202f234,5", "1'234,5"], [1234.5] * 3),
        (["−0.5", "(0.5)", "0.5-", "+5E-1", "１２"], [-0.5, -0.5, -0.5, 0.5, 12]),
        (["1.5 MW", " 2 "], [1.5, 2]),
        (["1,000", *map(str, range(1, 11))], [1000, *range(1, 11)]),
        (["1", "-", "n/e", "N/A", "NaN", "#N/A", "null", "", "--", "2"], [1, 2]),
    ],
)
def test_numbers(read, cells, values):
    assert read(hourly(cells)).series.actual.tolist() == values


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_could_be_either_is_asked_about(read, refusal, mark):
    assert "`decimal`" in refusal(hourly([f"1{mark}234", f"3{mark}732"])).public
    assert read(hourly([f"1{mark}234", f"37{mark}320"])).series.actual.tolist() == [1.234, 37.32]
    text = hourly([f"1{mark}234", "987"])
    assert "`decimal`" in refusal(text).public
    assert read(text, decimal=mark).series.actual[0] == 1.234
    assert read(text, decimal=".,".replace(mark, "")).series.actual[0] == 1234


@pytest.mark.parametrize("cell", ["inf", "1_000", "about 5", "1.2.3", "5 kV", "1e999", "12%"])
def test_a_damaged_number_is_reported_and_never_read(read, refusal, cell):
    readings = read(hourly([cell, *map(str, range(30))]))
    assert readings.series.actual.tolist() == list(range(30))
    assert "(line 2): `actual` is not a finite number" in readings.warnings[0]
    error = refusal(hourly([cell, "7"]))
    assert cell in str(error) and cell not in error.public


def test_the_owners_own_marks_for_missing(read):
    text = hourly(["-999,0", "fault", "3,5"])
    assert read(text, missing=("-999", "Fault")).series.actual.tolist() == [3.5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (f"{HEAD}\n", "no row"),
        (f"{HEAD}\n{T0},77,2\n" + ",77,2\n" * 3, "line 3: the time can't be read"),
        (f"{HEAD}\n{T0},77,25,2\n", "more cells than the header"),
        (f'{HEAD},note\n{T0},77,2,"oops\n{T1},77,2,\n', "quotation mark"),
        (f"{HEAD}\n{T0},77,2\ntimestamp,forecast_mw,actual_mw\n{T1},77,2\n", "second header"),
        (f"{HEAD}\n{T0},77,2\n{T1},7", "cut short"),
        (f"{HEAD}\n{T0},77,2\n2024-03-2", "cut short"),
        (f'{HEAD}\n{T0},77,"2.', "cut short"),
        ("7," * 600_000, "over a megabyte"),
        ("\n".join(line + ".250" for line in hourly(["77"] * 30))[:-2], "cut short"),
        (f"time,Actual A,Actual B\n{T0},77,2\n", "more than one column could be `actual`"),
        (f"time,actual,actual\n{T0},77,2\n", "more than one column could be `actual`"),
        (f"time,MW\n{T0},77\n", "`actual` (--actual) or `forecast`"),
        (f"{T0},77,77\n", "no column is recognised"),
        ("actual,forecast\n77,77\n77,77\n", "no date and time"),
        (hourly(["77.5", "77,5"]), "decimal point and others a decimal comma"),
        (f"{HEAD}\n{T0},77,2\n{T0},78,2\n", "line 3: line 2 has the same time"),
        (lzma.compress(ROWS.encode()), "compressed"),
        ("<html><table>77", "HTML"),
        (bytes(range(256)), "not text"),
        (workbook(a=[[T0, 77]])[:-100], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (f"{HEAD}\n{ROWS}".encode("utf-16")[:-1], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and value[-1:].isalpha() else "",
)
def test_refusals_name_the_cause_and_keep_readings_private(refusal, content, cause):
    error = refusal(content)
    assert cause in error.public
    assert "77" not in error.public


def test_a_sheet_is_chosen_only_if_it_is_the_only_table(read, refusal):
    tables = {name: [HEAD.split(","), [T0, value, 2]] for name, value in (("A", 1.234), ("B", 5))}
    assert "`sheet`" in refusal(workbook(**tables)).public
    assert read(workbook(**tables), sheet="a").series.actual.tolist() == [1.234]
    assert "'A', 'B'" in str(refusal(workbook(**tables), sheet="C"))


def test_a_workbooks_own_numbers_are_not_subject_to_the_decimal_mark(read):
    data = workbook(A=[HEAD.split(","), [T0, 1.234, "2,5"]])
    assert read(data, decimal=",").series.power.tolist() == [[1.234, 2.5]]


def test_twenty_four_oclock_in_a_workbook(read):
    rows = [[date(2024, 3, 25), timedelta(hours=hour), hour, 1] for hour in range(1, 25)]
    readings = read(
        workbook(A=[["Date", "Time", "actual_mw", "forecast_mw"], *rows]), timezone="UTC"
    )
    assert (readings.series.times % 86400 // 3600).tolist() == list(range(24))


def test_size_limits(refusal, monkeypatch):
    far_corner = workbook(A=[HEAD.split(","), *[[]] * 2000, {"XFD": 1}])
    assert "16,384 columns" in refusal(far_corner).public
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert "has 3 lines" in refusal(f"{HEAD}\n{ROWS}").public
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    assert "has 2 MB" in refusal(bytes(2 * 10**6)).public
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(3 * 10**6))
    assert "unpacks to 3 MB" in refusal(packed.getvalue()).public


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 130), st.text('0129,;.:-"\n Ze', max_size=3)), max_size=5))
def test_damage_gives_a_reading_or_a_clear_error(read, edits):
    text = "\n".join(hourly(["1.5", "2.5", "3.5", "4.5"], ","))
    for place, replacement in edits:
        text = text[:place] + replacement + text[place + 1 :]
    with contextlib.suppress(ReadingsError):
        times = read(text.encode(), capacity=10).series.times.tolist()
        assert times == sorted(set(times))
