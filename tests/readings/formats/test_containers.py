"""Archives, Parquet, and the calendars and sizes of workbooks."""

import gzip
import io
import sys
import zipfile
from datetime import UTC, date, datetime, timedelta

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import xlwt
from openpyxl.styles import PatternFill
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from windmesh.data.series import iso_time
from windmesh.readings import limits
from windmesh.readings.errors import ReadingsError
from windmesh_cli.owner.check_report import report_lines

HEAD = ["timestamp", "actual_mw", "forecast_mw"]
POOLS = []  # one must outlive all that was allocated from it


def day(number):
    lines = [",".join(HEAD), *(f"2024-06-{number}T0{hour}:00Z,{hour},2" for hour in range(3))]
    return "".join(f"{line}\n" for line in lines).encode()


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def saved(book):
    book.save(data := io.BytesIO())
    return data.getvalue()


def span(readings):
    report = readings.report
    return report.rows, iso_time(report.first)[:13], iso_time(report.last)[:13]


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(day(14)) + gzip.compress(day(15)),
        zipped({"a.csv": day(14), "x/b.CSV": day(15), "README.txt": "hi", "__MACOSX/._a.csv": "?"}),
        zipped({"a.zip": zipped({"a.csv": day(14)}), "b.csv.gz": gzip.compress(day(15))}),
        zipped({"./a.csv": day(14), "./x/b.csv": day(15), "./.hidden.csv": day(16)}),
        gzip.compress(zipped({"a.csv": day(14), "b.csv": day(15)})),
    ],
    ids=["gzip", "zip", "nested", "dots", "zip in gzip"],
)
def test_archives(read, data):
    assert span(read(data)) == (6, "2024-06-14T00", "2024-06-15T02")


def test_a_folder_may_mix_them(write, read_path):
    write(gzip.compress(day(13)), "all/a.csv.gz")
    write(zipped({"photo.png": "", "notes.pdf": ""}), "all/other.zip")
    readings = read_path(write(day(15), "all/b.csv").parent)
    assert span(readings) == (6, "2024-06-13T00", "2024-06-15T02")
    assert "other.zip: the archive holds no table" in readings.warnings[0]


def test_logs_beside_the_readings_are_passed_over_but_not_odd_readings(read, refusal):
    log = "Start,Code,Message\n2024-06-14T00:07Z,12,Yaw\n2024-06-14T01:09Z,13,Stop\n"
    others = {"b.csv": log, "site_static.csv": "Name,Rated (kW)\nT1,2000\n", "c.json": '{"a": 1}'}
    readings = read(zipped({"a.csv": day(14), **others}))
    assert readings.report.rows == 3
    assert [*readings.warnings] == [
        "farm.csv/b.csv (and 2 more files): it holds no readings, and was passed over."
    ]
    renamed = day(15).replace(b"actual_mw,forecast_mw", b"Status,P")
    assert "b.csv: no column" in refusal(zipped({"a.csv": day(14), "b.csv": renamed})).public
    assert "no column is recognised" in refusal(log).public


def test_tables_in_subfolders(write, read_path, tmp_path):
    write(day(14), "2024/a.csv")
    with pytest.raises(ReadingsError, match=r"in subfolders.*/\*\*/\*\.csv"):
        read_path(tmp_path)
    write(day(15), "b.csv")
    assert "subfolders were not read" in read_path(tmp_path).warnings[0]
    readings = read_path(tmp_path / "**" / "*.csv")
    assert (readings.report.rows, readings.warnings) == (6, ())


