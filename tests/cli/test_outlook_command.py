import csv
import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.planning.totals import library_outlook, timed_model, totals_at  # noqa: F401
from windmesh.data.series import Series, iso_time
from windmesh.readings.sets import write_series, write_set
from windmesh.readings.synthetic import synthetic_set

ROOT = Path(__file__).parents[2]


@pytest.fixture
def outlook(run, farms, timed_model, tmp_path):  # noqa: F811
    """Runs the command on some totals."""
    timed_model.save(tmp_path / "model.json")

    def command(*options, totals=None):
        path = tmp_path / "totals.csv"
        write_series(totals or totals_at(farms), path)
        path.write_text(path.read_text().replace("nan", ""))
        return run("outlook", tmp_path / "model.json", path, *options)

    return command


@pytest.fixture
def expected(farms, timed_model):  # noqa: F811
    return library_outlook(timed_model, totals_at(farms))


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_table_csv_and_json_have_the_librarys_reserves(outlook, expected, tmp_path):
    reserves = expected.reserves(0.95)
    report = json.loads(outlook("--confidence", 0.95, "--json").stdout)
    assert [p["up_mw"] for p in report["periods"]] == pytest.approx(reserves.up_mw)
    assert [p["down_mw"] for p in report["periods"]] == pytest.approx(reserves.down_mw)
    assert report["periods"][0]["timestamp"] == report["actuals_until"] == "2025-01-31T00:00:00Z"
    assert (len(report["recent"]), report["day"]["end"]) == (24, "2025-02-01T00:00:00Z")
    table = rows(outlook("--confidence", 0.95, "--csv"))
    assert [float(row["up_mw"]) for row in table] == pytest.approx(reserves.up_mw, abs=1e-6)
    text = outlook("--confidence", 0.95, "--plot", tmp_path / "chart.png").stdout
    assert f"{reserves.up_mw[5]:.1f} {reserves.down_mw[5]:.1f}" in " ".join(text.split())
    assert imread(tmp_path / "chart.png").std() > 0.05


def test_blocks_are_in_the_markets_zone(outlook, expected):
    first, second, *_ = rows(outlook("--block", "4h", "--zone", "Europe/Berlin", "--csv"))
    assert (first["timestamp"], first["complete"]) == ("2025-01-30T23:00:00Z", "false")
    assert float(second["up_mw"]) == pytest.approx(expected.reserves().up_mw[3:7].max())
    assert "part of the block" in outlook("--block", "1d").stdout


def test_a_delivery_day_is_shown_in_its_zone(outlook, expected, tmp_path):
    options = "--day", "2025-01-31", "--zone", "America/New_York"
    table = rows(outlook(*options, "--csv"))
    assert table[0]["timestamp"] == "2025-01-31T05:00:00Z"
    assert [float(row["up_mw"]) for row in table] == pytest.approx(expected.reserves().up_mw[5:29])
    text = outlook(*options, "--plot", tmp_path / "day.png").stdout
    assert "24 hours from 2025-01-31 00:00 -05:00" in text
    assert "2025-01-31 23:00 -05:00" in text
    short = outlook("--day", "2025-02-01")
    assert "lacks 12 of the 24 periods" in short.stderr
    assert short.stdout.count("no forecast") == 12


