"""Real processes, with one farm behind a poor line between two network namespaces."""

import pytest

from benchmarks.lines import DAYS, split_cluster
from benchmarks.namespaces import Line, unavailable
from tests.clusters import central_fit
from windmesh.model.reserve import quantile_gap
from windmesh.readings.synthetic import synthetic_set

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def namespaces():
    if why := unavailable():
        pytest.skip(why)


def test_a_first_fit_of_35_000_periods_at_256_kbit_loses_no_link(tmp_path):
    farm_set = synthetic_set(3, days=DAYS)
    with split_cluster(tmp_path, farm_set, Line(256)) as cluster:
        model = cluster.fit()
        assert cluster.lost_links() == 0
    assert model.samples > 35_000
    assert quantile_gap(model, central_fit(farm_set)) < 1e-6


def test_a_first_fit_ends_over_a_line_with_delay_and_loss(tmp_path):
    farm_set = synthetic_set(3, days=90)
    with split_cluster(tmp_path, farm_set, Line(256, 0.6, 0.02)) as cluster:
        assert quantile_gap(cluster.fit(), central_fit(farm_set)) < 1e-6
