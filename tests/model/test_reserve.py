from dataclasses import replace

import numpy as np
import pytest

from windmesh import InputError, size_reserves
from windmesh.model.mixture import Mixture


def test_reserves_match_a_simulation(model):
    forecast = np.array([30.0, 400, 900])
    reserves = size_reserves(model, forecast, 0.95)
    deficit = -model.error_given(forecast).rvs((400_000, 3), random_state=0)
    np.testing.assert_allclose((deficit <= reserves.up_mw).mean(axis=0), 0.95, atol=0.002)
    np.testing.assert_allclose((-deficit <= reserves.down_mw).mean(axis=0), 0.95, atol=0.002)
    worst = np.sort(deficit, axis=0)[-20_000:]
    np.testing.assert_allclose(reserves.expected_shortfall_mw, worst.mean(axis=0), rtol=0.01)
    unserved = (deficit - reserves.up_mw).clip(0).mean(axis=0)
    np.testing.assert_allclose(reserves.expected_unserved_mw, unserved, rtol=0.03)


def test_no_reserve_covers_output_that_cannot_happen(model):
    forecast = np.linspace(0, model.capacity_mw, 200)
    reserves = size_reserves(model, forecast, 0.9999)
    assert (reserves.up_mw <= reserves.expected_shortfall_mw).all()
    assert (reserves.expected_shortfall_mw <= forecast + model.band_mw).all()
    assert (reserves.down_mw <= model.capacity_mw - forecast).all()


def test_a_forecast_that_is_always_low_needs_no_upward_reserve(model):
    biased = Mixture(np.ones(1), np.array([[600.0, 500]]), np.array([[[200.0, 100], [100, 100]]]))
    reserves = size_reserves(replace(model, mixture=biased), 500)
    assert reserves.up_mw == reserves.expected_shortfall_mw == 0
    assert reserves.down_mw == pytest.approx(100 + 10 * 2.326348)


def test_a_confidence_beyond_the_data_is_flagged(model):
    assert size_reserves(model, 400, 0.99).warnings == ()
    assert "1 in 10,000" in size_reserves(model, 400, 0.9999).warnings[0]


@pytest.mark.parametrize("confidence", [0.05, 1, 99, float("nan")])
def test_a_wrong_confidence_is_refused(model, confidence):
    with pytest.raises(InputError, match=r"such as 0\.99"):
        size_reserves(model, 400, confidence)