def test_the_whole_imbalance_is_covered_and_winds_part_is_given(outlook, expected, tmp_path):
    lines = [f"{iso_time(3600 * hour)},45.5,{-70 * (hour % 24 == 3)}\n" for hour in range(2400)]
    (tmp_path / "past.csv").write_text("timestamp,imbalance price,imbalance_mw\n" + "".join(lines))
    options = "--imbalance", tmp_path / "past.csv", "--outage", "30@1", "--outage", "5 MW@100%"
    result, wind = outlook(*options, "--csv"), expected.reserves().up_mw
    table = rows(result)
    added = 35 + 70 * (np.arange(36) % 24 == 3)
    assert [float(row["up_mw"]) for row in table] == pytest.approx(wind + added, abs=0.5)
    assert [float(row["wind_up_mw"]) for row in table] == pytest.approx(wind)
    assert "independent" in result.stderr
    text = outlook(*options, "--block", "4h", "--plot", tmp_path / "whole.png").stdout
    assert "independent" in text
    assert f"{wind[:4].max():.1f}" in text
    assert {row["up_mw"] for row in rows(outlook("--floor", 5000, "--csv"))} == {"5000.000000"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no rows"),
        ("timestamp,a,b\n2025-01-01T00:00Z,1,2\n2025-01-01T01:00Z,1,2\n", "unclear which column"),
        ("timestamp,mw\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,-2\n", "no value near 04:00"),
        ("timestamp,mw\n2025-01-01T00:00Z,1\n2025-01-01T01:00Z,oops\n", "`imbalance` is not"),
    ],
)
def test_a_bad_file_of_imbalance_is_explained(outlook, tmp_path, text, cause):
    (tmp_path / "past.csv").write_text(text)
    result = outlook("--imbalance", tmp_path / "past.csv", "--positive", "surplus")
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr


def test_the_sign_must_be_stated_for_any_column_but_imbalance_mw(outlook, tmp_path):
    def reserves(column, mw, *options):
        lines = [f"{iso_time(3600 * hour)},{mw * (hour % 24 == 3)}\n" for hour in range(2400)]
        (tmp_path / "past.csv").write_text(f"timestamp,{column}\n" + "".join(lines))
        return outlook("--imbalance", tmp_path / "past.csv", "--csv", *options)

    refused = reserves("System imbalance [MW]", 70)
    assert (refused.exit_code, "--positive deficit" in refused.stderr) == (2, True)
    deficit = rows(reserves("imbalance_mw", -70))
    assert rows(reserves("System imbalance [MW]", 70, "--positive", "deficit")) == deficit
    assert rows(reserves("System imbalance [MW]", -70, "--positive", "surplus")) == deficit
    assert rows(reserves("imbalance_mw", 70)) != deficit


def test_reserve_says_that_the_outlook_is_the_one_to_buy(outlook, run, tmp_path):
    outlook()
    words = "reserve", tmp_path / "model.json", tmp_path / "totals.csv"
    assert "use `windmesh outlook`" in run(*words).stdout
    assert "use `windmesh outlook`" in run(*words, "--csv").stderr
    assert "use `windmesh outlook`" in json.loads(run(*words, "--json").stdout)["note"]


def test_scenarios_are_the_librarys_and_reduce_to_a_few(outlook, expected):
    errors = [float(row["error_mw"]) for row in rows(outlook("--scenarios", 3, "--seed", 7))]
    assert errors == pytest.approx(expected.scenarios(3, 7).ravel(), abs=1e-5)
    kept = json.loads(outlook("--scenarios", 200, "--reduce", 5, "--json").stdout)["scenarios"]
    assert len(kept) == 5
    assert sum(path["probability"] for path in kept) == pytest.approx(1)


def test_a_period_with_no_forecast_is_named(outlook, farms):
    totals = totals_at(farms)
    holed = Series(np.delete(totals.times, 80), np.delete(totals.power, 80, axis=0))
    assert json.loads(outlook("--json", totals=holed).stdout)["missing"] == ["2025-01-31T08:00:00Z"]
    result = outlook(totals=holed)
    assert "no forecast" in result.stdout
    assert "2025-01-31T08:00:00Z" in result.stderr


