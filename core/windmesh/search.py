"""EM as a stepper over averaged moments. It holds no data."""

import math

import numpy as np

from windmesh.arrays import Floats
from windmesh.em import FEATURES, Statistics, m_step
from windmesh.problem import FitSettings, Problem


class Search:
    """Evaluate `e_step(m_step(prior, moments, samples))` and `advance`, until `finished`."""

    def __init__(self, problem: Problem, settings: FitSettings) -> None:
        self._problem, self._settings = problem, settings
        self.moments: Floats = np.zeros((problem.prior.components, FEATURES))
        self.finished = self.converged = False
        self.iterations = 0
        self.log_posterior = -math.inf

    def advance(self, total: Statistics) -> None:
        prior, samples = self._problem.prior, self._problem.samples
        mixture = m_step(prior, self.moments, samples)
        self.log_posterior = total.log_likelihood + prior.log_density(mixture) / samples
        self.iterations += 1
        self.converged = bool(abs(total.moments - self.moments).max() <= self._settings.tolerance)
        self.finished = self.converged or self.iterations >= self._settings.max_iterations
        self.moments = total.moments
