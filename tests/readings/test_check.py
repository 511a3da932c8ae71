import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from windmesh_cli.main import cli

ACTUAL_50HERTZ, FORECAST_50HERTZ = (
    "50hertz_Hochrechnung_2018_03.csv",
    "50hertz_Prognose_2018_03.csv",
)
MARCH = (2972, "2018-02-28T23:00", "2018-03-31T21:45")
EXPORTS = {
    "eirgrid_ROI_2019_Oct.csv": (
        ["Europe/Dublin"],
        (2980, "2019-09-30T23:00", "2019-10-31T23:45", 3586056, 3375756),
    ),
    "bpa_WindGenTotalLoadYTD_2014_dst.csv": (
        ["America/Los_Angeles"],
        (4044, "2014-10-27T07:00", "2014-11-10T07:55", 4722274, 4652823),
    ),
    "bpa_last7days_tabs.csv": (
        ["America/Los_Angeles", "--actual", "Wind"],
        (17, "2014-04-15T17:10", "2014-04-15T18:30", 44374, None),
    ),
    ACTUAL_50HERTZ: (["Europe/Berlin", "--actual", "MW"], (*MARCH, 13250563.37, None)),
    FORECAST_50HERTZ: (["Europe/Berlin", "--forecast", "MW"], (*MARCH, None, 13161015.79)),
    "entsoe_actual_generation_FI_2020_10.csv": (
        ["Europe/Brussels", "--actual", "Wind Onshore  - Actual Aggregated [MW]"],
        (745, "2020-09-30T22:00", "2020-10-31T22:00", 598527, None),
    ),
    "scada_turbine_T1.csv": (
        ["UTC"],
        (4000, "2018-01-01T00:00", "2018-02-02T06:20", 5680.949691, None),
    ),
    "rts_gmlc_REAL_TIME_wind.csv": (
        ["UTC", "--actual", "309_WIND_1", "--unit", "MW"],
        (4032, "2020-01-01T00:00", "2020-01-14T23:55", 376542.7, None),
    ),
}


def check(*arguments):
    return CliRunner().invoke(cli, ["check", *map(str, arguments)])


@pytest.mark.parametrize("name", EXPORTS)
def test_operators_exports(public_data, name):
    options, (rows, first, last, *sums) = EXPORTS[name]
    report = json.loads(
        check(public_data / "exports" / name, "--json", "--timezone", *options).stdout
    )
    assert (report["rows"], report["first"], report["last"]) == (
        rows,
        f"{first}:00Z",
        f"{last}:00Z",
    )
    assert [report["actual_sum"], report["forecast_sum"]] == [
        s and pytest.approx(s, rel=1e-10) for s in sums
    ]


# The shapes of operators' files, with invented numbers: options, rows, first, last and sum.
FIELD = """
01_local_and_gmt_end.csv --timezone America/Chicago | 8 2024-04-15T05:00 2024-04-15T12:00 9092.8
02_utc_and_local_columns.csv --timezone America/New_York | 8 2024-07-15T04:00 2024-07-15T11:00 204.8
03_zone_in_title.csv --timezone Europe/London | 12 2024-06-14T00:00 2024-06-14T01:50 13.2816
04_end_in_capitals.csv --time INTERVALENDTIME_GMT | 8 2024-02-14T08:00 2024-02-14T15:00 3032.8
06_* --timezone +10:00 --actual SCADAVALUE --unit MW | 24 2024-05-14T14:00 2024-05-14T15:55 1818.6
07_* --timezone Europe/Paris --actual 3 | 16 2025-03-29T23:00 2025-03-30T02:45 12042
08_forecast_runs.csv --duplicates last | 6 2024-06-15T00:00 2024-06-15T05:00 6796.5
08_forecast_runs.csv --lead 12h | 6 2024-06-15T00:00 2024-06-15T05:00 6976.5
09_* --actual P_avg --unit kW --sum-over 1 | 6 2024-06-13T22:00 2024-06-13T22:50 20.3895
10_* --timezone -05:00 --where Measurement=Output --unit MW \
    | 48 2024-06-14T05:00 2024-06-16T04:00 2422
10b_* --timezone America/New_York --unit MW | 48 2024-02-14T05:00 2024-02-16T04:00 18036
11_one_csv.zip | 6 2024-06-15T00:00 2024-06-15T05:00 149.5
11_one_csv.csv.gz | 6 2024-06-15T00:00 2024-06-15T05:00 149.5
12_* --timezone Asia/Tokyo --actual 3 --encoding cp932 | 8 2024-06-14T15:00 2024-06-14T18:30 2020
13_units_in_cells.csv --timezone UTC | 6 2024-06-15T00:00 2024-06-15T05:00 7.38
14_* --timezone Europe/London --time 2+3 --actual 4 --unit MW --interval-minutes 30 \
    | 48 2024-06-19T23:00 2024-06-20T22:30 54092
15_windows_zone_name.csv | 8 2024-05-31T23:00 2024-06-01T06:00 210.66
17_* --timezone UTC | 2160 2024-01-01T00:00 2024-03-30T23:00 44315.36
17b_* --timezone UTC | 96 2024-06-01T00:00 2024-06-04T23:00 1970.27
18_* --timezone UTC | 96 2024-06-01T00:00 2024-06-04T23:00 1969.19
18b_* --timezone UTC | 96 2024-06-01T00:00 2024-06-04T23:00 1970.27
"""


