"""The examples and commands of the last release's manual run as they were printed.

Only addresses and dates are filled in. Its blocks for Docker and systemd are left to tests/deploy.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.clusters import PATIENT, eventually
from tests.docs.test_guides import ENVIRONMENT
from tests.upgrade import pinned
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import peers
from windmesh.cluster.member import load_settings
from windmesh.data.series import iso_time
from windmesh.readings.sets import write_series
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_cli.setup.ports import free_ports

MANUAL = json.loads((pinned.RELEASE / "manual.json").read_text())


def blocks(page, language):
    return [block for kind, block in MANUAL[page] if kind == language]


def run(script, folder, **variables):
    options = {"capture_output": True, "text": True, "input": "y\n", "timeout": 300}
    result = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=ENVIRONMENT | variables, **options
    )
    assert result.returncode == 0, script + result.stdout + result.stderr
    return result.stdout


def test_the_library_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("try-it.md", "python")), names)
    assert len(names["outlook"].times) == 24
    assert "empirical" in capsys.readouterr().out


@pytest.mark.slow
def test_the_pandas_example_runs(tmp_path):
    (tmp_path / "example.py").write_text(blocks("from_pandas.py", "python")[0])
    assert run(f"{sys.executable} example.py", tmp_path)


def test_the_cluster_files_open_and_allow_no_more_than_they_say():
    for text in blocks("cluster.md", "toml") + blocks("reference.md", "toml"):
        cluster = parse_cluster(text)
        assert "north" in cluster.farms
        assert (cluster.outlook_seconds is not None) == ("outlook" in text)
        assert cluster.deadline_seconds is None


@pytest.mark.slow
def test_the_commands_for_the_control_room_and_owners_run(tmp_path):
    past = np.random.default_rng(0).normal(0, 150, 2400)
    rows = [f"{iso_time(1_700_002_800 + hour * HOUR)},{mw:.1f}\n" for hour, mw in enumerate(past)]
    (tmp_path / "past.csv").write_text("timestamp,imbalance_mw\n" + "".join(rows))
    (tmp_path / "totals.csv").write_text(blocks("reserves.md", "csv")[0])
    (tmp_path / "scada.csv").write_text(blocks("farm.md", "csv")[0])
    demo, first_commands = blocks("try-it.md", "sh")[:2]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(shlex.split(demo), cwd=tmp_path, env=ENVIRONMENT, **options) as process:
        try:
            address = next(
                m[1] for line in process.stderr if (m := re.search(r"//(\S+) .*dcc", line))
            )
            assert "upward" in run(first_commands, tmp_path)
            for page in ("reserves.md", "farm.md", "privacy.md"):
                for block in blocks(page, "sh"):
                    block = re.sub(r'--at ".*?"', f"--at {iso_time(int(time.time()))}", block)
                    run(block.replace("127.0.0.1:8080", address), tmp_path)
        finally:
            process.terminate()
            process.communicate(timeout=60)
    for made in ("scenarios.csv", "outlook.png", "released.csv", "new/farm-01/state/privacy.db"):
        assert (tmp_path / made).stat().st_size


class Guide:
    """The administrator's two pages, followed in one folder, with every member on loopback."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.ports = folder, stack, free_ports()
        file = self.on_loopback(blocks("cluster.md", "toml")[0])
        (folder / "cluster.toml").write_text(PATIENT + file)

    def on_loopback(self, text):
        return re.sub('address = ".*"', lambda _: f'address = "127.0.0.1:{next(self.ports)}"', text)

    def block(self, who, nth=0):
        """Each says in its first line whom it is for."""
        every = blocks("cluster.md", "sh") + blocks("running.md", "sh")
        return self.on_loopback([block for block in every if block.startswith(f"# {who}\n")][nth])

    def follow(self, who, name="", nth=0, day=0):
        date = iso_time(START + day * DAY)[:10]
        return run(self.block(who, nth), self.folder, NAME=name, DATE=date)

    def certify(self, name):
        self.follow("administrator, for each member", name, nth=1)
        self.follow("each owner", name, nth=1)

    def join(self, name, readings):
        self.follow("administrator, for each member", name)
        self.follow("each owner", name)
        self.certify(name)
        if readings:
            write_series(readings, self.folder / "export.csv")
            self.follow("each farm's owner", name)
        server = subprocess.Popen(
            ["sh", "-ec", self.block("each owner, in a terminal")],
            cwd=self.folder,
            env=ENVIRONMENT | {"NAME": name},
            start_new_session=True,
        )
        self.stack.callback(server.wait)
        self.stack.callback(os.killpg, server.pid, signal.SIGKILL)

    def wait_for_roster(self, serial):
        """Until every member has it, and all its links."""

        cluster = load_settings(self.folder / "site/operator").cluster

        def is_ready():
            view = json.loads(run("windmesh status site/operator --json || true", self.folder))
            return all(
                member["roster"] == serial
                and set(member["links"]) == set(peers(cluster, member["name"]))
                for member in view["members"]
            )

        eventually(is_ready)


@pytest.mark.slow
def test_the_administrators_commands_run(tmp_path):
    made = synthetic_set(farms=3, days=4)
    farms = {}
    for (name, rated), site in zip(
        {"north": 120, "east": 80, "south": 95}.items(), made.sites, strict=True
    ):
        series = made.readings[site.name]
        farms[name] = replace(series, power=series.power * rated / site.capacity_mw)
    with ExitStack() as stack:
        guide = Guide(tmp_path, stack)
        guide.follow("administrator")
        for name in (*farms, "dcc", "coordinator"):
            guide.join(name, farms.get(name))
        guide.wait_for_roster(0)
        guide.follow("administrator, once the servers run")
        assert "5 of 5 up" in guide.follow("administrator, every day")
        guide.follow("administrator, to choose the model")
        guide.follow("administrator, to leave out bad totals", day=2)
        guide.follow("owner, to renew", "east")
        guide.certify("east")

        guide.follow("administrator, when a key is stolen", "north")
        guide.follow("owner, when its key is stolen", "north")
        guide.certify("north")
        guide.wait_for_roster(1)

        guide.follow("administrator, to turn on the outlook")
        for name in farms:
            accept = partial(guide.follow, "each farm's owner, to accept", name)
            eventually(lambda accept=accept: "No roster" not in accept())
        guide.wait_for_roster(2)
        guide.follow("administrator, when a farm's port is closed", "south")
        guide.follow("administrator, to add a farm", day=3650)
        assert (tmp_path / "site" / "west" / "member.toml").is_file()
        guide.follow("administrator, to end a farm's service", "east", day=3660)
        guide.follow("administrator, to remove a farm", "east")
