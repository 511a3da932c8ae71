import pytest

from windmesh.readings.synthetic import synthetic_set


@pytest.fixture(scope="session")
def wind():
    """130 days of synthetic totals, (n, 2), per unit."""
    farms = synthetic_set()
    return farms.total().power / farms.capacity_mw