def test_forecasts_alone_give_a_day_ahead_outlook(run, model_file, tmp_path):
    lines = [f"{iso_time(3600 * hour + 1_800_000_000)},{300 + hour}\n" for hour in range(200)]
    (tmp_path / "tomorrow.csv").write_text("timestamp,forecast_mw\n" + "".join(lines))
    report = json.loads(run("outlook", model_file, tmp_path / "tomorrow.csv", "--json").stdout)
    assert (report["actuals_until"], len(report["periods"])) == (None, 168)
    assert any("stops after 7 days" in warning for warning in report["warnings"])
    assert any("prior" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--confidence", "99"], "such as 0.99"),
        (["--confidence", "nan"], "such as 0.99"),
        (["--block", "90min"], "whole periods of 1h"),
        (["--block", "4"], "with a unit"),
        (["--block", "4h", "--zone", "Mars"], "no time zone"),
        (["--day", "2025-02-30"], "a date such as"),
        (["--day", ""], "empty"),
        (["--day", "2025-01-30"], "has ended"),
        (["--day", "2025-02-05"], "they run from 2025-01-31T00:00:00Z"),
        (["--outage", "400"], "MW@CHANCE"),
        (["--outage", "400@2"], "between 0 and 1"),
        (["--outage", "nan@0.1"], "an outage is from"),
        (["--floor", "-1"], "the floor is from"),
        (["--imbalance", "absent.csv"], "no such file"),
        (["--reduce", "5"], "ask for more"),
        (["--scenarios", "1000000"], "1 to 10,000"),
        (["--scenarios", "2", "--seed", "-1"], "the seed"),
        (["--scenarios", "2", "--block", "4h"], "two tables"),
    ],
)
def test_bad_options_are_explained(outlook, options, cause):
    result = outlook(*options)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_totals_with_nothing_to_come_are_explained(outlook, farms):
    result = outlook(totals=totals_at(farms, ahead=0))
    assert result.exit_code == 2
    assert "actual left empty" in result.stderr


def test_evaluate_rolling_gives_each_lead(run, tmp_path):
    write_set(synthetic_set(3, days=5), tmp_path / "set")
    options = ["evaluate", tmp_path / "set", "--rolling", "--train-days", 3]
    report = json.loads(run(*options, "--json").stdout)
    assert [lead["lead_hours"] for lead in report["leads"]] == [1, 4, 12, 24]
    hour, *_, day = report["leads"]
    assert hour["up"]["mean_held_mw"] < day["up"]["mean_held_mw"]
    ours, _, histogram = day["methods"]
    assert ours["up_mw"] == day["up"]["mean_held_mw"]
    said = run(*options).stdout
    assert f"{ours['up_mw']:.1f}" in said and f"{histogram['up_matched_mw']:.1f}" in said


@pytest.mark.slow
def test_the_pypsa_example_meets_demand_with_the_scenarios_wind(outlook, tmp_path):
    python = ROOT / ".venv" / "examples" / "bin" / "python"
    if not python.exists():
        pytest.skip("needs PyPSA: run `make examples`")
    scenarios = outlook("--scenarios", 500, "--reduce", 5)
    (tmp_path / "scenarios.csv").write_text(scenarios.stdout)
    line = [python, ROOT / "examples" / "dispatch.py", tmp_path / "scenarios.csv"]
    dispatch = rows(subprocess.run(line, capture_output=True, text=True, check=True))
    assert (len(dispatch), dispatch[0]["timestamp"]) == (24, "2025-01-31 00:00:00")
    table = np.array([[row["probability"], row["output_mw"]] for row in rows(scenarios)], float)
    chance, wind = table.clip(0).reshape(5, 36, 2)[:, :24].transpose(2, 0, 1)
    used = np.array([float(row["wind_mw"]) for row in dispatch])
    assert (used <= (chance * wind).sum(axis=0) + 0.01).all()
    assert used.sum() > 0.7 * (chance * wind).sum()
    made = sum(float(row[f"{plant}_mw"]) for row in dispatch for plant in ("wind", "slow", "fast"))
    assert made == pytest.approx(24 * 1.3 * wind.max(), rel=1e-4)


def test_a_single_hour_is_named_in_the_singular(outlook, farms):
    assert "Over the hour from" in outlook(totals=totals_at(farms, ahead=1)).stdout
