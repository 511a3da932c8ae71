import pytest

from windmesh.cluster.fleet import Cluster
from windmesh.readings.synthetic import synthetic_set
from windmesh.simulation.network import Network


@pytest.fixture(scope="session")
def farm_set():
    return synthetic_set(6, days=10)


@pytest.fixture
def network(farm_set):
    return Network(Cluster.of(farm_set.sites), farm_set.readings).start()
