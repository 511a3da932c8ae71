"""A state that the release spoilt: it summed a row dated 2062, and its window ended there.

spoilt/ is farm-01's state as the release left it, after these synthetic farms had five days of
readings, then that row as well, then six days without it.
"""

import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from windmesh.base.durations import DAY
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.series import Series
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network
from windmesh_node.store.state import open_state

FARMS = synthetic_set(3, days=7)
CLUSTER = Cluster.of(FARMS.sites, components=2, refit_seconds=60, window_seconds=4 * DAY)
YEAR_2062 = 2_903_299_200


def readings(days, with_2062):
    rows = slice(24, 24 * days)  # the release summed only its window, which began on the second day
    return {
        farm: Series(
            np.r_[series.times[rows], [YEAR_2062] * with_2062].astype(np.int64),
            np.r_[series.power[rows], np.tile([5, 6], (int(with_2062), 1))],
        )
        for farm, series in FARMS.readings.items()
    }


def test_an_actual_from_the_future_is_never_summed():
    network = Network(CLUSTER, readings(5, with_2062=True)).start()
    network.run(10)
    assert network.model(DCC).samples == 96
    assert network.stores["farm-01"].load_ledger(3600).book.periods.end == START + 5 * DAY


@pytest.mark.parametrize(("days", "with_2062"), [(5, True), (6, False), (7, True)])
def test_the_cluster_recovers_unasked_with_or_without_new_hours(tmp_path, days, with_2062):
    network = Network(CLUSTER, readings(days, with_2062))
    with ExitStack() as stack:
        for farm in CLUSTER.farms:
            folder = shutil.copytree(Path(__file__).parent / "spoilt", tmp_path / farm)
            network.stores[farm], record = stack.enter_context(open_state(folder, True, CLUSTER))
            network.privacy[farm] = replace(network.privacy[farm], record=record)
        assert network.start().model("farm-01").samples == 1
        network.run(100)
        model = network.model(DCC)
        assert (model.samples, model.provenance.end) == (96, START + days * DAY)
        network.readings = readings(7, with_2062)
        network.run(100)
        assert network.model(DCC).provenance.end == START + 7 * DAY
