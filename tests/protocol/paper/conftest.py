import pytest

from windmesh.cluster.fleet import Cluster
from windmesh.readings.synthetic import synthetic_set

# A square with a diagonal, and a fifth farm on one side: the degrees differ.
LINKS = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (5, 3), (5, 4)]


@pytest.fixture(scope="session")
def farm_set():
    return synthetic_set(5, days=2)


@pytest.fixture(scope="session")
def cluster(farm_set):
    return Cluster.of(farm_set.sites, links=[(f"farm-0{a}", f"farm-0{b}") for a, b in LINKS])
