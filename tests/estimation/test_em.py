import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.mixture import GaussianMixture

from windmesh.base.errors import InputError
from windmesh.estimation.em import Share, Statistics, m_step, per_unit
from windmesh.estimation.prior import Prior
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.model.mixture import Mixture


def random_prior(seed, count=4):
    generator = np.random.default_rng(seed)
    roots = generator.normal(0, 0.5, (count, 2, 2))
    return Prior(
        generator.uniform(1.1, 30, count),
        generator.uniform(0, 1, (count, 2)),
        generator.uniform(0.1, 30, count),
        generator.uniform(2.1, 30, count),
        roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(2),
    )


def weighted_log_densities(rows, mixture):
    parts = zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    return np.array([np.log(w) + stats.multivariate_normal(m, c).logpdf(rows) for w, m, c in parts])


def printed_iteration(z, mixture, prior):
    """Eq. 14-15, symbol by symbol."""
    weights, means, covariances = [], [], []
    for j, c_ji in enumerate(softmax(weighted_log_densities(z, mixture), axis=0)):
        v, lam, tau = prior.concentrations[j], prior.means[j], prior.mean_strengths[j]
        alpha, sigma = prior.degrees_of_freedom[j], prior.scatters[j]
        c = sum(c_ji)
        chi = sum(c_i * z_i for c_i, z_i in zip(c_ji, z, strict=True)) / c
        psi = sum(c_i * np.outer(z_i - chi, z_i - chi) for c_i, z_i in zip(c_ji, z, strict=True))
        shift = tau * c / (tau + c) * np.outer(lam - chi, lam - chi)
        rho = (alpha + c - 2) * np.linalg.inv(sigma + psi + shift)
        weights.append(v + c - 1)
        means.append((tau * lam + c * chi) / (tau + c))
        covariances.append(np.linalg.inv(rho))
    return Mixture(np.array(weights) / sum(weights), np.array(means), np.array(covariances))


def assert_close(mixture, expected, tolerance):
    for name in ("weights", "means", "covariances"):
        np.testing.assert_allclose(getattr(mixture, name), getattr(expected, name), rtol=tolerance)


