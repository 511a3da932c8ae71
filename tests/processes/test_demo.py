import asyncio
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import windmesh
from tests.clusters import central_fit, command, eventually
from tests.outlooks import gap_to_the_feed
from windmesh.base.durations import DAY
from windmesh.cluster.member import load_member
from windmesh.model.reserve import quantile_gap
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.health.assessment import assess
from windmesh.readings.sets import farm_file, read_set, write_set
from windmesh.readings.source import Source
from windmesh.readings.synthetic import synthetic_set
from windmesh_proto.client import Client

PROJECT = Path(__file__).parents[2]


@contextmanager
def demo(out, *options):
    line = [sys.executable, "-m", "windmesh_cli", "demo", "--out", out, "--keep-running", *options]
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for_words(process, words):
    said = []
    while words not in (line := process.stderr.readline()):
        assert line, "".join(said)
        said.append(line)


def is_gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def less_what_is_held_back(data):
    farm_set, readings = read_set(data), {}
    for site in farm_set.sites:
        farm = read_readings([Source(farm_file(data, site.name))], capacity_mw=site.capacity_mw)
        readings[site.name] = assess(farm, site.capacity_mw, time.time()).series
    return replace(farm_set, readings=readings)


def check_every_node(out, farm_set, days):
    total = farm_set.total()
    expected = central_fit(farm_set, end=days and total.times[0] + days * DAY)
    operator = load_member(out / "cluster" / "operator")
    for node in (*operator.cluster.farms, "dcc"):
        assert quantile_gap(asyncio.run(Client(operator).model(node)), expected) < 1e-5
    assert quantile_gap(windmesh.load(out / "model.json"), expected) < 1e-5


@pytest.mark.slow
def test_the_default_demo_is_twelve_processes_that_end_with_ctrl_c(tmp_path):
    with demo(tmp_path) as process:
        wait_for_words(process, "The cluster is running")
        children = psutil.Process(process.pid).children()
        assert len(children) == 12
        operator = load_member(tmp_path / "cluster" / "operator")
        for node in (*operator.cluster.farms, "dcc"):
            model = asyncio.run(Client(operator).model(node))
            assert gap_to_the_feed(model) < 1e-5
        assert len(asyncio.run(Client(operator).outlook()).coming) >= 36
        logs = [path.read_text() for path in (tmp_path / "cluster").glob("*/log.txt")]
        assert len(logs) == 12
        assert not any("internal error" in log or "files gave" in log for log in logs)
        assert "a demo is running" in command("demo", "--out", tmp_path).stderr
        process.send_signal(signal.SIGINT)
        printed = process.communicate(timeout=60)[0]
    assert "synthetic" in printed
    assert "Reserves in MW" in printed
    assert process.returncode == 0
    assert not any(child.is_running() for child in children)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "model.png"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_a_demo_that_is_stopped_while_it_starts(tmp_path, number):
    write_set(synthetic_set(3, days=2), tmp_path / "set")
    with demo(tmp_path / "out", "--data", tmp_path / "set") as process:
        wait_for_words(process, "Starting")
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert len(children) == 5
    eventually(lambda: all(map(is_gone, children)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "days"),
    [
        pytest.param(name, days, marks=() if row == column else pytest.mark.long)
        for row, name in enumerate(["gefcom2014", "rts_gmlc", "perform_ercot"])
        for column, days in enumerate([1, 30, None])
    ],
)
def test_every_node_has_the_centralized_fit_of_public_data(tmp_path, public_data, name, days):
    data = public_data / "sets" / name
    with demo(tmp_path, "--data", data, *(["--days", str(days)] if days else [])) as process:
        wait_for_words(process, "The cluster is running")
        check_every_node(tmp_path, less_what_is_held_back(data), days)


def lowest_versions():
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    return [needed.replace(">=", "==") for needed in settings["project"]["dependencies"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "versions"),
    [("wheel", "lowest"), pytest.param("git", "latest", marks=pytest.mark.long)],
)
def test_the_demo_runs_from_a_new_environment(tmp_path, source, versions):
    if versions == "lowest" and sys.version_info >= (3, 13):
        pytest.skip("the lowest versions were built for Python 3.11 and 3.12")

    def run(*line):
        options = {"stdout": subprocess.PIPE, "text": True, "timeout": 600}
        return subprocess.run(line, cwd=tmp_path, check=True, **options)

    run(sys.executable, "-m", "venv", "env")
    package = f"git+{PROJECT.as_uri()}"
    if source == "wheel":
        run("env/bin/pip", "wheel", "--quiet", "--no-deps", PROJECT)
        [package] = tmp_path.glob("windmesh-*.whl")
    pins = lowest_versions() if versions == "lowest" else []
    run("env/bin/pip", "install", "--quiet", package, *pins)
    assert "Quantiles of the error" in run("env/bin/windmesh", "demo").stdout
    assert len(windmesh.load(tmp_path / "windmesh-demo" / "model.json").farms) == 10