def test_a_flaw_that_many_files_share_is_told_once(write, read_path):
    for n in range(30):
        times = [iso_time(1_718_000_000 // 3600 * 3600 + 3600 * (3 * n + h)) for h in range(3)]
        lines = [
            f"{time},{mw},2" for time, mw in zip(times, (1, 999, -90 * (n == 29)), strict=True)
        ]
        folder = write(["time,actual_mw,forecast_mw", *lines], f"runs/{n:02}.csv").parent
    readings = read_path(folder, capacity=500)
    (over, below), [stamp] = readings.warnings, readings.open_points
    assert over.startswith("00.csv: left out 1 row (line 3), and 29 in 29 more files: `actual`")
    assert below.startswith("29.csv") and stamp.startswith("00.csv (and 29 more files): nothing")
    assert len(report_lines(readings, 500)) < 60


@pytest.mark.parametrize("name", ["a.gz", "a.zip"])
def test_a_half_written_archive(write, read_path, name):
    data = gzip.compress(day(14)) if name == "a.gz" else zipped({"a.csv": day(14)})
    with pytest.raises(ReadingsError, match="archive is damaged or half written"):
        read_path(write(data[:-30], name))


def test_the_limit_holds_once_unpacked(refusal, write, read_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    big, half = bytes(2 * 10**5), day(14) + b"\n" * 60_000
    for data in (
        gzip.compress(big),
        gzip.compress(big) + gzip.compress(b""),  # whose trailer says 0
        zipped({"a.csv": big}),
        zipped({"a.csv": half, "b.csv": half}),
        zipped({"a.zip": zipped({"a.csv": half}), "b.gz": gzip.compress(half)}),
    ):
        assert "unpacks to" in refusal(data).public
    paths = [write(gzip.compress(half), f"many/{name}.gz") for name in "ab"]
    with pytest.raises(ReadingsError, match="unpack to"):
        read_path(paths[0].parent)


def parquet(options=None, **columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), data := io.BytesIO(), **options or {})
    return data.getvalue()


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_parquet(read, zone):
    times = [datetime(2024, 6, 14, hour, tzinfo=UTC) for hour in range(3)]
    data = parquet(
        time=pyarrow.array(times, pyarrow.timestamp("ns", zone)),
        actual_mw=pyarrow.array([1.234, None, 2.345], pyarrow.float32()),
        forecast_mw=[1, 2, 3],
        tags=[[1], [2], []],
    )
    readings = read(data, timezone=None if zone else "UTC")
    assert span(readings) == (3, "2024-06-14T00", "2024-06-14T02")
    assert readings.series.power.tolist() == [[1.234, 1], [2.345, 3]]


def test_parquet_from_spark_states_no_zone(read, refusal):
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    data = parquet(options, time=[datetime(2024, 6, 14, h) for h in range(3)], actual_mw=[1, 2, 3])
    assert "`timezone`" in refusal(data).public
    assert span(read(data, timezone="UTC")) == span(read(day(14)))
    assert span(read(data, timezone="Asia/Tokyo"))[1] == "2024-06-13T15"


def test_a_long_text_that_parquet_stores_once_is_not_copied_for_each_row(read):
    count, text = 2000, "x" * 500_000
    notes = pyarrow.DictionaryArray.from_arrays([0] * count, [text])
    times = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(count)]
    lists = pyarrow.ListArray.from_arrays(range(count + 1), notes)
    data = parquet({"store_schema": False}, time=times, actual_mw=range(count), a=notes, b=lists)
    usual = pyarrow.default_memory_pool()
    pyarrow.set_memory_pool(pool := pyarrow.proxy_memory_pool(usual))
    POOLS.append(pool)
    try:
        assert read(data).report.rows == count
    finally:
        pyarrow.set_memory_pool(usual)
    assert len(text) < pool.max_memory() < 50 * len(text)


def test_parquet_that_cannot_be_read(refusal, monkeypatch):
    data = parquet(time=["2024-06-14T00:00Z"] * 3, actual_mw=[1] * 3)
    assert "damaged" in refusal(data[:-20]).public
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert "3 rows" in refusal(data).public
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "windmesh[parquet]" in refusal(data).public


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp932", "風力発電実績"),
        ("cp1251", "факт"),
        ("gbk", "实际功率"),
        ("cp1250", "Moc całkowita"),
    ],
)
def test_garbled_headers_suggest_a_code_page(read, refusal, encoding, name):
    data = f"time,{name}\n2024-06-14T00:00Z,5\n".encode(encoding)
    assert "`encoding`" in refusal(data, actual=name).public
    assert read(data, actual=name, encoding=encoding, unit="MW").report.sums == {"actual": 5}


def test_western_headers_are_not_called_garbled(refusal):
    assert (
        "`encoding`" not in refusal("time,Süd (°)\n2024-06-14T00:00Z,5\n".encode("cp1252")).public
    )


def test_workbooks_that_count_from_1904(read):
    days = (date(2024, 6, 1) - date(1904, 1, 1)).days
    numbers, clocks, old = openpyxl.Workbook(), openpyxl.Workbook(), xlwt.Workbook()
    numbers.epoch = clocks.epoch = CALENDAR_MAC_1904
    old.dates_1904, sheet = True, old.add_sheet("a")
    clocks.active.append(["date", "time", *HEAD[1:]])
    for hour, row in enumerate([HEAD, *([days + hour / 24, hour, 1] for hour in range(24))]):
        numbers.active.append(row)
        for column, value in enumerate(row):
            sheet.write(hour, column, value)
        if hour:
            clocks.active.append([date(2024, 6, 1), timedelta(hours=hour), hour, 1])
            clocks.active.cell(hour + 1, 2).number_format = "h:mm"
    for book in (numbers, clocks, old):
        assert span(read(saved(book), timezone="UTC")) == (24, "2024-06-01T00", "2024-06-01T23")


def test_formatting_on_empty_cells_is_not_size(read):
    book = openpyxl.Workbook()
    book.active.append(HEAD)
    book.active.append(["2024-06-14T00:00Z", 1, 2])
    book.active["XFD5000"].fill = PatternFill("solid", fgColor="FF0000")
    book.active.row_dimensions[1_048_576].height = 13
    assert span(read(saved(book))) == (1, "2024-06-14T00", "2024-06-14T00")