@pytest.mark.parametrize("case", FIELD.strip().splitlines(), ids=lambda case: case[:3])
def test_files_from_the_field(public_data, case):
    (name, *options), (rows, first, last, total) = map(str.split, case.split("|"))
    report = json.loads(check(public_data / "field" / name, "--json", *options).stdout)
    assert (report["rows"], report["first"][:16], report["last"][:16]) == (int(rows), first, last)
    assert (report["actual_sum"] or report["forecast_sum"]) == pytest.approx(float(total))


def test_two_exports_feed_one_farm(public_data):
    actual, forecast = (
        public_data / "exports" / name for name in (ACTUAL_50HERTZ, FORECAST_50HERTZ)
    )
    options = ["--actual", "MW", "--forecast", "MW", "--timezone", "Europe/Berlin", "--json"]
    report = json.loads(check(actual, "--forecast-file", forecast, *options).stdout)
    assert (report["periods"], report["warnings"]) == (31 * 24 - 1, [])


def test_the_report_shows_what_was_understood_dropped_and_needed(write):
    path = write("Zeit;Leistung kW\x1b\n25.03.2024 01:00;1500,5\n25.03.2024 02:00;99000\n")
    result = check(path, "--timezone", "Europe/Berlin", "--capacity", 10)
    assert result.exit_code == 0 and "\x1b" not in result.stdout
    for expected in ("in kW", "line 3: `actual` is over", "no `forecast` column", 'decimal = ","'):
        assert expected in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--capacity", "nan"], "positive number"),
        (["--step-minutes", "7"], "divide a day"),
        (["--where", "T1"], "COLUMN=VALUE"),
        (["--actual", "nope"], "'time', 'actual_mw'"),
        (["--encoding", "nope"], "no encoding called"),
        (["absent.csv"], "no such file"),
    ],
)
def test_wrong_options(write, options, message):
    result = check(write("time,actual_mw\n2024-03-25T00:00Z,1\n"), *options)
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize("command", ["reserve", "outlook", "evaluate"])
def test_other_commands_point_to_check_for_the_readers_options(command):
    text = CliRunner().invoke(cli, [command, "--help"]).stdout
    assert "--timezone, --unit, ..." in text and "--date-order" not in text
    assert "--date-order" in check("--help").stdout
    refused = CliRunner().invoke(cli, [command, "--date-order"])
    assert "requires an argument" in refused.stderr


def test_the_reader_imports_nothing_heavy():
    code = "import sys, windmesh.readings.sets; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy", "python_calamine", "rich", "sqlalchemy", "pyarrow"} & set(loaded)


def test_coming_forecasts_are_not_only_called_left_out(tmp_path):
    rows = ["00:00Z,5,6", "01:00Z,,7", "02:00Z,6,8", "03:00Z,,9", "04:00Z,,8"]
    path = tmp_path / "export.csv"
    lines = ["timestamp,actual_mw,forecast_mw\n", *(f"2025-06-14T{row}\n" for row in rows)]
    path.write_text("".join(lines))
    assert "serve the outlook, up to 2025-06-14T05:00:00Z" in check(path).stdout
    path.write_text("".join(lines[:4]))
    assert "serve the outlook" not in check(path).stdout
