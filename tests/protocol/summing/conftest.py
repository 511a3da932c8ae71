import pytest

from windmesh.cluster.fleet import Cluster
from windmesh.simulation.network import Network


@pytest.fixture
def cluster_of(farm_set):
    """Starts the farms with these settings, and with two components, which is quick."""

    def start(sites=None, **settings):
        now = {"now": settings.pop("now")} if "now" in settings else {}
        network = Network(Cluster.of(farm_set.sites, **settings), farm_set.readings, **now)
        network.cluster = Cluster.of(sites or farm_set.sites, components=2, **settings)
        return network.start()

    return start
