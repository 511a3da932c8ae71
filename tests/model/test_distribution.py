from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from windmesh import Distribution, InputError
from windmesh.model import normals
from windmesh.model.distribution import quantiles_of_many
from windmesh.model.mixture import Mixture

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SHARES = (-0.03, 0.0, 0.04, 0.5, 0.97, 1.0, 1.05)
LEVELS = np.array([1e-9, 1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-6])


def joint_density(model, actual, forecast):
    points = np.stack(np.broadcast_arrays(actual, forecast), axis=-1)
    parts = zip(model.weights, model.means, model.covariances, strict=True)
    return sum(w * stats.multivariate_normal(m, c).pdf(points) for w, m, c in parts)


def integral(function, distribution, band, upto=np.inf):
    """Piece by piece, because the density jumps at the edge of each band."""
    least, greatest = distribution.support()
    edges = np.minimum([least, least + band, greatest - band, greatest], upto)
    return integrate.fixed_quad(
        lambda t: np.diff(edges) @ function(edges[:-1, None] + np.diff(edges)[:, None] * t),
        0,
        1,
        n=400,
    )[0]


@pytest.mark.parametrize("share", SHARES)
def test_the_conditional_is_a_normalized_slice_of_the_joint_density(model, share):
    capacity = model.capacity_mw
    forecast = share * capacity
    actual = np.linspace(-2 * capacity, 3 * capacity, 50_001)
    density = joint_density(model, actual, forecast)
    cumulative = integrate.cumulative_simpson(density, x=actual, initial=0)
    inside = (actual > 0.001 * capacity) & (actual < 0.994 * capacity)
    error, x = model.error_given(forecast), actual[inside] - forecast
    np.testing.assert_allclose(error.pdf(x), density[inside] / cumulative[-1], rtol=1e-8)
    np.testing.assert_allclose(error.cdf(x), cumulative[inside] / cumulative[-1], atol=1e-8)


@pytest.mark.parametrize("share", SHARES)
def test_pdf_cdf_mean_and_shortfall_agree_also_at_the_limits(model, share):
    error, band = model.error_given(share * model.capacity_mw), model.band_mw
    assert integral(error.pdf, error, band) == pytest.approx(1, abs=1e-9)
    assert integral(lambda x: x * error.pdf(x), error, band) == pytest.approx(error.mean())
    for level in LEVELS:
        quantile = error.ppf(level)
        assert error.cdf(quantile) == pytest.approx(level, abs=1e-9)
        assert integral(error.pdf, error, band, quantile) == pytest.approx(level, abs=1e-8)
        expected = integral(error.cdf, error, band, quantile)
        assert error.shortfall(quantile) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("share", SHARES)
def test_samples_follow_the_cdf_and_keep_within_the_limits(model, share):
    forecast = share * model.capacity_mw
    error = model.error_given(forecast)
    draws = error.rvs(20_000, random_state=1)
    assert stats.kstest(draws, error.cdf).pvalue > 1e-3
    output = forecast + np.concatenate([draws, error.ppf([0, 1e-300, 1 - 1e-16, 1])])
    assert output.min() == pytest.approx(-0.005 * model.capacity_mw)
    assert output.max() == pytest.approx(model.capacity_mw)


def test_marginals_integrate_the_joint_density(model):
    other = np.linspace(-2, 3, 5001) * model.capacity_mw
    x = np.array([[0.1], [0.3], [0.8]]) * model.capacity_mw
    for marginal, density in (
        (model.actual_marginal(), joint_density(model, x, other)),
        (model.forecast_marginal(), joint_density(model, other, x)),
        (model.error_marginal(), joint_density(model, other + x, other)),
    ):
        np.testing.assert_allclose(marginal.pdf(x[:, 0]), np.trapezoid(density, other), rtol=1e-6)
    np.testing.assert_allclose(
        model.joint_pdf(x, other), joint_density(model, x, other), atol=1e-18
    )


def test_joint_samples_have_the_marginals_and_the_conditional(model):
    actual, forecast = model.joint_rvs(20_000, random_state=2).T
    assert stats.kstest(actual, model.actual_marginal().cdf).pvalue > 1e-3
    assert stats.kstest(forecast, model.forecast_marginal().cdf).pvalue > 1e-3
    unmoved = (forecast > 0) & (forecast < model.capacity_mw - model.band_mw)
    ranks = model.error_given(forecast[unmoved]).cdf((actual - forecast)[unmoved])
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_far_from_the_limits_one_component_is_scipys_normal(model):
    mixture = Mixture(np.ones(1), np.array([[510.0, 500]]), np.array([[[500.0, 200], [200, 100]]]))
    forecast = np.array([[480.0], [520.0]])
    ours = replace(model, mixture=mixture).error_given(forecast)
    theirs = stats.norm(510 + 2 * (forecast - 500) - forecast, 10)
    x = np.array([-np.inf, -30, 0, 25, np.inf, np.nan])
    levels = np.array([-0.1, 1e-12, 0.3, 0.999, 1.1, np.nan])
    for name, argument in (("pdf", x), ("logpdf", x), ("cdf", x), ("ppf", levels)):
        expected = getattr(theirs, name)(argument)
        np.testing.assert_allclose(getattr(ours, name)(argument), expected, strict=True)
    np.testing.assert_allclose(ours.mean(), theirs.mean(), strict=True)


