"""A cluster that starts on real farms' archives of forecast runs."""

import asyncio
import shutil

import numpy as np
import pytest

import windmesh
from tests.clusters import start_all
from windmesh.base.durations import HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import read_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.provision import create_cluster
from windmesh_node.store.state import SqliteStore

pytestmark = pytest.mark.slow

UNTIL, UPDATES = "2010-06-01", 6 * HOUR


def test_it_gives_the_librarys_model_for_the_same_rounds(tmp_path, public_data):
    data = shutil.copytree(public_data / "runs" / "gefcom2012", tmp_path / "set")
    for path in data.glob("wf*.csv"):
        header, *lines = path.read_text().splitlines(keepends=True)
        path.write_text(header + "".join(line for line in lines if line < UNTIL))
    create_cluster(tmp_path / "site", data, outlook_seconds=36 * HOUR, updates_seconds=UPDATES)
    with LocalCluster(tmp_path / "site") as local:
        start_all(local)
        model = asyncio.run(local.client.fit(FitRequest()))
    farm_set = read_set(data)
    ledger = SqliteStore(tmp_path / "site" / "wf1" / "state").load_ledger(HOUR)
    summed = ledger.rows(None, None, farm_set.capacity_mw, 36 * HOUR)
    assert len(summed) > 0.95 * len(farm_set.total())
    assert len(np.unique(summed.runs.issued)) > 100  # two runs a day, for two months

    plain = farm_set.total_runs()
    found, rows = plain.latest(summed.runs.times, summed.runs.issued)
    runs = windmesh.Runs(summed.runs.issued[found], summed.runs.times[found], plain.forecast[rows])
    first = DetailedSeries.from_runs(farm_set.total(), plain)
    first = first[np.isin(first.times, summed.times)]
    expected = windmesh.fit(*first.power.T, farm_set.capacity_mw, times=first.times, runs=runs)
    known = first.between(first.times[-110], None).as_of(first.times[-30])
    ours, theirs = (
        fitted.outlook(known.times, known.forecast, known.actual, runs=known.runs).quantiles(
            [0.01, 0.5, 0.99]
        )
        for fitted in (model, expected)
    )
    assert model.dynamics.has_runs
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
