"""The outlook's maths against a naive version of it."""

import numpy as np
import pytest
from scipy.special import ndtri

import windmesh
from tests.model import naive_outlook as naive
from windmesh.model.dynamics_prior import default_dynamics_prior

LEVELS = np.array([0.001, 0.01, 0.3, 0.5, 0.9, 0.99, 0.999])


def gapped(farms, count, step):
    """Hours, forecast and actual per unit, with rows missing and with actuals missing."""
    total = farms.total()
    kept = np.setdiff1d(np.arange(count), [20, 21, 22, count - 45])
    actual, forecast = (total.power[300 + kept] / farms.capacity_mw).T
    return 480_005 + step * kept, forecast.clip(0, 1), actual


def past_of(dynamics, hours, forecast, actual, step):
    errors = {t: e for t, e in zip(hours, actual - forecast, strict=True) if np.isfinite(e)}
    return naive.Past(dict(zip(hours, forecast, strict=True)), errors, step, *dynamics.scales)


def fit(hours, forecast, actual):
    return windmesh.fit(actual, forecast, 1, times=(3600 * hours).astype(int), tolerance=1e-4)


@pytest.fixture(scope="module", params=[1, 0.25])
def case(request, farms):
    """A model's dynamics, an outlook from them, and the same rows for the naive version."""
    step = request.param
    model = fit(*gapped(farms, 500, step))
    hours, forecast, actual = gapped(farms, 100, step)
    actual[-30:] = actual[-33] = np.nan
    outlook = model.outlook((3600 * hours).astype(int), forecast, actual)
    return model.dynamics, outlook, past_of(model.dynamics, hours, forecast, actual, step)


def test_each_quantile_has_its_chance(case):
    dynamics, outlook, past = case
    outputs = outlook.forecast_mw[:, None] + outlook.quantiles(LEVELS)
    inside = (outputs > 0) & (outputs < 0.995)
    assert inside.mean() > 0.8
    for target, own, kept in zip(list(past.forecast)[-30:], outputs, inside, strict=True):
        chances = [naive.chance_below(dynamics, past, target, output) for output in own[kept]]
        assert chances == pytest.approx(LEVELS[kept], abs=1e-8)


def test_scenarios_are_correlated_as_they_are_given_the_known_errors(case):
    dynamics, outlook, past = case
    scores = ndtri(outlook.error.cdf(outlook.scenarios(10_000, 0)))
    expected = naive.copula(dynamics.persistence, list(past.forecast)[-30:], list(past.error))
    assert np.corrcoef(scores.T) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("hours_ahead", [1, 9, 96])
def test_the_coefficients_are_cross_validated_and_cautious(farms, hours_ahead):
    rows = gapped(farms, 90, 1)
    dynamics = fit(*rows).dynamics
    (lead,) = (lead for lead in dynamics.leads if lead.hours == hours_ahead)
    shift, spread = naive.coefficients(
        past_of(dynamics, *rows, 1),
        hours_ahead if hours_ahead < 96 else None,
        *default_dynamics_prior().at(hours_ahead),
    )
    assert lead.shift == pytest.approx(shift, abs=1e-8)
    assert lead.spread == pytest.approx(spread, abs=1e-8)
