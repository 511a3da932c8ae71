import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windmesh.base.errors import InputError
from windmesh.data.periods import Periods

hour_sets = st.sets(st.integers(-20, 40))


def of(hours):
    return Periods.of(3600 * np.array(sorted(hours), np.int64), 3600)


def hours_of(periods):
    return set(periods.times(3600) // 3600)


@given(hour_sets, hour_sets)
def test_periods_behave_like_sets(a, b):
    assert hours_of(of(a) & of(b)) == a & b
    assert hours_of(of(a) | of(b)) == a | b
    assert hours_of(of(a) - of(b)) == a - b
    assert of(a).seconds == 3600 * len(a)
    assert bool(of(a)) == bool(a)


def test_a_quarter_of_an_hour_takes_the_whole_hour_out():
    quarter = Periods.of(np.array([4500]), 900)
    assert hours_of(of({0, 1, 2}) - quarter) == {0, 2}


def test_description():
    assert of({0}).describe() == "1 hour (1970-01-01T00:00:00Z to 1970-01-01T01:00:00Z)"
    assert of({0, 2, 4, 6}).describe().startswith("4 hours (in 4 spans from 1970-01-01T00")


@pytest.mark.parametrize("edges", [[1], [2, 1], [1, 2, 2, 3], [[1, 2]], [0, 2**62]])
def test_malformed_edges_are_refused(edges):
    with pytest.raises(InputError):
        Periods(np.array(edges))
