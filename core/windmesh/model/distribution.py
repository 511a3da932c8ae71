"""One-dimensional Gaussian mixtures, kept within what the farms can produce.

A Gaussian has tails below zero and above capacity. Truncating them would push their probability
onto every other output and move all the quantiles, though it stands for calm hours and hours at
full power. Clipping them would leave point masses, which have no density. So each tail is spread
evenly over a thin band at its own limit. Between the bands the distribution is the mixture itself.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.model import normals


class Distribution:
    """One distribution, or an array of them. Methods broadcast as in `scipy.stats`.

    It is the law of X - offset, where X is a Gaussian mixture confined to `limits`.

    weights, means: (*shape, J). deviations: (J,). offset: shape.
    limits: the least and the greatest X. band: the width of the band inside each limit.
    stretch: (rows,) a factor on the deviations in each distribution, if they differ.
    """

    def __init__(
        self,
        weights: Floats,
        means: Floats,
        deviations: Floats,
        limits: tuple[float, float],
        band: float,
        offset: ArrayLike = 0.0,
        stretch: Floats | None = None,
    ) -> None:
        self.shape: tuple[int, ...] = weights.shape[:-1]
        flat = (-1, len(deviations))
        self._mixtures: normals.Rows | normals.StretchedRows
        if stretch is None:
            self._mixtures = normals.Rows(weights.reshape(flat), means.reshape(flat), deviations)
        else:
            base = normals.Rows(weights, means / stretch[:, None], deviations)
            self._mixtures = normals.StretchedRows(base, stretch)
        self._offset = np.broadcast_to(as_floats(offset, "offset"), self.shape).flatten()
        self._least, self._greatest = limits
        self._band = band
        self._floor, self._ceiling = self._least + band, self._greatest - band

    def __repr__(self) -> str:
        return f"<Distribution of shape {self.shape}, in MW>"

    def support(self) -> tuple[Floats, Floats]:
        """The least and the greatest possible value."""
        offset = self._offset.reshape(self.shape)
        return self._least - offset, self._greatest - offset

    def pdf(self, x: ArrayLike) -> Floats:
        """The density at x, per MW."""
        return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The logarithm of the density, which stays finite where the density underflows."""
        return self._elementwise(self._logpdf, x)

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a value of at most x."""
        return self._elementwise(self._cdf, x)

    def ppf(self, q: ArrayLike) -> Floats:
        """The quantile at level q: the inverse of `cdf`. NaN where q is outside [0, 1]."""
        return self._elementwise(self._ppf, q)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """Every level for every distribution: (*shape, levels)."""
        column = as_floats(levels, "levels").reshape(-1, *[1] * len(self.shape))
        return np.moveaxis(self.ppf(column), 0, -1)

    def shortfall(self, x: ArrayLike) -> Floats:
        """The expected amount by which the value falls short of x: E[max(x - value, 0)]."""
        return self._elementwise(self._shortfall, x)

    def mean(self) -> Floats:
        greatest = self.support()[1]
        return greatest - self.shortfall(greatest)

    def median(self) -> Floats:
        return self.ppf(0.5)

    def var(self) -> Floats:
        """The variance, from the moments about the upper band's edge, taken band by band."""
        rows, band, span = self._rows.ravel(), self._band, self._ceiling - self._floor
        floor, ceiling = (np.full(len(rows), edge) for edge in (self._floor, self._ceiling))
        between = self._mixtures.squared_shortfall(rows, ceiling)
        between -= self._mixtures.squared_shortfall(rows, floor)
        between -= 2 * span * self._mixtures.shortfall(rows, floor)
        below, above = self._cdf_at_floor, 1 - self._cdf_at_ceiling
        square = between + below * span * band + (below + above) * band**2 / 3
        mean = ceiling - self._offset - np.ravel(self.mean())
        variance: Floats = np.maximum(square - mean**2, 0).reshape(self.shape)[()]
        return variance

    def std(self) -> Floats:
        return np.sqrt(self.var())

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """The ends of the range that holds this probability, with equal tails outside it."""
        inside = as_floats(confidence, "the confidence")
        if ((inside < 0) | (inside > 1)).any():
            raise InputError("the confidence must lie between 0 and 1, such as 0.9 for 90%")
        return self.ppf((1 - inside) / 2), self.ppf((1 + inside) / 2)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Floats:
        """Independent draws. `size` is the shape of the result, so it ends in `self.shape`."""
        generator = np.random.default_rng(random_state)
        try:
            rows = np.broadcast_to(self._rows, self.shape if size is None else size)
        except ValueError:
            raise InputError(
                f"size {size} doesn't fit distributions of shape {self.shape}: "
                f"for 100 draws of each, use size={(100, *self.shape)}"
            ) from None
        draws = self._mixtures.draw(rows.ravel(), generator).reshape(rows.shape)
        limits = self._least, self._greatest
        return confine(draws, limits, self._band, generator) - self._offset[rows]

    @property
    def _rows(self) -> normals.Index:
        return np.arange(len(self._offset)).reshape(self.shape)

    @cached_property
    def _cdf_at_floor(self) -> Floats:
        return self._mixtures.cdf(self._rows.ravel(), np.full_like(self._offset, self._floor))

    @cached_property
    def _cdf_at_ceiling(self) -> Floats:
        return self._mixtures.cdf(self._rows.ravel(), np.full_like(self._offset, self._ceiling))

    def _elementwise(
        self, function: Callable[[normals.Index, Floats], Floats], argument: ArrayLike
    ) -> Floats:
        values = as_floats(argument, "the argument")
        try:
            rows, values = np.broadcast_arrays(self._rows, values)
        except ValueError:
            raise InputError(
                f"an argument of shape {values.shape} doesn't broadcast with distributions of "
                f"shape {self.shape}: for every pair of the two, give it a last axis of length 1"
            ) from None
        return function(rows.ravel(), values.ravel()).reshape(rows.shape)[()]

    def _band_shares(self, x: Floats) -> tuple[Floats, Floats]:
        """How much of the lower band, and of the upper one, lies below x."""
        lower = (x.clip(self._least, self._floor) - self._least) / self._band
        upper = (x.clip(self._ceiling, self._greatest) - self._ceiling) / self._band
        return lower, upper

    def _logpdf(self, rows: normals.Index, values: Floats) -> Floats:
        offset = self._offset[rows]
        x = values + offset
        result = self._mixtures.logpdf(rows, x.clip(self._floor, self._ceiling))
        for inside, edge, side in (
            (x <= self._floor, self._floor, -1),
            (x >= self._ceiling, self._ceiling, 1),
        ):
            result[inside] = self._mixtures.log_tail(rows[inside], edge, side) - np.log(self._band)
        result[(values < self._least - offset) | (values > self._greatest - offset)] = -np.inf
        return result

    def _cdf(self, rows: normals.Index, values: Floats) -> Floats:
        offset = self._offset[rows]
        x = values + offset
        between = self._mixtures.cdf(rows, x.clip(self._floor, self._ceiling))
        lower, upper = self._band_shares(x)
        result = (between * lower + (1 - between) * upper).clip(0, 1)
        result[values <= self._least - offset] = 0
        result[values >= self._greatest - offset] = 1
        return result

    def _ppf(self, rows: normals.Index, levels: Floats) -> Floats:
        below, above = self._cdf_at_floor[rows], self._cdf_at_ceiling[rows]
        x = np.full_like(levels, np.nan)
        lower = (levels > 0) & (levels <= below)
        x[lower] = self._least + self._band * levels[lower] / below[lower]
        upper = (levels >= above) & (levels < 1)
        x[upper] = self._greatest - self._band * (1 - levels[upper]) / (1 - above[upper])
        between = (levels > below) & (levels < above) & (levels < 1)
        x[between] = self._mixtures.ppf(
            rows[between], levels[between], (self._floor, self._ceiling), self._offset
        )
        x[levels == 0], x[levels == 1] = self._least, self._greatest
        return x - self._offset[rows]

    def _shortfall(self, rows: normals.Index, values: Floats) -> Floats:
        """The integral of the cdf up to each value, taken band by band."""
        x = values + self._offset[rows]
        below, above = self._cdf_at_floor[rows], self._cdf_at_ceiling[rows]
        lower, upper = self._band_shares(x)
        between = self._mixtures.shortfall(rows, x.clip(self._floor, self._ceiling))
        between -= self._mixtures.shortfall(rows, np.full_like(x, self._floor))
        bands = below * lower**2 / 2 + above * upper + (1 - above) * upper**2 / 2
        return self._band * bands + between + np.maximum(x - self._greatest, 0)


def confine(
    draws: Floats, limits: tuple[float, float], band: float, generator: np.random.Generator
) -> Floats:
    """Move each draw that is in or beyond a band to a uniform place in that band."""
    least, greatest = limits
    depth = band * generator.random(draws.shape)
    raised = np.where(draws < least + band, least + depth, draws)
    return np.where(draws > greatest - band, greatest - depth, raised)


def as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers") from None
