"""The commands of docs/running.md as printed, on the guide's cluster and on loopback ports."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from signal import SIGKILL

import pytest
from click.testing import CliRunner

import windmesh
from tests.clusters import PATIENT, command, eventually
from tests.docs.pages import guide_block
from windmesh.base.durations import DAY
from windmesh.data.series import Series, iso_time
from windmesh.readings.sets import write_series
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli
from windmesh_cli.setup.ports import free_ports

CAPACITIES = {"north": 120, "east": 80, "south": 95, "west": 60}
MADE = synthetic_set(farms=4, days=12)
START = int(MADE.total().times[0])


class Hosts:
    """The administrator's office and each owner's host, as folders. Nothing is ever restarted.

    The cluster has the guide's first three farms, and begins as one of version 1.
    """

    def __init__(self, root, stack):
        self.root, self.office, self.stack = root, root / "office", stack
        self.ports, self.servers, self.tokens = free_ports(), {}, {}
        self.office.mkdir()
        file = guide_block(None).replace("version = 2", "version = 1").rpartition("\n[[farm]]")[0]
        (self.office / "cluster.toml").write_text(PATIENT + self.on_loopback(file))
        self.invite("administrator", count=5)

    def on_loopback(self, text):
        address = r'(?<=address = ").*(?=")|office.example.org:7399'
        return re.sub(address, lambda _: f"127.0.0.1:{next(self.ports)}", text)

    def launch(self, script, home, name="", day=0, **options):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        date, token = iso_time(START + day * DAY)[:10], self.tokens.get(name, "")
        home.mkdir(exist_ok=True)
        process = subprocess.Popen(
            ["sh", "-ec", self.on_loopback(script)],
            cwd=home,
            env=os.environ | {"NAME": name, "DATE": date, "TOKEN": token, "PATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
            **options,
        )
        self.stack.enter_context(process)
        self.stack.callback(lambda: process.poll() is None and os.killpg(process.pid, SIGKILL))
        return process

    def follow(self, who, home, name="", day=0):
        """Run a block of the guide to its end, and answer yes."""
        process = self.launch(guide_block(who), home, name, day)
        output, _ = process.communicate("y\n")
        assert process.returncode == 0, output
        return output

    def administer(self, who, name="", day=0):
        return self.follow(f"administrator, {who}", self.office, name, day)

    def invite(self, who, name="", day=0, count=1):
        """Run a block that ends with `invite`, which goes on listening."""
        lines = self.launch(guide_block(who), self.office, name, day).stdout
        self.tokens = dict(islice((line.split() for line in lines if " wm1." in line), count))

    def join(self, name, days):
        host = self.root / name
        start = self.follow("each owner", host, name).splitlines()[-1]
        if name in CAPACITIES:
            self.export(name, days)
            self.follow("each farm's owner", host, name)
        log = self.stack.enter_context((host / "log.txt").open("w"))
        self.servers[name] = self.launch(start.partition("--http")[0], host, name, stderr=log)

    def export(self, name, days):
        site = MADE.sites[list(CAPACITIES).index(name)]
        series = MADE.readings[site.name].between(None, START + days * DAY)
        scaled = Series(series.times, series.power * CAPACITIES[name] / site.capacity_mw)
        write_series(scaled, self.root / name / name / "export.csv")

    def status(self):
        status = CliRunner().invoke(cli, ["status", str(self.office / "site/operator"), "--json"])
        return json.loads(status.stdout)

    def members(self):
        return {member["name"]: member for member in self.status()["members"]}

    def sound(self, roster):
        """The members, once all are up, have this roster and report no problem."""

        def probe():
            members = self.members()
            ready = (m["roster"] == roster and not m["problems"] for m in members.values())
            is_sound = all(ready) and len(members["coordinator"]["links"]) == len(members) - 1
            return is_sound and members

        return eventually(probe)

    def accept(self, *names):
        def all_are_asked():
            members = self.members()
            return all("acceptance" in str(members[name]["problems"]) for name in names)

        eventually(all_are_asked)
        assert set(names) <= set(self.status()["roster"]["awaited"])
        newest = self.status()["roster"]["serial"]
        assert all(member["roster"] < newest for member in self.members().values())
        for name in names:
            self.follow("each farm's owner, to accept", self.root / name, name)

    def fit(self):
        out = self.office / "model.json"
        assert command("fit", self.office / "site/operator", "--out", out).returncode == 0
        return windmesh.load(out)


@pytest.mark.slow
def test_add_a_farm_replace_a_stolen_key_and_remove_a_farm(tmp_path):
    with ExitStack() as stack:
        hosts = Hosts(tmp_path, stack)
        for name in ("north", "east", "south", "dcc", "coordinator"):
            hosts.join(name, days=4)
        at_first = hosts.sound(roster=0)
        assert hosts.fit().samples == 4 * 24
        told = command("outlook", hosts.office / "site/operator").stderr
        assert "has no outlook" in told and "version = 2" in told
        assert "5 of 5 up" in hosts.administer("every day")
        hosts.administer("to choose the model")
        assert len(windmesh.load(hosts.office / "trial.json").mixture.weights) == 5

        for name in ("north", "east", "south"):
            hosts.export(name, days=8)
        hosts.invite("administrator, to add a farm", day=4)
        hosts.join("west", days=8)
        hosts.sound(roster=1)
        model = hosts.fit()
        assert (model.samples, model.capacity_mw) == (8 * 24, 355)

        stolen = shutil.copytree(tmp_path / "north/north", tmp_path / "copy")
        hosts.invite("administrator, when a key is stolen", "north")
        members = hosts.members()
        assert "its certificate is revoked" in members["north"]["problems"][0]
        assert not any("north" in member["links"] for member in members.values())
        hosts.follow("owner, when its key is stolen", tmp_path / "north", "north")
        hosts.sound(roster=2)
        refused = command("model", stolen, "--node", "east")
        assert refused.returncode == 1
        assert "the certificate of north is revoked" in refused.stderr

        for name in CAPACITIES:
            hosts.export(name, days=12)
        hosts.administer("to end a farm's service", "east", day=12)
        hosts.accept("east")
        hosts.sound(roster=3)
        assert hosts.fit().samples == 12 * 24
        hosts.administer("to remove a farm", "east")
        at_last = hosts.sound(roster=5)
        model = hosts.fit()
        assert (model.samples, model.capacity_mw) == (12 * 24, 275)
        assert "east" not in at_last
        assert "does not list it" in (tmp_path / "east/log.txt").read_text()

        hosts.administer("to leave out bad totals", day=2)
        assert hosts.fit().samples == 12 * 24 - 6

        hosts.administer("to turn on the outlook")
        hosts.accept("north", "south", "west")
        eventually(lambda: all(member["roster"] == 6 for member in hosts.members().values()))

        for name, server in hosts.servers.items():
            assert server.poll() is None
            assert "Traceback" not in (tmp_path / name / "log.txt").read_text()
        for name in at_first.keys() & at_last.keys():
            assert at_last[name]["started_at"] == at_first[name]["started_at"]