def test_shapes(model):
    one, three, none = (model.error_given(f) for f in (400, [100, 400, 800], []))
    for value in (one.pdf(0), one.cdf(0), one.ppf(0.5), one.mean(), one.rvs(), one.shortfall(0)):
        assert isinstance(value, float)
    assert three.rvs().shape == three.mean().shape == three.ppf(0.5).shape == (3,)
    assert three.rvs((5, 3)).shape == three.cdf(np.zeros((5, 1))).shape == (5, 3)
    assert three.quantiles([0.1, 0.9]).shape == (3, 2)
    assert none.ppf(0.5).shape == none.mean().shape == none.rvs().shape == (0,)
    with pytest.raises(InputError, match="broadcast"):
        three.ppf([0.1, 0.9])
    with pytest.raises(InputError, match=r"size=\(100, 3\)"):
        three.rvs(10)


def test_each_forecast_gets_its_own_samples(model):
    error = model.error_given([20, 500, 950])
    for ranks in error.cdf(error.rvs((5000, 3), random_state=3)).T:
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_many_forecasts_get_the_same_quantiles_as_each_alone(model):
    forecast = np.random.default_rng(0).uniform(0, model.capacity_mw, 3000).round()
    together = model.error_given(forecast).quantiles(LEVELS)
    alone = [model.error_given(one).ppf(LEVELS) for one in forecast[::50]]
    np.testing.assert_allclose(together[::50], alone, atol=1e-6, rtol=0)


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_quantiles_invert_the_cdf_of_spiky_and_distant_mixtures(seed, components):
    generator = np.random.default_rng(seed)
    weights = generator.dirichlet(np.full(components, 0.2), 300)
    means = generator.uniform(-0.5, 1.5, (300, components))
    deviations = 10 ** generator.uniform(-5, 0.5, components)
    mixtures = Distribution(weights, means, deviations, (-0.005, 1), 0.005, generator.random(300))
    quantiles = mixtures.ppf(LEVELS[:, None])
    assert np.abs(mixtures.cdf(quantiles) - LEVELS[:, None]).max() < 1e-8
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert np.isfinite(mixtures.logpdf(quantiles)).all()


def test_the_solvers_table_agrees_with_the_normal_cdf_far_into_the_tails():
    z = np.r_[np.random.default_rng(0).uniform(-37, 12, 100_000), -1e24, 1e24][:, None]
    found = normals._cdf_from_table(z, np.ones_like(z), np.exp(-(z**2) / 2))
    expected = stats.norm.cdf(z[:, 0])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(found, expected, rtol=2e-7)


@pytest.mark.parametrize("stretch", [None, np.array([2.0])])
def test_far_tails_and_moments_are_scipys_for_one_normal(stretch):
    deviations = np.array([3.0]) / (1 if stretch is None else stretch)
    one = Distribution(
        np.ones((1, 1)), np.full((1, 1), 12.0), deviations, (-900, 900), 1, 5, stretch
    )
    normal = stats.norm(7, 3)
    x = 7 + 3 * np.array([-200, -36, -10, -1, 0, 0.5, 10, 36, 200])
    for name in ("sf", "logcdf", "logsf"):
        np.testing.assert_allclose(getattr(one, name)(x), getattr(normal, name)(x), rtol=1e-9)
    rare = np.array([1e-250, 1e-40, 1e-17, 1e-6, 0.3, 0.999])
    np.testing.assert_allclose(one.isf(rare), normal.isf(rare), rtol=1e-7)
    np.testing.assert_allclose(np.ravel(one.stats("mvsk")), normal.stats("mvsk"), atol=1e-9)


@pytest.mark.parametrize("share", SHARES)
def test_the_upper_tail_and_the_moments_agree_with_the_density_also_at_the_limits(model, share):
    error, band = model.error_given(share * model.capacity_mw), model.band_mw
    least, greatest = error.support()
    x = np.r_[least - 1, least, least + band / 3, error.ppf(LEVELS), greatest - band / 3, greatest]
    np.testing.assert_allclose(error.sf(x), 1 - error.cdf(x), atol=1e-12)
    np.testing.assert_allclose(np.exp(error.logsf(x)), error.sf(x), rtol=1e-9)
    np.testing.assert_allclose(np.exp(error.logcdf(x)), error.cdf(x), rtol=1e-9)
    np.testing.assert_allclose(error.sf(error.isf(LEVELS[1:])), LEVELS[1:], rtol=1e-6)
    assert error.isf([0, 1]).tolist() == [greatest, least]
    mean, variance, skewness, kurtosis = error.stats("ksvm")
    second, third, fourth = (
        integral(lambda x, k=k: (x - mean) ** k * error.pdf(x), error, band) for k in (2, 3, 4)
    )
    assert (variance, skewness) == pytest.approx((second, third / second**1.5))
    assert kurtosis == pytest.approx(fourth / second**2 - 3)
    assert error.stats() == (mean, variance) and error.stats("s") == skewness


def test_the_quantiles_of_many_are_those_of_each(model):
    forecasts = np.linspace(0, model.capacity_mw, 6)
    other = replace(model, mixture=model.mixture.scaled(0.9))
    parts = [
        (model.error_given(forecasts), np.array([4, 1])),
        (other.error_given(forecasts), np.array([2])),
        (model.error_given(forecasts / 2), np.array([], int)),
        (model.error_given(forecasts / 3), np.array([5])),
    ]
    each = np.concatenate([one.quantiles(LEVELS)[rows] for one, rows in parts])
    np.testing.assert_allclose(quantiles_of_many(parts, LEVELS), each, atol=1e-5)
