import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from windmesh import size_reserves
from windmesh.model.reserve import LEVELS
from windmesh.readings.sets import write_series, write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh.scoring.evaluation import backtest
from windmesh_cli.output import plots, tables


def forecast_file(folder, values):
    rows = [f"2025-06-01T{hour:02}:00:00Z,{value},=1+1\n" for hour, value in enumerate(values)]
    (folder / "tomorrow.csv").write_text("timestamp,forecast_mw,remark\n" + "".join(rows))
    return folder / "tomorrow.csv"


def is_a_chart(path):
    return imread(path).std() > 0.05


def test_quantiles_prints_the_librarys_numbers(run, model, model_file):
    expected = model.error_given(400).ppf(LEVELS)
    report = json.loads(run("quantiles", model_file, "--forecast", 400, "--json").stdout)
    assert [row["error_mw"] for row in report["quantiles"]] == expected.tolist()
    assert report["warnings"] == []
    table = run("quantiles", model_file, "--forecast", 400, "--level", 0.05).stdout
    assert f"5% {expected[1]:+.1f} {400 + expected[1]:.1f}" in " ".join(table.split())


def test_warnings_go_to_stderr(run, model, model_file):
    result = run("quantiles", model_file, "--forecast", model.capacity_mw + 5)
    assert result.exit_code == 0
    assert "can produce" in result.stderr
    assert "Warning" not in result.stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--forecast", "nan"], "finite"),
        (["--forecast", "inf", "--json"], "finite"),
        (["--forecast", "400000"], "can produce"),
        (["--forecast", "400", "--level", "95"], "between 0 and 1"),
    ],
)
def test_quantiles_refuses_bad_numbers(run, model_file, options, cause):
    result = run("quantiles", model_file, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_a_missing_model_is_bad_input(run, tmp_path):
    result = run("quantiles", tmp_path / "none.json", "--forecast", 1)
    assert result.exit_code == 2
    assert "none.json" in result.stderr


def test_reserve_gives_the_same_in_every_form(run, model, model_file, tmp_path):
    values = [100, 400, model.capacity_mw]
    words = "reserve", model_file, forecast_file(tmp_path, values), "--confidence", 0.95
    expected = size_reserves(model, values, 0.95)
    as_json = json.loads(run(*words, "--json").stdout)["periods"]
    text = run(*words, "--csv").stdout
    as_csv = list(csv.DictReader(text.splitlines()))
    for rows in (as_json, as_csv):
        assert rows[1]["timestamp"] == "2025-06-01T01:00:00Z"
        for name in ("up_mw", "down_mw", "expected_shortfall_mw", "expected_unserved_mw"):
            found = [float(row[name]) for row in rows]
            np.testing.assert_allclose(found, getattr(expected, name), atol=1e-6)
    assert [row["extrapolated"] for row in as_csv] == ["false", "false", "true"]
    assert "=" not in text
    table = " ".join(run(*words, "--plot", tmp_path / "fan.png").stdout.split())
    assert f"01:00 400.0 {expected.up_mw[1]:.1f} {expected.down_mw[1]:.1f}" in table
    assert is_a_chart(tmp_path / "fan.png")


@pytest.mark.parametrize("values", [[], [400_000, 410_000, 420_000]])
def test_reserve_refuses_an_empty_file_and_kilowatts(run, model_file, tmp_path, values):
    result = run("reserve", model_file, forecast_file(tmp_path, values))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "tomorrow.csv" in result.stderr


@pytest.mark.parametrize("bad", ["", "nan", "inf", 5000])
def test_reserve_never_skips_an_hour_in_silence(run, model_file, tmp_path, bad):
    values = [300, 310, 320, bad, 340, 350, 360, 370]
    result = run("reserve", model_file, forecast_file(tmp_path, values), "--csv")
    assert "T03:00" not in result.stdout
    assert "T03:00" in result.stderr or "line 5" in result.stderr


@pytest.mark.parametrize("name", ["fan.txt", "absent/fan.png"])
def test_a_chart_that_cannot_be_written_is_explained(run, model_file, tmp_path, name):
    forecasts = forecast_file(tmp_path, [100, 200])
    result = run("reserve", model_file, forecasts, "--plot", tmp_path / name)
    assert result.exit_code == 2
    assert name in result.stderr


def test_evaluate_reads_a_file_or_a_set(run, tmp_path):
    farms = synthetic_set(farms=3, days=8)
    write_set(farms, tmp_path / "set")
    write_series(farms.total(), tmp_path / "totals.csv")
    expected = backtest(farms.total(), farms.capacity_mw, 5).scores[0].crps_mw
    words = "evaluate", tmp_path / "totals.csv", "--train-days", 5
    report = json.loads(run(*words, "--capacity", farms.capacity_mw, "--json").stdout)
    assert report["scores"][0]["crps_mw"] == pytest.approx(expected)
    assert report["test_start"] == "2025-01-06T00:00:00Z"
    table = run(
        "evaluate", tmp_path / "set", "--train-days", 5, "--plot", tmp_path / "c.png"
    ).stdout
    assert f"{expected:.2f}"[:-1] in table
    assert "synthetic" in table
    assert is_a_chart(tmp_path / "c.png")
    assert "--capacity" in run(*words).stderr


def test_the_summary_offers_no_figure_as_a_reserve(model, capsys):
    tables.print_summary(model)
    [line] = [line for line in capsys.readouterr().out.splitlines() if "reserve" in line]
    assert "`windmesh outlook`" in line
    assert not any(map(str.isdigit, line))


def test_names_in_the_summary_stay_text(model, capsys):
    names = "[bold]a[/red]", ":smile:", "b\x1b[2J"
    provenance = replace(model.provenance, farms=names, notes=("[/]",), synthetic=True)
    tables.print_summary(replace(model, provenance=provenance, converged=False))
    text = capsys.readouterr().out
    for expected in (
        r"[bold]a[/red], :smile:, b\x1b[2J",
        "Note: [/]",
        "synthetic",
        "not converged",
    ):
        assert expected in text
    assert f"{model.error_given(500).ppf(0.05):+.1f}" in text


def test_the_models_chart(model, tmp_path):
    plots.plot_model(model, tmp_path / "model.png")
    assert is_a_chart(tmp_path / "model.png")
    made_up = replace(model, provenance=replace(model.provenance, synthetic=True))
    plots.plot_model(made_up, tmp_path / "model.svg")
    assert "synthetic data" in (tmp_path / "model.svg").read_text()
