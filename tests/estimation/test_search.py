import numpy as np
import pytest

from windmesh.base.errors import WindmeshError
from windmesh.estimation.em import Share, Statistics, m_step
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.estimation.search import Search


def run(rows, **settings):
    """The finished search, and its log-posterior after each E-step."""
    problem = define_problem(rows, 1, FitSettings(**settings))
    share, search, trace = Share(rows, 1), Search(problem, FitSettings(**settings)), []
    while not search.finished:
        search.advance(share.e_step(m_step(problem.prior, search.moments, len(rows))))
        trace.append(search.log_posterior)
    return search, np.array(trace)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("samples", [1, 24, 720])
def test_the_log_posterior_never_falls(wind, samples, accelerate):
    search, trace = run(wind[:samples], accelerate=accelerate)
    assert search.converged
    assert np.diff(trace).min() > -1e-11
    assert trace[-1] > trace[0]


@pytest.mark.parametrize("samples", [120, 720, 2000])
def test_acceleration_halves_the_steps_to_the_same_optimum(wind, samples):
    (plain, _), (fast, _) = run(wind[:samples], accelerate=False), run(wind[:samples])
    assert fast.iterations <= plain.iterations / 2
    np.testing.assert_allclose(fast.moments, plain.moments, atol=1e-7)


def test_a_step_that_lowers_the_posterior_gives_way_to_the_em_step(wind):
    problem, share = define_problem(wind, 1, FitSettings()), Share(wind, 1)
    search = Search(problem, FitSettings())
    for _ in range(5):
        total = share.e_step(m_step(problem.prior, search.moments, len(wind)))
        search.advance(total)
    assert not np.array_equal(search.moments, total.moments)
    best = search.log_posterior
    search.advance(Statistics(1.0, search.moments, total.log_likelihood - 1))
    assert (search.log_posterior, search.converged) == (best, False)
    np.testing.assert_array_equal(search.moments, total.moments)


@pytest.mark.parametrize("limit", [1, 2, 7])
def test_a_search_cut_short_ends_on_an_em_step(wind, limit):
    search, _ = run(wind, max_iterations=limit)
    assert (search.iterations, search.converged) == (limit, False)
    assert search.moments[:, 1:3].sum(axis=0) == pytest.approx(wind.mean(axis=0))


def test_moments_of_no_distribution_are_explained(wind):
    search = Search(define_problem(wind, 1, FitSettings(components=1)), FitSettings(components=1))
    with pytest.raises(WindmeshError, match="stronger prior"):
        search.advance(Statistics(1.0, np.array([[1.0, 0.9, 0.9, 0, 0, 0]]), 0.0))
