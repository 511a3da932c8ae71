"""One hourly series, written as different owners' systems would export it.

`write_form(name, series, folder)` writes the files and returns the text of their [[data]] tables,
with paths relative to the folder. Every form reads back to the series within rounding error.
"""

import json
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import openpyxl
import xlwt


def write_form(name, series, folder):
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        (datetime.fromtimestamp(time, UTC), actual, forecast)
        for time, (actual, forecast) in zip(
            series.times.tolist(), series.power.tolist(), strict=True
        )
    ]
    return "\n".join(
        "[[data]]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
        for table in FORMS[name](rows, folder)
    )


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(v)}" for key, v in value.items()) + " }"
    return json.dumps(value)


def _local(time, zone, minutes=0):
    return (time + timedelta(minutes=minutes)).astimezone(ZoneInfo(zone)).replace(tzinfo=None)


def _write(path, lines, encoding="utf-8", end="\n"):
    path.write_bytes("".join(line + end for line in lines).encode(encoding))


def plain(rows, folder):
    lines = [f"{t:%Y-%m-%dT%H:%M:%SZ},{a!r},{f!r}" for t, a, f in rows]
    _write(folder / "plain.csv", ["timestamp,actual_mw,forecast_mw", *lines])
    return [{"path": "plain.csv"}]


def german(rows, folder):
    """A code page, a title, a row of units, kW with thousands marks, local time and a total."""

    def kw(mw):
        return f"{mw * 1000:,.8f}".translate(str.maketrans(".,", ",."))

    lines = [f"{_local(t, 'Europe/Berlin'):%d.%m.%Y;%H:%M};{kw(a)};{kw(f)}" for t, a, f in rows]
    head = ["Windpark Süd", "", "Datum;Uhrzeit;Einspeisung;Prognose", ";;kW;kW"]
    _write(folder / "süd.csv", [*head, *lines, "Summe;;1,0;1,0"], "cp1252", "\r\n")
    return [{"path": "süd.csv", "timezone": "Europe/Berlin", "stamp": "start"}]


def american(rows, folder):
    """UTF-16 with tabs, month first, a 12-hour clock, stamped at the end, newest row first."""
    lines = [
        f"{_local(t, 'America/Chicago', 60):%m/%d/%Y %I:%M %p}\t{f!r}\t{a!r}" for t, a, f in rows
    ]
    head = "Interval Ending\tForecast (MW)\tMetered (MW)"
    _write(folder / "export.txt", [head, *reversed(lines)], "utf-16", "\r\n")
    return [{"path": "export.txt", "timezone": "America/Chicago", "date_order": "mdy"}]


def meter_and_vendor(rows, folder):
    """Monthly files of quarter-hourly energy, and an hourly forecast with offsets in another."""
    (folder / "meter").mkdir(exist_ok=True)
    for month, group in groupby(rows, lambda row: f"{row[0]:%Y-%m}"):
        lines = [
            f"{_local(t, 'Europe/Dublin', minutes):%d %b %Y %H:%M},{a * share * 250:.9f}"
            for t, a, _ in group
            for minutes, share in ((0, 0.98), (15, 1.02), (30, 1.01), (45, 0.99))
        ]
        _write(folder / "meter" / f"{month}.csv", ["Time,Export", *lines])
    lines = [f"{t.astimezone(ZoneInfo('Asia/Kolkata')).isoformat()},{f!r}" for t, _, f in rows]
    _write(folder / "vendor.csv", ["valid_time,forecast_mw", *lines])
    meter = {"path": "meter/*.csv", "timezone": "Europe/Dublin", "actual": "Export", "unit": "kWh"}
    return [meter | {"stamp": "start"}, {"path": "vendor.csv", "stamp": "start"}]


def long_table(rows, folder):
    """Two farms and both series in one column, with Unix times."""
    lines = [
        f"{farm}|{kind}|{t.timestamp():.0f}|{value * scale!r}"
        for t, a, f in rows
        for farm, scale in (("other", 0.5), ("ours", 1))
        for kind, value in (("actual", a), ("forecast", f))
    ]
    _write(folder / "long.csv", ["farm|series|timestamp|MW", *lines])
    return [
        {
            "path": "long.csv",
            role: "MW",
            "stamp": "start",
            "where": {"farm": "ours", "series": role},
        }
        for role in ("actual", "forecast")
    ]


def settlement(rows, folder):
    """Half-hourly periods counted from local midnight: 46 or 50 on the days the clocks change."""
    lines = []
    for t, a, f in rows:
        midnight = t.astimezone(ZoneInfo("Europe/London")).replace(hour=0, fold=0)
        period = round((t.timestamp() - midnight.timestamp()) / 1800) + 1
        day = f"{midnight.year},{midnight.month},{midnight.day}"
        lines += [f"{day},{period + half},{a!r},{f!r}" for half in (0, 1)]
    _write(folder / "periods.csv", ["Year,Month,Day,Period,Actual MW,Forecast MW", *lines])
    return [{"path": "periods.csv", "timezone": "Europe/London", "interval_minutes": 30}]


def ranges(rows, folder):
    """Quoted ranges that name their zone."""
    lines = [
        f'"{(s := _local(t, "Europe/Brussels")):%d.%m.%Y %H:%M} - '
        f'{s + timedelta(hours=1):%d.%m.%Y %H:%M} (CET/CEST)","n/e","{a!r}","{f!r}"'
        for t, a, f in rows
    ]
    head = '"MTU","Solar - Actual [MW]","Wind - Actual [MW]","Wind - Day-ahead [MW]"'
    _write(folder / "ranges.csv", [head, *lines], "utf-8-sig")
    return [{"path": "ranges.csv"}]


def xlsx(rows, folder):
    """A cover sheet, then a table away from the corner, with dates and times apart."""
    book = openpyxl.Workbook()
    book.active["A1"] = "Monthly report"
    sheet = book.create_sheet("Data")
    sheet.append([])
    sheet.append([None, "Date", "Time", "Actual [MW]", "Forecast [MW]"])
    for t, a, f in rows:
        local = _local(t, "Europe/Madrid")
        sheet.append([None, local.date(), local.time(), a, f])
    book.save(folder / "report.xlsx")
    return [{"path": "report.xlsx", "timezone": "Europe/Madrid", "stamp": "start"}]


def xls(rows, folder):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    stamp = xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm")
    for column, name in enumerate(["Time (UTC)", "Power (kW)", "Forecast (MW)"]):
        sheet.write(0, column, name)
    for row, (t, a, f) in enumerate(rows, 1):
        sheet.write(row, 0, t.replace(tzinfo=None), stamp)
        sheet.write(row, 1, a * 1000)
        sheet.write(row, 2, f)
    book.save(str(folder / "old.xls"))
    return [{"path": "old.xls", "stamp": "start"}]


FORMS = {
    form.__name__: form
    for form in (
        plain,
        german,
        american,
        meter_and_vendor,
        long_table,
        settlement,
        ranges,
        xlsx,
        xls,
    )
}
