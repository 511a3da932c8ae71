"""Commands on a simulated Windows: without Unix's modules and signals, and writing cp1252."""

import os
import sys
from pathlib import Path
from subprocess import run

import pytest

from tests.clusters import central_fit, command
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import COMMANDS, UNIX_COMMANDS

WINDOWS = os.environ | {
    "PYTHONPATH": str(Path(__file__).with_name("windows")),
    "PYTHONIOENCODING": "cp1252",
}


def on_windows(*arguments, code=0):
    result = command(*arguments, env=WINDOWS, encoding="cp1252", timeout=900)
    assert result.returncode == code, result.stderr
    return result.stdout + result.stderr


def python(script):
    result = run([sys.executable, "-c", script], env=WINDOWS, capture_output=True)
    assert result.returncode == 0, result.stderr.decode("cp1252")
    return result.stdout.decode("cp1252")


def test_every_command_loads_and_prints_its_help():
    names = [name for section in COMMANDS.values() for name in section]
    printed = python(
        "import contextlib, sys, windmesh_cli.main as m\n"
        f"for name in {names}:\n"
        "    sys.argv = ['windmesh', name, '--help']\n"
        "    with contextlib.suppress(SystemExit): m.main()\n"
        "print('−1 MW at Łeba')"
    )
    assert printed.count("Usage: windmesh") == len(names)
    assert printed.endswith("-1 MW at \\u0141eba\n")


@pytest.mark.parametrize("name", UNIX_COMMANDS)
def test_a_server_says_that_it_needs_unix(name):
    assert "needs Unix" in on_windows(name, "site/dcc", "--http", "8080", code=1)


def test_an_administrator_sets_up_a_cluster(tmp_path):
    write_set(synthetic_set(3, days=1), tmp_path / "set")
    on_windows("init", tmp_path / "site", "--data", tmp_path / "set")
    on_windows("cert", "renew", tmp_path / "site")
    assert "nothing listens" in on_windows("doctor", tmp_path / "site" / "farm-01", code=1)


@pytest.mark.slow
def test_an_analyst_uses_a_model_and_reproduces_the_paper(tmp_path):
    farm_set = synthetic_set(3, days=40)
    write_set(farm_set, tmp_path / "set")
    model, readings = tmp_path / "model.json", next((tmp_path / "set").rglob("farm-01.csv"))
    central_fit(farm_set).save(model)
    assert "MW" in on_windows("check", readings)
    assert "MW" in on_windows("quantiles", model, "--forecast", 50)
    assert "Reserves in MW" in on_windows("reserve", model, readings)
    on_windows("reproduce", "--data", tmp_path / "set", "--days", 5, "--out", tmp_path / "study")
    assert "</html>" in (tmp_path / "study" / "report.html").read_text(encoding="utf-8")
