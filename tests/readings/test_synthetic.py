import numpy as np
import pytest

from windmesh import InputError
from windmesh.readings.sets import read_set, write_set
from windmesh.readings.synthetic import synthetic_set


@pytest.fixture(scope="module")
def farms():
    return synthetic_set()


def test_a_seed_fixes_the_set_and_more_days_only_add_rows(farms):
    short = synthetic_set(days=3)
    assert short.sites == farms.sites
    np.testing.assert_allclose(short.total().power, farms.total().power[:72], atol=0.01)
    assert np.abs(synthetic_set(days=3, seed=1).total().power - short.total().power).max() > 50


def test_readings_are_possible_and_in_whole_kilowatts(farms):
    assert farms.synthetic
    for site in farms.sites:
        power = farms.readings[site.name].power
        assert -0.005 * site.capacity_mw <= power.min() < 0.9 * site.capacity_mw < power.max()
        assert power.max() <= site.capacity_mw
        np.testing.assert_array_equal(power, power.round(3))


def test_errors_persist_are_shared_and_peak_at_mid_output(farms):
    actual, forecast = farms.total().power.T / farms.capacity_mw
    error = actual - forecast
    assert 0.05 < error.std() < 0.11
    assert 0.8 < np.corrcoef(error[1:], error[:-1])[0, 1] < 0.95
    assert error[abs(forecast - 0.5) < 0.2].std() > 2 * error[abs(forecast - 0.5) > 0.4].std()
    between = np.corrcoef([farm.actual - farm.forecast for farm in farms.readings.values()])
    assert 0.3 < between[np.triu_indices(10, 1)].mean() < 0.8


def test_many_farms_have_distinct_places_and_names_that_sort():
    sites = synthetic_set(farms=120, days=1).sites
    assert [site.name for site in sites] == sorted({site.name for site in sites})
    assert len({(site.lat, site.lon) for site in sites}) == 120


def test_the_reader_keeps_every_row(farms, tmp_path):
    write_set(farms, tmp_path)
    np.testing.assert_allclose(read_set(tmp_path).total().power, farms.total().power, atol=1e-9)


def test_an_empty_set_is_refused():
    with pytest.raises(InputError):
        synthetic_set(days=0)
