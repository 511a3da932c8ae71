"""The commands of docs/running.md as printed, on the guide's cluster and on loopback ports."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner

import windmesh
from tests.cli.setup.test_guide import GUIDE, certify, enrol, follow
from tests.clusters import command, eventually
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
    """The administrator's office and each owner's host, as folders. Nothing is ever restarted."""

    def __init__(self, root, stack):
        self.root, self.office, self.stack = root, root / "office", stack
        self.ports, self.servers = free_ports(), {}
        self.office.mkdir()
        file = re.findall(r"```toml\n(.*?)```", GUIDE, re.DOTALL)[0]
        (self.office / "cluster.toml").write_text(self.on_loopback(file))
        follow("administrator", self.office)

    def on_loopback(self, text):
        return re.sub('address = ".*"', lambda _: f'address = "127.0.0.1:{next(self.ports)}"', text)

    def administer(self, who, name="", day=0):
        date = iso_time(START + day * DAY)[:10]
        return follow(f"administrator, {who}", self.office, name, date=date, edit=self.on_loopback)

    def join(self, name, days):
        host = self.root / name
        enrol(name, self.office, host)
        if name in CAPACITIES:
            self.export(name, days, host / "export.csv")
            follow("each farm's owner", host, name)
        block = re.search(r"# each owner, in a terminal\n(.*?)```", GUIDE, re.DOTALL)[1]
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        server = self.servers[name] = subprocess.Popen(
            ["sh", "-ec", block],
            cwd=host,
            env=os.environ | {"NAME": name, "PATH": path},
            stderr=self.stack.enter_context((host / "log.txt").open("w")),
            start_new_session=True,
        )
        self.stack.callback(server.wait)
        self.stack.callback(os.killpg, server.pid, signal.SIGKILL)

    def export(self, name, days, path=None):
        site = MADE.sites[list(CAPACITIES).index(name)]
        series = MADE.readings[site.name].between(None, START + days * DAY)
        scaled = Series(series.times, series.power * CAPACITIES[name] / site.capacity_mw)
        write_series(scaled, path or self.root / name / name / "readings.csv")

    def members(self):
        status = CliRunner().invoke(cli, ["status", str(self.office / "site/operator"), "--json"])
        view = json.loads(status.stdout)
        return {member["name"]: member for member in view["members"]}

    def sound(self, roster):
        """The members, once all are up, have this roster and report no problem."""

        def probe():
            members = self.members()
            ready = (m["roster"] == roster and not m["problems"] for m in members.values())
            return all(ready) and len(members["coordinator"]["links"]) == len(members) - 1

        eventually(probe)
        return self.members()

    def accept(self, *names):
        def all_are_asked():
            members = self.members()
            return all("acceptance" in str(members[name]["problems"]) for name in names)

        eventually(all_are_asked)
        for name in names:
            follow("each farm's owner, to accept", self.root / name, name, typed="y\n")

    def fit(self):
        self.administer("once the servers run")
        return windmesh.load(self.office / "model.json")


@pytest.mark.slow
def test_add_a_farm_replace_a_stolen_key_and_remove_a_farm(tmp_path):
    with ExitStack() as stack:
        hosts = Hosts(tmp_path, stack)
        for name in ("north", "east", "south", "dcc", "coordinator"):
            hosts.join(name, days=4)
        at_first = hosts.sound(roster=0)
        assert hosts.fit().samples == 4 * 24
        assert "5 of 5 up" in hosts.administer("every day")
        hosts.administer("to choose the model")
        assert len(windmesh.load(hosts.office / "trial.json").mixture.weights) == 5

        for name in ("north", "east", "south"):
            hosts.export(name, days=8)
        hosts.administer("to add a farm", day=4)
        hosts.join("west", days=8)
        hosts.sound(roster=1)
        model = hosts.fit()
        assert (model.samples, model.capacity_mw) == (8 * 24, 355)

        stolen = shutil.copytree(tmp_path / "north/north", tmp_path / "copy")
        hosts.administer("when a key is stolen", "north")
        members = hosts.members()
        assert "its certificate is revoked" in members["north"]["problems"][0]
        assert not any("north" in member["links"] for member in members.values())
        follow("owner, when its key is stolen", tmp_path / "north", "north")
        certify("north", hosts.office, tmp_path / "north")
        hosts.sound(roster=2)
        refused = command("model", stolen, "--node", "east")
        assert refused.returncode == 1
        assert "the certificate of north is revoked" in refused.stderr

        for name in CAPACITIES:
            hosts.export(name, days=10 if name == "east" else 12)
        hosts.administer("to end a farm's service", "east", day=10)
        hosts.sound(roster=3)
        assert hosts.fit().samples == 12 * 24
        hosts.administer("to remove a farm", "east")
        hosts.accept("north", "south", "west")  # the first four days are left with two farms
        at_last = hosts.sound(roster=5)
        model = hosts.fit()
        assert (model.samples, model.capacity_mw) == (12 * 24, 275)
        assert "east" not in at_last
        assert "does not list it" in (tmp_path / "east/log.txt").read_text()

        hosts.administer("to leave out bad totals", day=2)
        assert hosts.fit().samples == 12 * 24 - 6

        hosts.administer("to turn on the outlook")
        assert hosts.members()["dcc"]["roster"] == 5
        hosts.accept("north", "south", "west")
        eventually(lambda: all(member["roster"] == 6 for member in hosts.members().values()))

        for name, server in hosts.servers.items():
            assert server.poll() is None
            assert "Traceback" not in (tmp_path / name / "log.txt").read_text()
        for name in at_first.keys() & at_last.keys():
            assert at_last[name]["started_at"] == at_first[name]["started_at"]
