"""The numerics of many one-dimensional Gaussian mixtures at once.

Each method takes `rows` (n,), which picks a mixture for each of n arguments.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats

Index: TypeAlias = NDArray[np.intp]

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_BLOCK_VALUES = 16384  # a few arrays of this many doubles stay in the processor's cache
# Halley's method cubes the error, so a step this small, in deviations, leaves about 1e-10 of one.
_LAST_STEP = 5e-4
_HALLEY_STEPS = 20  # then bisection, which is slow and sure
_BISECTIONS = 64
_COARSENING = 20
# Entries for each deviation, over the range outside which the normal cdf rounds to 0 or 1.
_TABLE_STEPS = 2048
_TABLE_FIRST, _TABLE_LAST = -39 * _TABLE_STEPS, 9 * _TABLE_STEPS


@dataclass(frozen=True, eq=False)
class Rows:
    """Many one-dimensional mixtures of J Gaussians, one in each row.

    weights, means: (mixtures, J).
    deviations: (J,), the same in every mixture.
    """

    weights: Floats
    means: Floats
    deviations: Floats

    def cdf(self, rows: Index, x: Floats) -> Floats:
        result = np.empty_like(x)
        for block, weights, z in self._standardized(rows, x):
            result[block] = np.vecdot(weights, _normal_cdf(z))
        return result

    def logpdf(self, rows: Index, x: Floats) -> Floats:
        result = np.empty_like(x)
        for block, weights, z in self._standardized(rows, x):
            terms = -(z**2) / 2 - np.log(_ROOT_TWO_PI * self.deviations)
            result[block] = _log_weighted_sum(weights, terms)
        return result

    def log_tail(self, rows: Index, edge: float | Floats, side: int) -> Floats:
        """The log of the probability below (side -1) or above (side 1) the edge."""
        from scipy.special import log_ndtr

        result = np.empty(len(rows))
        for block, weights, z in self._standardized(rows, np.full(len(rows), edge)):
            result[block] = _log_weighted_sum(weights, log_ndtr(-side * z))
        return result

    def shortfall(self, rows: Index, x: Floats) -> Floats:
        """The integral of the cdf up to x."""
        result = np.empty_like(x)
        for block, weights, z in self._standardized(rows, x):
            standard = z * _normal_cdf(z) + np.exp(-(z**2) / 2) / _ROOT_TWO_PI
            result[block] = (weights * standard) @ self.deviations
        return result

    def draw(self, rows: Index, generator: "np.random.Generator") -> Floats:
        ticket = generator.random(len(rows))
        component = np.zeros_like(rows)
        for threshold in self.weights.cumsum(axis=1).T[:-1]:
            component += ticket >= threshold[rows]
        return generator.normal(self.means[rows, component], self.deviations[component])

    def ppf(
        self, rows: Index, levels: Floats, bracket: tuple[float, float], position: Floats
    ) -> Floats:
        """Solve cdf(x) = level, given a bracket that holds every root.

        position: (mixtures,) a number with which the mixtures vary smoothly: the forecast.
        It only speeds the search. In order of level and position, each root is near its
        neighbours, so a few roots give starting points from which the rest need one step.
        """
        if not len(rows):
            return np.empty(0)
        along = position[rows] + levels * (np.ptp(position) + 1) * 1e6
        order = np.argsort(along)
        roots = np.empty_like(levels)
        roots[order] = self._coarse_to_fine(rows[order], levels[order], bracket, along[order])
        return roots

    def _coarse_to_fine(
        self, rows: Index, levels: Floats, bracket: tuple[float, float], along: Floats
    ) -> Floats:
        if len(rows) <= 64 * _COARSENING:
            centres = np.vecdot(self.weights[rows], self.means[rows])
            return self._refine(rows, levels, bracket, centres.clip(*bracket))
        few = slice(None, None, _COARSENING)
        known = self._coarse_to_fine(rows[few], levels[few], bracket, along[few])
        return self._refine(rows, levels, bracket, np.interp(along, along[few], known))

    def _refine(
        self, rows: Index, levels: Floats, bracket: tuple[float, float], x: Floats
    ) -> Floats:
        """Halley's method from x, with a bisection wherever it would leave the bracket."""
        roots = x.copy()
        pending = np.arange(len(x))
        low, high = np.full_like(x, bracket[0]), np.full_like(x, bracket[1])
        tolerance = _LAST_STEP * self.deviations.min()
        for attempt in range(_HALLEY_STEPS + _BISECTIONS):
            if not len(pending):
                break
            cdf, density, slope = self._cdf_and_derivatives(rows[pending], x)
            excess = cdf - levels[pending]
            low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
            # Far from every component the density is zero; such a step is not taken.
            with np.errstate(all="ignore"):
                newton = excess / density
                step = newton / (1 - newton * slope / (2 * density)).clip(0.5, 2)
            done = np.abs(newton) < tolerance
            safe = (low < x - step) & (x - step < high) & (attempt < _HALLEY_STEPS)
            roots[pending] = x = np.where(done | safe, x - step, (low + high) / 2)
            pending, x, low, high = pending[~done], x[~done], low[~done], high[~done]
        return roots.clip(*bracket)

    def _cdf_and_derivatives(self, rows: Index, x: Floats) -> tuple[Floats, Floats, Floats]:
        cdf, density, slope = np.empty((3, len(x)))
        height = 1 / (_ROOT_TWO_PI * self.deviations)
        for block, weights, z in self._standardized(rows, x):
            bells = z * z
            bells *= -0.5
            np.exp(bells, out=bells)
            bells *= weights
            cdf[block] = _cdf_from_table(z, weights, bells)
            density[block] = bells @ height
            slope[block] = np.multiply(bells, z, out=z) @ (-height / self.deviations)
        return cdf, density, slope

    def _standardized(self, rows: Index, x: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Block by block: the weights, and x in deviations from each mean, both (block, J)."""
        length = _BLOCK_VALUES // len(self.deviations) + 1
        # NumPy is slow to broadcast along so short an axis, so both operands are given in full.
        scales = np.tile(1 / self.deviations, (min(length, len(x)), 1))
        for first in range(0, len(x), length):
            block = slice(first, first + length)
            z = x[block].repeat(len(self.deviations)).reshape(-1, len(self.deviations))
            z -= self.means.take(rows[block], axis=0)
            z *= scales[: len(z)]
            yield block, self.weights.take(rows[block], axis=0), z


@dataclass(frozen=True, eq=False)
class StretchedRows:
    """Mixtures that are each `stretch` (mixtures,) times one of `base`, with the same methods."""

    base: Rows
    stretch: Floats

    def cdf(self, rows: Index, x: Floats) -> Floats:
        return self.base.cdf(rows, x / self.stretch[rows])

    def logpdf(self, rows: Index, x: Floats) -> Floats:
        return self.base.logpdf(rows, x / self.stretch[rows]) - np.log(self.stretch[rows])

    def log_tail(self, rows: Index, edge: float | Floats, side: int) -> Floats:
        return self.base.log_tail(rows, edge / self.stretch[rows], side)

    def shortfall(self, rows: Index, x: Floats) -> Floats:
        return self.base.shortfall(rows, x / self.stretch[rows]) * self.stretch[rows]

    def draw(self, rows: Index, generator: "np.random.Generator") -> Floats:
        return self.base.draw(rows, generator) * self.stretch[rows]

    def ppf(
        self, rows: Index, levels: Floats, bracket: tuple[float, float], position: Floats
    ) -> Floats:
        # About its own centre, each root is near the others of its level, whatever the stretch.
        centres = np.vecdot(self.base.weights, self.base.means)
        centred = replace(self.base, means=self.base.means - centres[:, None])
        ends = np.array(bracket)[:, None] / self.stretch - centres
        roots = centred.ppf(rows, levels, (ends.min(), ends.max()), position)
        stretched: Floats = (roots + centres[rows]) * self.stretch[rows]
        return stretched.clip(*bracket)


def moments_between(
    weights: Floats, means: Floats, deviations: Floats, low: Floats, high: Floats
) -> Floats:
    """(5, n) E[Xᵏ; low < X < high] for k from 0 to 4, where each X is a mixture of J normals.

    weights, means: (n, J). deviations: (J,) or (n, J). low, high: (n,).
    """
    ends = np.array([low, high])[..., None]
    z = (ends - means) / deviations
    # Integrating by parts gives each moment from the two before it, and a term at each end.
    at_ends = deviations * np.exp(-(z**2) / 2) / _ROOT_TWO_PI
    moments = [np.zeros_like(means), _normal_cdf(z[1]) - _normal_cdf(z[0])]
    for k in range(4):
        lower, upper = ends**k * at_ends
        moments.append(means * moments[-1] + k * deviations**2 * moments[-2] + lower - upper)
    result: Floats = np.vecdot(weights, np.array(moments[1:]))
    return result


def _normal_cdf(z: Floats) -> Floats:
    # SciPy costs a node 20 MB and a slow start, and most nodes are never asked for a quantile.
    from scipy.special import ndtr

    return ndtr(z)


@cache
def _cdf_table() -> Floats:
    return _normal_cdf(np.arange(_TABLE_FIRST, _TABLE_LAST + 1) / _TABLE_STEPS)


def _cdf_from_table(z: Floats, weights: Floats, bells: Floats) -> Floats:
    """The weighted sum of Φ(z), to 1e-12 and faster than SciPy. `bells` is w exp(−z²/2).

    Φ(z) is Φ(z − d) + φ(z) d (1 + zd/2) to second order, where z − d is the nearest entry.
    """
    rest = z * _TABLE_STEPS
    rest.clip(_TABLE_FIRST, _TABLE_LAST, out=rest)
    nearest = np.rint(rest)
    rest -= nearest
    entries = _cdf_table().take(nearest.astype(np.intp) - _TABLE_FIRST, mode="clip")
    rest *= 1 + rest * z * (0.5 / _TABLE_STEPS)
    correction = np.vecdot(bells, rest) / (_TABLE_STEPS * _ROOT_TWO_PI)
    cdf: Floats = np.vecdot(weights, entries) + correction
    return cdf


def _log_weighted_sum(weights: Floats, log_terms: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        terms = np.log(weights) + log_terms
    largest = terms.max(axis=1)
    result: Floats = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    return result
