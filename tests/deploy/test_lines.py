"""Real processes, with one farm behind a poor line between two network namespaces."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.lines import long_history, split_cluster
from benchmarks.namespaces import Line, unavailable
from tests.clusters import central_fit, eventually
from windmesh.model.reserve import quantile_gap
from windmesh.readings.synthetic import synthetic_set

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def namespaces():
    if why := unavailable():
        pytest.skip(why)


@pytest.mark.prompt
def test_a_first_fit_of_35_000_periods_at_256_kbit_loses_no_link(tmp_path):
    farm_set = long_history()
    with split_cluster(tmp_path, farm_set, Line(256)) as cluster:
        model = cluster.fit()
        assert cluster.lost_links() == 0
    assert model.samples > 35_000
    assert quantile_gap(model, central_fit(farm_set)) < 1e-6


def test_a_first_fit_ends_over_a_line_with_delay_and_loss(tmp_path):
    farm_set = synthetic_set(3, days=30)
    with split_cluster(tmp_path, farm_set, Line(256, 0.6, 0.02)) as cluster:
        assert quantile_gap(cluster.fit(), central_fit(farm_set)) < 1e-6


def test_a_long_sum_ends_after_a_cut(tmp_path):
    farm_set, line = long_history(), Line(2000)
    with (
        ThreadPoolExecutor(1) as pool,
        split_cluster(tmp_path, farm_set, line, patience_seconds=120.0) as cluster,
    ):
        fitting = pool.submit(cluster.fit)
        eventually(lambda: line.carried_bytes > 1e6, seconds=300)
        line.loss = 1
        eventually(lambda: cluster.log(cluster.far_farm).count("lost the link with farm") == 2)
        assert "stage em" not in cluster.log(cluster.far_farm)
        line.loss = 0
        assert quantile_gap(fitting.result(), central_fit(farm_set)) < 1e-6
