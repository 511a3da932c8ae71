"""What real nodes served is what they give again for that time."""

import asyncio
import csv
import io
import json
import shutil
from dataclasses import replace

import pytest

from tests.clusters import command, eventually, start_all
from tests.node.web.pages import fetch, start_with_page
from tests.outlooks import LiveFarms
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import Cluster
from windmesh.cluster.member import load_member
from windmesh.data.series import iso_time
from windmesh.planning.report import OutlookRequest
from windmesh.protocol.jobs import FitRequest
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_proto.client import Client

pytestmark = pytest.mark.slow

QUERY = "/api/outlook?confidence=0.95&block=4h&zone=Europe/Berlin"
OPTIONS = "--confidence", 0.95, "--block", "4h", "--zone", "Europe/Berlin", "--json"


def as_served(document):
    assert document["replayed"]
    return document | {"replayed": False, "outcomes": []}


def test_an_outlook_comes_back_as_served_after_refits_a_join_and_a_restart(tmp_path):
    farms = LiveFarms(tmp_path, components=2)
    site, whole, known = farms.local.folder, farms.local.cluster, farms.present - 3
    *three, joiner = whole.sites
    joiner = replace(joiner, start=int(farms.times[known + 1]))
    over_http, over_grpc = [], []

    def describe(sites):
        names = {"dcc", "coordinator", *(farm.name for farm in sites)}
        addresses = {name: whole.addresses[name] for name in names}
        cluster = Cluster.of(sites, addresses=addresses, outlook_seconds=36 * 3600.0, components=2)
        (site / "cluster.toml").write_text(cluster_text(cluster))

    def client():
        return Client(load_member(site / "operator"))

    def refit_and_ask(rows):
        def is_current():
            found = fetch(port, QUERY).json()
            wanted = fit_id, iso_time(farms.times[rows])
            return (found.get("fit_id"), found.get("actuals_until")) == wanted and found

        farms.write(rows)
        fit_id = asyncio.run(client().fit(FitRequest())).provenance.fit_id
        over_http.append(eventually(is_current))
        over_grpc.append(asyncio.run(client().outlook(node="farm-02")))

    describe(three)
    assert command("init", site).returncode == 0
    with (site / "dcc/member.toml").open("a") as file:
        file.write('[system]\noutages = ["40@0.1"]\n')
    with LocalCluster(site) as local:
        port = start_with_page(local, "dcc")
        start_all(local)
        refit_and_ask(known)
        refit_and_ask(known + 1)

        describe([*three, joiner])
        assert "In force at" in command("publish", site).stdout
        shutil.copy(site / "cluster.toml", site / joiner.name)
        local.start(joiner.name)
        eventually(lambda: joiner.name in asyncio.run(client().model()).farms)
        refit_and_ask(known + 2)

        local.processes["dcc"].kill()
        local.stop("dcc", "farm-02")
        path = site / "dcc/member.toml"
        path.write_text(path.read_text().replace("40@0.1", "90@0.1"))
        local.start("farm-02")
        port = start_with_page(local, "dcc")
        eventually(
            lambda: all(getattr(s, "links", 0) for s in asyncio.run(client().survey()).values())
        )
        refit_and_ask(known + 3)

        assert len({served["fit_id"] for served in over_http}) == 4
        assert over_http[1]["capacity_mw"] < over_http[2]["capacity_mw"]
        for served in over_http:
            assert as_served(fetch(port, f"{QUERY}&at={served['served_at']}").json()) == served
        for served in over_grpc:
            past = asyncio.run(client().outlook(OutlookRequest(at=served.served_at), "farm-02"))
            assert replace(past, replayed=False, outcomes=()) == served
        first = over_http[0]["served_at"]
        for query, status in (("at=noon", 400), ("at=2900-01-01", 400), ("at=2020-01-01", 404)):
            assert fetch(port, f"/api/outlook?{query}").status == status
        text = command("outlook", site / "operator", "--at", first).stdout
        assert "as served by dcc" in text
        assert "error that came" in text

    # A farm's own trail, and the DCC's with its [system] of then, need no running node.
    printed = command("outlook", site / "dcc", "--at", first, *OPTIONS).stdout
    assert as_served(json.loads(printed)) == over_http[0]
    table = command("outlook", site / "farm-02", "--at", iso_time(over_grpc[0].served_at), "--csv")
    assert "As served by farm-02" in table.stderr
    rows = list(csv.DictReader(io.StringIO(table.stdout)))
    actual, forecast = sum(farms.set.readings[farm.name].power[known] for farm in three)
    assert float(rows[0]["error_mw"]) == pytest.approx(actual - forecast, abs=1e-4)
    assert [bool(row["actual_mw"]) for row in rows[:4]] == [True, True, True, False]
    early = command("outlook", site / "dcc", "--at", "2020-01-01")
    assert (early.returncode, "its audit trail starts at" in early.stderr) == (1, True)