@pytest.mark.parametrize("samples", [2, 37, 301])
def test_iterations_follow_the_printed_equations(wind, samples):
    rows, prior = per_unit(wind[:samples], 1), random_prior(samples)
    share, mixture, expected = Share(rows, 1), prior.mode(), prior.mode()
    for _ in range(4):
        mixture = m_step(prior, share.e_step(mixture).moments, samples)
        expected = printed_iteration(rows, expected, prior)
    assert_close(mixture, expected, 1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_flat_prior_gives_scikit_learns_em(wind):
    rows = per_unit(wind, 1)
    mixture = start = define_problem(rows, 1, FitSettings(components=5)).prior.mode()
    tiny = np.full(5, 1e-12)
    flat = Prior(1 + tiny, start.means, tiny, 2 + tiny, 1e-12 * start.covariances)
    share = Share(rows, 1)
    for _ in range(25):
        mixture = m_step(flat, share.e_step(mixture).moments, len(rows))
    peer = GaussianMixture(
        5,
        tol=0,
        reg_covar=0,
        max_iter=25,
        weights_init=start.weights,
        means_init=start.means,
        precisions_init=np.linalg.inv(start.covariances),
        random_state=0,
    ).fit(rows)
    assert_close(mixture, Mixture(peer.weights_, peer.means_, peer.covariances_), 1e-8)
    assert share.e_step(mixture).log_likelihood == pytest.approx(peer.score(rows), abs=1e-7)


def test_no_data_gives_the_mode_of_the_prior():
    prior = random_prior(0)
    assert_close(m_step(prior, np.zeros((4, 6)), 720), prior.mode(), 1e-11)


def test_the_priors_density_is_dirichlet_times_normal_wishart():
    prior = random_prior(1)

    def reference(mixture):
        total = stats.dirichlet(prior.concentrations).logpdf(mixture.weights)
        for j, covariance in enumerate(mixture.covariances):
            normal = stats.multivariate_normal(prior.means[j], covariance / prior.mean_strengths[j])
            wishart = stats.wishart(prior.degrees_of_freedom[j], np.linalg.inv(prior.scatters[j]))
            total += normal.logpdf(mixture.means[j]) + wishart.logpdf(np.linalg.inv(covariance))
        return total

    one, other = random_prior(2).mode(), random_prior(3).mode()
    difference = prior.log_density(one) - prior.log_density(other)
    assert difference == pytest.approx(reference(one) - reference(other))


@given(st.integers(1, 3000), st.integers(1, 40), st.randoms())
def test_every_dealing_adds_up_to_the_same_bits(wind, samples, count, random):
    mixture = define_problem(wind[:samples], 1, FitSettings()).prior.mode()
    whole = Share(wind[:samples], 1).e_step(mixture)
    parts = [Share(wind[:samples], 1, index, count).e_step(mixture) for index in range(count)]
    random.shuffle(parts)
    total = functools.reduce(operator.add, parts)
    assert total.weight == whole.weight == 1
    assert total.log_likelihood == whole.log_likelihood
    np.testing.assert_array_equal(total.moments, whole.moments)


def test_a_long_history_is_dealt_to_the_same_bits(wind):
    rows, mixture = np.resize(wind, (100_003, 2)), random_prior(0).mode()
    parts = [Share(rows, 1, index, 7).e_step(mixture) for index in range(7)]
    total = functools.reduce(operator.add, parts)
    np.testing.assert_array_equal(total.moments, Share(rows, 1).e_step(mixture).moments)


def test_a_month_is_dealt_evenly_to_ten_farms(wind):
    assert [Share(wind[:720], 1, index, 10).rows for index in range(10)] == [72] * 10


def test_a_row_whose_densities_underflow_still_counts(wind):
    rows = per_unit(np.vstack([np.repeat(wind[:200, 1:], 2, axis=1), [1.0, 0.0]]), 1)
    thin = np.tile([[0.1001, 0.1], [0.1, 0.1]], (2, 1, 1))
    mixture = Mixture(np.array([0.5, 0.5]), np.array([[0.2, 0.2], [0.7, 0.7]]), thin)
    whole = Share(rows, 1).e_step(mixture)
    expected = logsumexp(weighted_log_densities(rows, mixture), axis=0).mean()
    assert whole.log_likelihood == pytest.approx(expected)
    assert whole.moments[:, 0].sum() == pytest.approx(1)
    parts = [Share(rows, 1, index, 3).e_step(mixture) for index in range(3)]
    np.testing.assert_array_equal(functools.reduce(operator.add, parts).moments, whole.moments)


def test_a_float_sum_and_a_sum_in_watts_give_the_same_rows():
    farms = np.random.default_rng(0).uniform(0, 100, (10, 5000, 2)).round(3)
    in_watts = np.rint(farms * 1e6).astype(np.int64).sum(axis=0) / 1e6
    assert (in_watts != farms.sum(axis=0)).any()
    np.testing.assert_array_equal(per_unit(in_watts, 1000), per_unit(farms.sum(axis=0), 1000))


def test_wrong_shapes_are_refused(wind):
    with pytest.raises(InputError, match="shape"):
        Statistics(1.0, np.zeros(6), 0.0)
    with pytest.raises(InputError, match="components"):
        Statistics(0, np.zeros((1, 6)), 0) + Statistics(0, np.zeros((2, 6)), 0)
    with pytest.raises(InputError, match="shapes"):
        Mixture(np.ones(1), np.zeros((2, 2)), np.zeros((1, 2, 2)))
    with pytest.raises(InputError, match="no share 3 of 3"):
        Share(wind, 1, 3, 3)
