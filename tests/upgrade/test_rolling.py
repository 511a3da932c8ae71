"""A cluster of each release, whose owners upgrade one at a time."""

import asyncio
import json
import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from itertools import permutations
from pathlib import Path
from unittest import mock

import networkx
import pytest

import windmesh
from tests.clusters import PATIENT, central_fit, command, eventually
from tests.outlooks import LiveFarms
from tests.upgrade.offered import get
from tests.upgrade.stored import losses
from windmesh.data.series import iso_time
from windmesh.ledger.entries import Book
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.ports import free_ports
from windmesh_proto.codec import decode

pytestmark = pytest.mark.slow

FIRST, SECOND, THIRD = "910549c", "41f62c5", "7e57476"
ROOT = Path(__file__).parents[2]
FARM_SET = synthetic_set(4, days=6)
ORDER = ("farm-02", "dcc", "farm-04", "coordinator", "farm-01", "farm-03")
NODES = tuple(name for name in ORDER if name != "coordinator")


class Installed:
    """One version of windmesh, with its own metadata, over this environment's dependencies."""

    def __init__(self, source, target):
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", target, source], check=True, timeout=600)
        self.environment = {"PYTHONPATH": str(target)}

    def attempt(self, *arguments):
        return command(*arguments, env=os.environ | self.environment)

    def run(self, *arguments):
        result = self.attempt(*arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout


@pytest.fixture(params=[FIRST, SECOND])
def old(request, tmp_path):
    commit = request.param
    git = shutil.which("git")
    archive = git and subprocess.run([git, "archive", commit], cwd=ROOT, capture_output=True)
    if not archive or archive.returncode:
        pytest.skip(f"the release, commit {commit}, is not in this copy's git history")
    (source := tmp_path / "source").mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
    return Installed(source, tmp_path / "old")


@pytest.fixture
def new(old, tmp_path):
    return Installed(ROOT, tmp_path / "new")


class Site(LocalCluster):
    """Every node also serves HTTP."""

    def __init__(self, folder):
        super().__init__(folder)
        taken = {int(address.rpartition(":")[2]) for address in self.cluster.addresses.values()}
        self.ports = dict(zip(NODES, (p for p in free_ports() if p not in taken), strict=False))

    def run_with(self, installed, name):
        options = ("--http", str(self.ports[name])) if name in NODES else ()
        with mock.patch.dict(os.environ, installed.environment):
            self.start(name, *options)

    def answers(self, name):
        assert self.processes[name].poll() is None, self.log(name)
        try:
            return asyncio.run(self.client.status(name)) and (name not in NODES or self.api(name))
        except (windmesh.WindmeshError, OSError):
            return False

    def api(self, name, route="/api/status"):
        status, _, text = get(self.ports[name], route)
        return json.loads(text) if status == 200 else None

    def assert_all_serve(self, model):
        for name in NODES:
            assert self.api(name, "/api/quantiles?forecast=100")["quantiles"], name
            kept = self.api(name, f"/api/model?fit={model['fit_id']}")
            assert list(losses(model, kept)) == [], name


def behind(view):
    return {member["name"] for member in view["members"] if member["behind"]}


def keep_rows(site, rows):
    for farm in site.cluster.farms:
        header, *lines = (site.folder.parent / "set" / f"{farm}.csv").read_text().splitlines()
        (site.folder / farm / "readings.csv").write_text("\n".join([header, *lines[rows], ""]))


def as_version_1(folder, live):
    """Rewrite the members' files as an earlier release takes them, with these live settings."""
    for path in folder.glob("**/cluster.toml"):
        settings = r"(?m)^(version|outlook|deadline|settle_after|patience|refit_every|window) =.*"
        path.write_text("version = 1\n" + live + re.sub(settings, "", path.read_text()))
    for path in folder.glob("*/member.toml"):
        path.write_text(re.sub(r"(?m)^allow_dominant.*", "", path.read_text()))


def go_back(site, old, name):
    """As docs/running.md says."""
    site.stop(name)
    for copy in (site.folder / name / "state").glob("*.db.v[12]"):
        shutil.copy(copy, copy.with_suffix(""))
    site.run_with(old, name)
    eventually(lambda: site.answers(name))


def test_owners_upgrade_one_at_a_time_and_nothing_is_lost(old, new, tmp_path):
    write_set(FARM_SET, tmp_path / "set")
    old.run("init", tmp_path / "site", "--data", tmp_path / "set")
    operator, out = tmp_path / "site" / "operator", tmp_path / "model.json"
    assert old.run("--version") != new.run("--version")
    for path in (tmp_path / "site").glob("**/cluster.toml"):
        path.write_text(PATIENT + re.sub(r"(?m)^failure_timeout =.*", "", path.read_text()))

    with Site(tmp_path / "site") as site:
        keep_rows(site, slice(96))
        for name in ORDER:
            site.run_with(old, name)
        asyncio.run(site.ready())
        old.run("fit", operator, "--out", out)
        first = json.loads(out.read_text())
        eventually(lambda: all(site.api(name, "/api/model") for name in NODES))
        keep_rows(site, slice(96, None))  # the first four days now exist only in the nodes' state

        def upgrade(name):
            site.stop(name)
            site.run_with(new, name)
            eventually(lambda: site.answers(name))

        upgrade(ORDER[0])
        go_back(site, old, ORDER[0])
        site.assert_all_serve(first)

        for count, name in enumerate(ORDER, start=1):
            upgrade(name)
            waiting = set(ORDER[count:])
            if count == len(ORDER) // 2:
                # It fails if the two versions can't link. Either way it must do no harm.
                assert old.attempt("fit", operator).returncode in (0, 1)
            site.assert_all_serve(first)
            view = json.loads(new.run("status", operator, "--json"))
            assert all(member["up"] for member in view["members"])
            assert behind(view) == waiting
            eventually(lambda waiting=waiting: behind(site.api(ORDER[0])) == waiting)
            lines = new.run("status", operator).splitlines()
            said = "".join(line for line in lines if line.startswith("Behind"))
            assert {name for name in ORDER if name in said} == waiting
            assert "6 of 6 up" in old.run("status", operator)

        asyncio.run(site.ready())
        old.run("fit", operator)
        old.run("model", operator, "--out", out)
        assert windmesh.load(out).samples == 144
        assert quantile_gap(windmesh.load(out), central_fit(FARM_SET)) < 1e-5
        assert first["fit_id"] in old.run("model", operator, "--list")
        site.assert_all_serve(first)
        scores = json.loads(old.run("evaluate", operator, "--train-days", 3, "--json"))
        assert (scores["train_samples"], scores["test_samples"]) == (72, 72)
        view = json.loads(old.run("status", operator, "--json"))
        assert [member["problems"] for member in view["members"]] == [[]] * len(ORDER)


@pytest.mark.parametrize("old", [SECOND], indirect=True)
def test_a_cluster_that_a_change_of_step_has_frozen_recovers_by_upgrading(old, new, tmp_path):
    farms = LiveFarms(tmp_path, components=2)
    as_version_1(farms.local.folder, 'outlook = "36h"\n')
    operator = farms.local.folder / "operator"

    def restart(installed):
        site.stop(*site.processes)
        for name in ORDER:
            site.run_with(installed, name)
        eventually(lambda: all(map(site.answers, ORDER)))

    with Site(farms.local.folder) as site:
        restart(old)
        for known in range(farms.present - 3, farms.present + 1):  # for a high revision
            farms.write(known)
            old.run("fit", operator)
        for path in site.folder.glob("**/cluster.toml"):
            path.write_text(path.read_text().replace('step = "1h"', 'step = "2h"'))
        restart(old)
        old.attempt("fit", operator)
        assert site.api("dcc", "/api/outlook")["step_seconds"] == 3600

        restart(new)
        eventually(lambda: site.api("dcc", "/api/outlook")["step_seconds"] == 7200)
        served = json.loads(old.run("outlook", operator, "--json"))
        assert len([period for period in served["periods"] if "past" not in period["flags"]]) >= 17
        assert old.run("outlook", operator, "--block", "4h", "--csv").count("\n") > 8


@pytest.mark.parametrize("old", [THIRD], indirect=True)
def test_a_live_cluster_goes_on_once_most_farms_have_upgraded(old, new, tmp_path):
    farms = LiveFarms(tmp_path, farms=5, components=2)
    names, known = farms.local.cluster.farms, farms.present - 8
    live = 'outlook = "36h"\ndeadline = "1min"\nsettle_after = "2d"\npatience = "2s"\n'
    as_version_1(farms.local.folder, live)

    def errors(farm):
        with sqlite3.connect(site.folder / farm / "state" / "state.db") as database:
            pages = database.execute("SELECT value FROM ledger ORDER BY page").fetchall()
        return Book.joined([decode(Book, value[32:]) for [value] in pages]).error

    def deliver(farm):
        """The next hour, which is past its deadline. Returns the farms in its total at `farm`."""
        nonlocal known
        for name in site.processes:  # so that no sum sees only some of the files
            site.processes[name].send_signal(signal.SIGSTOP)
        farms.write(known := known + 1)
        for name in site.processes:
            site.processes[name].send_signal(signal.SIGCONT)
        eventually(lambda: errors(farm).times[-1] == farms.times[known - 1])
        return int(errors(farm).sizes()[-1])

    def upgrade(*members):
        for name in members:
            site.stop(name)
            site.run_with(new, name)
            eventually(lambda name=name: site.answers(name))

    farms.write(known)
    with Site(farms.local.folder) as site:
        for name in (*names, "dcc"):
            site.run_with(old, name)
        eventually(lambda: site.answers("dcc") and site.api("dcc", "/api/outlook"))
        # In this order, the upgraded farms stay connected, and so do the rest.
        graph = networkx.Graph(site.cluster.topology.links)
        order = next(
            order
            for order in permutations(names)
            if all(networkx.is_connected(graph.subgraph(part)) for part in (order[:3], order[1:]))
            and set(order[:3]) & set(site.cluster.topology.key_farms)
        )
        upgrade(order[0])
        assert deliver(order[-1]) == 4  # by 0.3, with no stand-in
        closed = errors(order[-1])[-1:]

        upgrade(order[1], order[2], "dcc")
        assert deliver(order[0]) == 3
        outlook = eventually(
            lambda: (
                (o := site.api("dcc", "/api/outlook"))["recent"][-1]["timestamp"]
                == iso_time(farms.times[known - 1])
                and o
            )
        )
        assert outlook["recent"][-1]["coverage"] < 1 and not outlook["missing"]

        upgrade(*order[3:])
        eventually(lambda: errors(order[0]).is_exact[-1])
        assert deliver(order[0]) == 5
        for farm in names:
            eventually(lambda farm=farm: errors(farm).times[-1] == farms.times[known - 1])
            last = errors(farm)[-3:]
            assert (last.watts[0], last.sizes()[0]) == (closed.watts[0], 4)
            plain = farms.total[known - 2 : known] @ [1, -1]
            assert last.watts[1:] / 1e6 == pytest.approx(plain, abs=1e-5)
