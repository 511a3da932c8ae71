"""Accelerated EM, as a stepper over averaged moments. It holds no data.

In a cluster each E-step costs a round trip, so the number of E-steps is what matters. An EM step
is the log-posterior's gradient times a fixed guess at its inverse curvature. L-BFGS corrects that
guess from the recent steps. A corrected step is kept only if the log-posterior does not fall;
otherwise the plain EM step is taken, which never lowers it.
"""

import math
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import WindmeshError
from windmesh.estimation.em import FEATURES, Statistics, maximise, natural_parameters
from windmesh.estimation.problem import FitSettings, Problem
from windmesh.model.mixture import Columns

_MEMORY = 30  # steps; more saves hardly any E-steps
_RECENT = 3  # steps over which the posterior is taken to be exactly quadratic
_LEAST_CURVATURE = 1e-3  # below it the recent steps are nearly parallel, or cross a saddle
_HALVINGS = 4  # of a correction that leads to no valid mixture
_ROUNDING = 1e-11  # a fall in the log-posterior that means nothing


class _Point(NamedTuple):
    """Moments that were evaluated and kept. All are flat, (6J,)."""

    moments: Floats
    # Where EM goes from here, less the moments.
    em_step: Floats
    # The same step in natural parameters. The two are dual in an exponential family, so this is
    # the gradient with respect to the moments, exactly so as the steps become small.
    gradient: Floats


class Search:
    """The way from the prior's mode to the posterior's.

    Until `finished`, take the E-step under `mixture` over all rows and pass the total to
    `advance`. Then `mixture` is the model.

    mixture: the M-step of `moments`.
    iterations: the E-steps so far, including those of rejected steps.
    log_posterior: of the last step kept; per row, per unit and up to a constant.
    """

    def __init__(self, problem: Problem, settings: FitSettings) -> None:
        self.moments: Floats = np.zeros((problem.prior.components, FEATURES))
        self.finished = False
        self.converged = False
        self.iterations = 0
        self.log_posterior = -math.inf
        self._problem = problem
        self._settings = settings
        self.mixture = maximise(problem.prior, self.moments, problem.samples)
        self._last: _Point | None = None
        self._curvature = _Curvature()
        self._fallback: tuple[Floats, Columns] | None = None  # the EM step that was passed over

    def advance(self, total: Statistics) -> None:
        """Take the statistics of all rows at `moments`, and choose the next moments."""
        prior, samples = self._problem.prior, self._problem.samples
        self.iterations += 1
        self.finished = self.iterations >= self._settings.max_iterations
        mixture = self.mixture
        log_posterior = total.log_likelihood + prior.log_density(mixture) / samples

        fallback, self._fallback = self._fallback, None
        if fallback is not None and not log_posterior >= self.log_posterior - _ROUNDING:
            self.moments, self.mixture = fallback
            self._curvature = _Curvature()
            return

        updated = self._m_step(total.moments)
        if updated is None:
            raise WindmeshError(
                "a component collapsed onto a few rows: use a stronger prior or fewer components"
            )
        start, step = self.moments, total.moments - self.moments
        self.moments, self.mixture, self.log_posterior = total.moments, updated, log_posterior
        self.converged = bool(abs(step).max() <= self._settings.tolerance)
        self.finished |= self.converged
        # The first step starts from no data at all, and says nothing about the curvature.
        if self._settings.accelerate and not self.finished and self.iterations > 1:
            gradient = natural_parameters(updated) - natural_parameters(mixture)
            self._extrapolate(_Point(start.ravel(), step.ravel(), gradient.ravel()))

    def _extrapolate(self, point: _Point) -> None:
        last, self._last = self._last, point
        if last is not None:
            self._curvature.add(np.subtract(point, last))
        if (correction := self._curvature.correction(point)) is None:
            return
        for halvings in range(_HALVINGS):
            proposal = self.moments + correction.reshape(-1, FEATURES) / 2**halvings
            if mixture := self._m_step(proposal):
                self._fallback = self.moments, self.mixture
                self.moments, self.mixture = proposal, mixture
                return

    def _m_step(self, moments: Floats) -> Columns | None:
        """The M-step of these moments, if it is a distribution."""
        prior, samples = self._problem.prior, self._problem.samples
        if not (prior.pseudo_sums[:3] + moments[:, 0] * samples).min() > 0:
            return None
        mixture = maximise(prior, moments, samples)
        determinant = mixture.aa * mixture.ff - mixture.af * mixture.af
        valid = (mixture.aa > 0) & (determinant > 0) & np.isfinite(determinant)
        return mixture if valid.all() else None


class _Curvature:
    """What the recent steps say of the posterior's curvature."""

    def __init__(self) -> None:
        # (3, m, 6J) differences between successive points, scaled to a curvature of 1.
        self._secants: Floats | None = None
        # The inverse of the upper triangle of the (m, m) curvatures, −moves @ gradients.T.
        self._inverse: Floats = np.ones((1, 1))

    def add(self, secant: Floats) -> None:
        """Take the (3, 6J) difference between two points, and forget the oldest if need be."""
        curvature = -secant[0] @ secant[2]
        # Where the posterior isn't concave, using the secant would steer towards a saddle.
        if not curvature > 0:
            return
        new = secant[:, None] / math.sqrt(curvature)
        if self._secants is None:
            self._secants = new
            return
        kept = slice(1 - _MEMORY, None)
        older, inverse = self._secants[:, kept], self._inverse[kept, kept]
        self._secants = np.concatenate((older, new), axis=1)
        self._inverse = np.zeros((len(inverse) + 1,) * 2)
        self._inverse[:-1, :-1], self._inverse[-1, -1] = inverse, 1
        self._inverse[:-1, -1] = inverse @ (older[0] @ new[2, 0])

    def correction(self, point: _Point) -> Floats | None:
        """What to add to the EM step from `point`."""
        if self._secants is None:
            return None
        moves, em_steps, gradients = self._secants
        em_step, gradient = point.em_step, point.gradient
        correction = np.zeros(len(em_step))

        # In place of a line search, which would cost E-steps, go to the optimum that the last few
        # moves predict within their own span, as in Anderson mixing.
        recent = self._secants[:, -_RECENT:]
        curvatures = -recent[0] @ recent[2].T
        if np.linalg.eigvalsh(curvatures + curvatures.T)[0] > _LEAST_CURVATURE:
            mix = np.linalg.solve(curvatures, recent[0] @ gradient)
            move, step_change, gradient_change = mix @ recent
            em_step, gradient = em_step + step_change, gradient + gradient_change
            correction = move + step_change

        # The two loops of L-BFGS, as two triangular systems. The starting inverse Hessian is EM's
        # own, which takes each gradient to its EM step.
        first = self._inverse @ (moves @ gradient)
        step_change = first @ em_steps
        second = (first + gradients @ (em_step + step_change)) @ self._inverse
        return np.asarray(correction + step_change + second @ moves)
