"""One-dimensional Gaussian mixtures, kept within what the farms can produce.

A Gaussian has tails below zero and above capacity. Truncating them would push their probability
onto every other output and move all the quantiles, though it stands for calm hours and hours at
full power. Clipping them would leave point masses, which have no density. So each tail is spread
evenly over a thin band at its own limit. Between the bands the distribution is the mixture itself.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers, Seed
from windmesh.base.errors import InputError
from windmesh.model import normals

_LOG_TINY = -600.0  # a little above where a double underflows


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
        self._weights, self._means = weights.reshape(flat), means.reshape(flat)
        self._deviations, self._stretch = deviations, stretch
        self._mixtures: normals.Rows | normals.StretchedRows
        if stretch is None:
            self._mixtures = normals.Rows(self._weights, self._means, deviations)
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

    def logcdf(self, x: ArrayLike) -> Floats:
        """The logarithm of `cdf`, which stays finite where that underflows."""
        return self._elementwise(self._logcdf, x)

    def sf(self, x: ArrayLike) -> Floats:
        """The probability of a value above x. Unlike 1 - cdf, it keeps its digits far out."""
        return self._mirror.cdf(-as_floats(x, "the argument"))

    def logsf(self, x: ArrayLike) -> Floats:
        """The logarithm of `sf`, which stays finite where that underflows."""
        return self._mirror.logcdf(-as_floats(x, "the argument"))

    def isf(self, q: ArrayLike) -> Floats:
        """The value that is exceeded with probability q: the inverse of `sf`."""
        return -self._mirror.ppf(q)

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
        variance: Floats = np.maximum(self._central_moments[2], 0)
        return variance

    def std(self) -> Floats:
        return np.sqrt(self.var())

    def stats(self, moments: str = "mv") -> Floats | tuple[Floats, ...]:
        """Any of the mean, variance, skewness and excess kurtosis, in that order: "mvsk"."""
        if not moments or set(moments) - set("mvsk"):
            raise InputError(f'moments must be letters of "mvsk", such as "mv", not {moments!r}')
        _, _, second, third, fourth = self._central_moments
        every = self.mean(), self.var(), third / second**1.5, fourth / second**2 - 3
        asked = tuple(one for letter, one in zip("mvsk", every, strict=True) if letter in moments)
        return asked if len(asked) > 1 else asked[0]

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """The ends of the range that holds this probability, with equal tails outside it."""
        inside = as_floats(confidence, "the confidence")
        if ((inside < 0) | (inside > 1)).any():
            raise InputError("the confidence must lie between 0 and 1, such as 0.9 for 90%")
        return self.ppf((1 - inside) / 2), self.ppf((1 + inside) / 2)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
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
    def _mirror(self) -> "Distribution":
        """The law of minus the value. Its lower tail, where floats are dense, is our upper one."""
        weights, means = (
            part.reshape(*self.shape, len(self._deviations))
            for part in (self._weights, -self._means)
        )
        limits, offset = (-self._greatest, -self._least), -self._offset.reshape(self.shape)
        return Distribution(
            weights, means, self._deviations, limits, self._band, offset, self._stretch
        )

    @cached_property
    def _central_moments(self) -> Floats:
        """(5, *shape) E[(value - mean)ᵏ] for k from 0 to 4: between the bands, and in each."""
        centre = np.ravel(self.mean()) + self._offset
        least, floor, ceiling, greatest = (
            edge - centre for edge in (self._least, self._floor, self._ceiling, self._greatest)
        )
        stretch = 1.0 if self._stretch is None else self._stretch[:, None]
        means, deviations = self._means - centre[:, None], self._deviations * stretch
        moments = normals.moments_between(self._weights, means, deviations, floor, ceiling)
        powers = np.arange(1, len(moments) + 1)[:, None]
        bands = (self._cdf_at_floor, least, floor), (1 - self._cdf_at_ceiling, ceiling, greatest)
        for share, low, high in bands:
            moments += share * (high**powers - low**powers) / (powers * self._band)
        return moments.reshape(len(moments), *self.shape)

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

    def _logcdf(self, rows: normals.Index, values: Floats) -> Floats:
        above = self._mirror._cdf(rows, -values)
        with np.errstate(divide="ignore"):
            result = np.where(above < 0.5, np.log1p(-above), np.log(self._cdf(rows, values)))
            # Where the cdf is tiny, it is the mixture's own tail, or the lower band's part of that.
            far = (result < _LOG_TINY) & (values > self._least - self._offset[rows])
            x = values[far] + self._offset[rows[far]]
            tail = self._mixtures.log_tail(rows[far], x.clip(self._floor, self._ceiling), -1)
            result[far] = tail + np.log(self._band_shares(x)[0])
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


class ScaledDistribution(Distribution):
    """Another distribution, with each of its rows times a positive factor."""

    def __init__(self, base: Distribution, factors: Floats) -> None:
        self.shape, self._base, self._factors = base.shape, base, factors

    def support(self) -> tuple[Floats, Floats]:
        least, greatest = self._base.support()
        return least * self._factors, greatest * self._factors

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
    ) -> Floats:
        return self._base.rvs(size, random_state) * self._factors

    @property
    def _rows(self) -> normals.Index:
        return self._base._rows

    @cached_property
    def _mirror(self) -> Distribution:
        return ScaledDistribution(self._base._mirror, self._factors)

    @cached_property
    def _central_moments(self) -> Floats:
        return np.asarray(self._base._central_moments * self._factors ** np.arange(5)[:, None])

    def _logpdf(self, rows: normals.Index, values: Floats) -> Floats:
        return self._base._logpdf(rows, values / self._factors[rows]) - np.log(self._factors[rows])

    def _cdf(self, rows: normals.Index, values: Floats) -> Floats:
        return self._base._cdf(rows, values / self._factors[rows])

    def _logcdf(self, rows: normals.Index, values: Floats) -> Floats:
        return self._base._logcdf(rows, values / self._factors[rows])

    def _ppf(self, rows: normals.Index, levels: Floats) -> Floats:
        return self._base._ppf(rows, levels) * self._factors[rows]

    def _shortfall(self, rows: normals.Index, values: Floats) -> Floats:
        return self._base._shortfall(rows, values / self._factors[rows]) * self._factors[rows]


def quantiles_of_many(parts: Sequence[tuple[Distribution, Integers]], levels: ArrayLike) -> Floats:
    """The quantiles of some rows of many distributions, one after another: (all rows, levels).

    Those that have the same components and limits, as one model's outlooks do, are solved together.
    """
    groups: dict[object, list[int]] = {}
    for index, (one, _) in enumerate(parts):
        kind = one._deviations.tobytes(), one._least, one._greatest, one._band
        groups.setdefault(kind, []).append(index)
    found: dict[int, Floats] = {}
    for indices in groups.values():
        members = [parts[index] for index in indices]
        quantiles = _joined(members).quantiles(levels)
        ends = np.cumsum([len(rows) for _, rows in members])
        found |= zip(indices, np.split(quantiles, ends[:-1]), strict=True)
    return np.concatenate([found[index] for index in range(len(parts))])


def _joined(parts: Sequence[tuple[Distribution, Integers]]) -> Distribution:
    pieces = []
    for one, rows in parts:
        stretch = np.ones(len(rows)) if one._stretch is None else one._stretch[rows]
        pieces.append((one._weights[rows], one._means[rows], one._offset[rows], stretch))
    weights, means, offset, stretch = map(np.concatenate, zip(*pieces, strict=True))
    limits = one._least, one._greatest
    return Distribution(weights, means, one._deviations, limits, one._band, offset, stretch)


def confine(
    draws: Floats, limits: tuple[float, float], band: float, generator: "np.random.Generator"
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
