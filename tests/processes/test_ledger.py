"""A correction, a repair and a change of fleet, on real processes and with the real commands."""

import asyncio
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.clusters import central_fit, command, eventually, make_cluster, start_all
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import FarmSet, write_series
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_node.store.state import SqliteStore

pytestmark = pytest.mark.slow

FARM_SET = synthetic_set(4, days=10)
SPAN = "--from", "2025-01-01", "--to", "2025-01-11"


def fit(local):
    return asyncio.run(local.client.fit(FitRequest()))


def totals(local):
    book = SqliteStore(local.folder / "farm-02" / "state").load_ledger(3600).book
    return np.array([entries.watts for entries in book])


def problems(local, name):
    return " ".join(map(str, asyncio.run(local.client.status(name)).troubles))


def test_a_corrected_stamp_is_summed_only_when_its_owner_allows_it(tmp_path):
    with make_cluster(tmp_path, FARM_SET) as local:
        farm = local.folder / "farm-01"
        start_all(local)
        before, first = fit(local), totals(local)
        with (farm / "member.toml").open("a") as settings:
            settings.write('stamp = "end"\n')
        local.stop("farm-01")
        start_all(local)
        assert quantile_gap(fit(local), before) == 0
        assert "windmesh correct" in problems(local, "farm-01")

        asked = command("correct", farm, *SPAN, input="")
        assert asked.returncode == 2
        assert "a running sum of the changes is the farm's output" in asked.stdout
        fit(local)
        assert (totals(local) == first).all()

        assert command("correct", farm, *SPAN, "--yes").returncode == 0
        model, series = fit(local), FARM_SET.readings["farm-01"]
        shifted = Series(series.times, np.r_[series.power[1:], series.power[-1:]])
        mended = FarmSet(FARM_SET.sites, FARM_SET.readings | {"farm-01": shifted})
        assert quantile_gap(model, central_fit(mended)) < 1e-9
        assert not problems(local, "farm-01")

        assert "may not exclude" in command("exclude", farm, *SPAN[:3], "2025-01-03").stderr
        excluded = command("exclude", local.folder / "operator", *SPAN[:3], "2025-01-03")
        assert "Fits leave out 48 hours" in excluded.stdout
        assert fit(local).samples == 192


def test_history_survives_a_join_a_derating_and_a_rename(tmp_path):
    with make_cluster(tmp_path, FARM_SET) as local:
        whole, folder = local.cluster, local.folder
    first, second, third, fourth = whole.sites
    renamed = replace(fourth, name="renamed")
    addresses = {**whole.addresses, "renamed": whole.addresses[fourth.name]}
    derated = replace(first, capacity_mw=first.capacity_mw / 5)
    shape = None
    for sites in ([first, second, third], whole.sites, [derated, second, third, renamed]):
        (folder / "cluster.toml").write_text(cluster_text(Cluster.of(sites, addresses=addresses)))
        assert command("init", folder).returncode == 0
        if renamed in sites:
            write_series(FARM_SET.readings[fourth.name], folder / "renamed" / "readings.csv")
        with LocalCluster(folder) as local:
            start_all(local)
            if shape is None:
                shape = fit(local).means / local.cluster.capacity_of(local.cluster.farms)
                continue
            farms = local.cluster.farms
            eventually(lambda c=local.client, f=farms: asyncio.run(c.model()).farms == f)
            model = asyncio.run(local.client.model())
            assert (model.samples, model.capacity_mw) == (240, local.cluster.capacity_of(farms))
            np.testing.assert_allclose(model.means / model.capacity_mw, shape, rtol=1e-6)
            assert "240 of the 240 periods had other farms" in model.provenance.notes[0]
            assert not problems(local, first.name)


@pytest.mark.slow
def test_a_repaired_record_stays_repaired_and_gives_no_second_value(tmp_path):
    with make_cluster(tmp_path, FARM_SET) as local:
        farm = local.folder / "farm-01"
        start_all(local)
        assert command("fit", local.folder / "operator", "--to", "2025-01-06").returncode == 0
        first, record = totals(local), farm / "state" / "privacy.db"
        record.write_bytes(b"x" * 9000)
        assert fit(local).samples == 120
        assert "windmesh repair" in problems(local, "farm-01")
        assert "Stop it first" in command("repair", farm).stderr

        local.stop("farm-01")
        (journal := record.with_name("privacy.db-journal")).write_bytes(b"left over")
        assert re.search("120 hours .* count as released", command("repair", farm).stdout)
        assert not journal.exists()
        assert "is sound" in command("repair", farm).stdout
        series = FARM_SET.readings["farm-01"]
        write_series(Series(series.times, series.power * 0.9), farm / "readings.csv")
        start_all(local)
        assert fit(local).samples == 240
        assert (totals(local)[:, :120] == first).all()

        result = command("fit", local.folder / "operator", "--without", "farm-04")
        assert result.returncode == 0
        status = json.loads(command("status", local.folder / "operator", "--json").stdout)
        assert status["model"]["farm_count"] == 4
