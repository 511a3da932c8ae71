"""Rosters and certificates on real servers, none of which is restarted unless a test says so."""

import asyncio
import json
import shutil
import subprocess
import sys
import urllib.request
from dataclasses import replace

import pytest
from click.testing import CliRunner

from tests.clusters import eventually, make_cluster
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.authority import Authority
from windmesh.cluster.member import load_member
from windmesh.cluster.roster import next_roster
from windmesh.data.series import iso_time
from windmesh.protocol.rosters import RosterNews
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli
from windmesh_cli.setup.ports import free_ports
from windmesh_proto.client import Client

FARMS = ("farm-01", "farm-02", "farm-03")


def run(*arguments, code=0, typed=None):
    result = CliRunner().invoke(cli, list(map(str, arguments)), typed, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def view(folder):
    return json.loads(run("status", folder, "--json").stdout)


def farms(local, key):
    return [m[key] for m in view(local.folder / "operator")["members"] if m["name"] in FARMS]


def edit(local, old, new, folder=""):
    path = local.folder / folder / "cluster.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def linked(local):
    return [len(links) for links in farms(local, "links")] == [2, 2, 2]


@pytest.fixture
def local(tmp_path):
    """Three farms, the first with its page. The DCC and the coordinator are down."""
    with make_cluster(tmp_path, synthetic_set(3, days=2), components=2) as local:
        local.port = next(p for p in free_ports() if f":{p}" not in str(local.cluster.addresses))
        local.start("farm-01", "--http", str(local.port))
        local.start("farm-02")
        local.start("farm-03")
        asyncio.run(local.ready())
        yield local
        for name, process in local.processes.items():
            assert process.poll() is None
            assert "Traceback" not in local.log(name)


def test_a_roster_is_applied_but_one_that_weakens_privacy_waits_for_every_owner(local):
    def page(path):
        with urllib.request.urlopen(f"http://127.0.0.1:{local.port}/{path}", timeout=30) as answer:
            return json.load(answer)

    site, started = local.folder, farms(local, "started_at")
    capacity = local.cluster.sites[0].capacity_mw
    edit(local, f"capacity_mw = {capacity}", f"capacity_mw = {capacity + 10}")
    edit(local, 'name = "windmesh"', 'name = "coast"')
    assert "In force at  farm-01, farm-02, farm-03" in run("publish", site).output
    assert load_member(site / "farm-02").cluster.capacity_of(["farm-01"]) == capacity + 10
    eventually(lambda: linked(local))
    run("fit", site / "operator")
    assert eventually(lambda: page("api/status")["model"])
    assert page("api/status")["cluster"] == "coast"
    assert page("api/quantiles?forecast=10")

    edit(local, 'settle_after = "off"', 'settle_after = "2d"')
    assert "owners of farm-01, farm-02, farm-03" in run("publish", site).output
    asked = run("accept", site / "farm-01", typed="n\n", code=1).output
    assert 'settle_after was "off" and becomes "2d"' in asked
    assert "summed with a stand-in" in asked
    run("accept", site / "farm-01", "--serial", 1, "--yes", code=2)
    run("accept", site / "farm-02", typed="y\n")
    run("accept", site / "farm-03", "--serial", 2, "--yes")
    eventually(lambda: view(site / "operator")["roster"] == {"serial": 2, "awaited": ["farm-01"]})
    assert "waiting for `windmesh accept` at farm-01" in run("status", site / "operator").output
    assert farms(local, "roster") == [1, 1, 1]
    assert linked(local)
    assert "In force at" in run("cert", "revoke", site, "dcc").output
    run("accept", site / "farm-01", "--yes")
    eventually(lambda: farms(local, "roster") == [3, 3, 3] and linked(local))
    assert load_member(site / "farm-03").cluster.settle_seconds == 2 * 86400
    assert farms(local, "started_at") == started


@pytest.mark.slow
def test_a_revoked_key_is_refused_both_ways_until_it_is_replaced(local, tmp_path):
    site, old = local.folder, load_member(local.folder / "farm-02")
    run("cert", "revoke", site, "farm-02")
    # It dials farm-03, and farm-01 dials it. The roster makes all members link anew.
    eventually(lambda: farms(local, "links") == [["farm-03"], [], ["farm-01"]])
    with pytest.raises(WindmeshError, match="the certificate of farm-02 is revoked"):
        asyncio.run(Client(old).status("farm-03"))
    with pytest.raises(WindmeshError, match="its certificate is revoked"):
        asyncio.run(Client(load_member(site / "farm-01")).status("farm-02"))
    assert "the certificate is revoked" in run("doctor", old.folder, code=1).output

    run("cert", "request", old.folder)
    signing = "cert", "sign", site, "farm-02", old.folder / "request.pem", "--out", tmp_path / "new"
    assert "This key was revoked" in run(*signing, code=2).output
    assert farms(local, "links") == [["farm-03"], [], ["farm-01"]]

    operator = shutil.copytree(site / "operator", tmp_path / "operator")
    run("cert", "revoke", site, "operator")
    assert "the certificate of operator is revoked" in run("status", operator, code=1).output
    assert run("cert", "renew", site, "--days", 9).output.count("has a new key") == 2

    def all_have_renewed():  # each port is closed for a moment, and all may be at once
        answer = CliRunner().invoke(cli, ["status", str(site / "operator"), "--json"])
        problems = [m["problems"] for m in json.loads(answer.stdout)["members"][:3]]
        return str(problems).count("expires in 9 days") == 3

    eventually(all_have_renewed)
    eventually(lambda: farms(local, "up") == [True] * 3 and linked(local))
    checked = run("status", site / "operator", "--check", code=1).output
    assert "operator: its certificate expires in 9 days" in checked
    assert "expiry" in checked.partition("a person must act:")[2]
    run("fit", site / "operator")


@pytest.mark.slow
def test_a_member_that_was_down_catches_up_though_everyone_has_moved(local, tmp_path):
    site = local.folder
    far_operator = shutil.copytree(site / "operator", tmp_path / "operator")
    local.stop("farm-01")
    ports = (p for p in free_ports() if f":{p}" not in str(local.cluster.addresses))
    for name in ("farm-02", "farm-03"):
        edit(local, local.cluster.addresses[name], f"127.0.0.1:{next(ports)}")
    edit(local, "key_share = 0.3", "key_share = 1.0")
    run("publish", site)
    eventually(lambda: farms(local, "roster") == [None, 1, 1])
    health = [sys.executable, "-m", "windmesh_cli.health", site / "farm-02"]
    assert subprocess.run(health, capture_output=True, text=True).stdout == "serving\n"
    local.start("farm-01")
    eventually(lambda: farms(local, "roster") == [1, 1, 1] and linked(local))
    assert [m["roster"] for m in view(far_operator)["members"][:3]] == [1, 1, 1]


@pytest.mark.slow
def test_other_rosters_are_refused_and_a_copied_file_still_works(local, tmp_path):
    site, text = local.folder, (local.folder / "cluster.toml").read_text()
    backup = shutil.copytree(site / "authority", tmp_path / "authority")
    run("publish", site)
    older = load_member(site / "farm-01").roster.newest
    edit(local, "components = 2", "components = 3")
    run("publish", site)

    def offer(signed):
        return asyncio.run(local.client.exchange("farm-01", RosterNews(9, (), signed)))

    foreign = next_roster(Authority.create(), replace(older, serial=8), 0, text=text).signed
    for signed in (foreign, replace(foreign, signature=b"")):
        with pytest.raises(InputError, match="not signed by this cluster's authority"):
            offer(signed)
    assert offer(older.signed).serial == 2
    assert load_member(site / "farm-01").cluster.components == 3

    edit(local, "components = 3", "components = 4")
    shutil.copy(site / "cluster.toml", site / "farm-03")
    local.stop("farm-03")
    local.start("farm-03")
    eventually(lambda: linked(local))
    # An authority that was restored from a backup goes on from the cluster's serial.
    assert "Roster 3 revokes" in run("cert", "revoke", backup, "dcc").output
    assert farms(local, "roster") == [3, 3, 0]
    assert "own file" in run("status", site / "operator").output
    assert [load_member(site / farm).cluster.components for farm in FARMS] == [3, 3, 4]
    run("publish", site)
    assert farms(local, "roster") == [4, 4, 4]


def test_publishing_explains_a_bad_file_a_wrong_name_and_a_cluster_that_is_down(tmp_path):
    local = make_cluster(tmp_path, synthetic_set(3, days=1))
    assert "no member took it" in run("publish", local.folder, code=1).output
    assert "Did you mean 'farm-0" in run("cert", "revoke", local.folder, "farm-1", code=2).output
    assert "authority-key.pem is missing" in run("publish", local.folder / "dcc", code=2).output
    assert "No roster is waiting" in run("accept", local.folder / "dcc").output
    edit(local, "components", "componets")
    assert "Did you mean 'components'" in run("publish", local.folder, code=2).output
    assert load_member(local.folder / "operator").roster.serial == 1


def test_a_new_step_is_asked_about_even_after_init_has_copied_the_file(local):
    run("fit", local.folder / "operator")
    edit(local, 'step = "1h"', 'step = "30min"')
    run("init", local.folder)
    assert "The step was 1h and becomes 30min" in run("publish", local.folder, code=1).output
    assert farms(local, "roster") == [0, 0, 0]


def test_with_the_dcc_down_the_operators_imbalance_goes_to_no_farm_unasked(local, monkeypatch):
    rows = [f"{iso_time(3600 * hour)},{hour % 7}\n" for hour in range(240)]
    (local.folder / "past.csv").write_text("timestamp,imbalance_mw\n" + "".join(rows))
    asked, call = [], Client._call

    def noting(client, name, method, *arguments, **options):
        if method == "GetOutlook":
            asked.append(name)
        return call(client, name, method, *arguments, **options)

    monkeypatch.setattr(Client, "_call", noting)
    outlook = "outlook", local.folder / "operator"
    for private in (("--imbalance", local.folder / "past.csv"), ("--outage", "400@0.002")):
        assert "name it with --node" in run(*outlook, *private, code=1).output
    assert asked == []
    # This cluster has no outlook, which is what the farm that is asked then says.
    told = run(*outlook, "--imbalance", local.folder / "past.csv", "--node", "farm-02", code=1)
    assert (asked, '`outlook = "48h"`' in told.output) == (["farm-02"], True)
