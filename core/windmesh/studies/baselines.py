"""The centralized fits that the paper compares itself with. All is per unit of capacity."""

import math
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.estimation.em import FEATURES, Share, m_step, per_unit
from windmesh.estimation.fitting import build_model, fit
from windmesh.estimation.prior import Prior
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.model.fitted import Model

VARIANCE_FLOOR = 1e-6  # scikit-learn's; without one, a component on a single row has no density
_NEGLIGIBLE_ROWS = 1e-3  # a prior this weak only keeps an empty component defined
_EM_ITERATIONS, _EM_GAIN = 500, 1e-5
_POOLED_ITERATIONS, _POOLED_TOLERANCE = 5000, 1e-6


def centralized_map(rows: Floats) -> Model:
    """Eq. 14–15 with the default prior. Impossible rows are left out, as at a node."""
    actual, forecast = per_unit(rows, 1.0).T
    return fit(actual, forecast, 1.0)


def pooled_map(estimates: list[Floats], prior: Prior) -> Model:
    """Case 1's benchmark: eq. 18 on all farms' estimates, with the cluster's prior and start.

    The steps are plain EM's, as in the paper's method. Longer ones might reach another optimum.
    """
    rows = per_unit(np.concatenate(estimates), 1.0)
    problem = define_problem(rows, 1.0, FitSettings(components=prior.components, prior=prior))
    share, moments = Share(rows, 1.0), np.zeros((prior.components, FEATURES))
    iterations, converged = 0, False
    while not converged and iterations < _POOLED_ITERATIONS:
        before, moments = moments, share.e_step(m_step(prior, moments, len(rows))).moments
        iterations += 1
        converged = bool(abs(moments - before).max() < _POOLED_TOLERANCE)
    return build_model(problem, moments, iterations=iterations, converged=converged, em_seconds=0)


def centralized_em(rows: Floats, iterations: int = _EM_ITERATIONS) -> Model:
    """Maximum likelihood, from the same start as MAP, so that only the prior differs."""
    problem = define_problem(rows, 1.0, FitSettings())
    mixture = problem.prior.mode()
    flat, share = Prior.around(mixture, _NEGLIGIBLE_ROWS), Share(rows, 1.0)
    done, converged, likelihood = 0, False, -math.inf
    while not converged and done < iterations:
        statistics = share.e_step(mixture)
        mixture = m_step(flat, statistics.moments, len(rows))
        mixture = replace(mixture, covariances=mixture.covariances + VARIANCE_FLOOR * np.eye(2))
        converged = abs(statistics.log_likelihood - likelihood) < _EM_GAIN
        done, likelihood = done + 1, statistics.log_likelihood
    model = build_model(
        problem,
        np.zeros((len(mixture.weights), FEATURES)),
        iterations=done,
        converged=converged,
        em_seconds=0,
    )
    return replace(model, mixture=mixture, prior_source="none")
