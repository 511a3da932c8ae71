"""A Gaussian mixture of (actual, forecast) pairs: eq. 4–5 of the paper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError

# A row with a value outside this range, per unit, is a fault and not wind. It is left out, because
# one such row would stretch a component's tail across all possible output.
LOWEST, HIGHEST = -0.25, 1.25


@dataclass(frozen=True, eq=False)
class Mixture:
    """J weighted Gaussians, in MW or per unit of capacity.

    weights: (J,) w, which sum to 1.
    means: (J, 2) μ: actual, then forecast.
    covariances: (J, 2, 2) Σ, in the same order.
    """

    weights: Floats
    means: Floats
    covariances: Floats

    def __post_init__(self) -> None:
        count = self.weights.size
        shapes = self.weights.shape, self.means.shape, self.covariances.shape
        if not count or shapes != ((count,), (count, 2), (count, 2, 2)):
            raise InputError(
                "a mixture of J components needs J weights, J × 2 means and J × 2 × 2 "
                f"covariances, but the shapes are {shapes}"
            )

    def check(self) -> None:
        """Raise InputError unless the values describe a probability distribution."""
        if not (np.all(self.weights >= 0) and abs(self.weights.sum() - 1) < 1e-6):
            raise InputError("a mixture's weights must be at least 0 and sum to 1")
        if not np.isfinite(self.means).all():
            raise InputError("a mixture's means must be finite")
        if not positive_definite(self.covariances):
            raise InputError("a mixture's covariances must be symmetric and positive definite")

    def scaled(self, factor: float) -> "Mixture":
        """The mixture of the same pairs with both values multiplied by `factor`."""
        return Mixture(self.weights, self.means * factor, self.covariances * factor**2)

    def given(self, forecast: Floats) -> tuple[Floats, Floats, Floats]:
        """The actual given each forecast (eq. 7): weights and means (..., J), deviations (J,)."""
        _, _, _, aa, af, ff = self.columns()
        distance = forecast[..., None] - self.means[:, 1]
        # In place, since for a year of forecasts each new array costs as much as its arithmetic.
        weights = distance**2
        weights /= -2 * ff
        with np.errstate(divide="ignore"):
            weights += np.log(self.weights / np.sqrt(ff))
        weights -= weights.max(axis=-1, keepdims=True)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=-1, keepdims=True)
        means = np.multiply(distance, af / ff, out=distance)
        means += self.means[:, 0]
        return weights, means, np.sqrt(aa - af / ff * af)

    def columns(self) -> "Columns":
        aa, af, _, ff = self.covariances.reshape(-1, 4).T
        return Columns(self.weights, self.means[:, 0], self.means[:, 1], aa, af, ff)


class Columns(NamedTuple):
    """A mixture as six (J,) arrays: weights, means and covariances, for actual a and forecast f.

    EM computes in this form, because arithmetic on equal shapes is NumPy's cheapest.
    """

    weight: Floats
    a: Floats
    f: Floats
    aa: Floats
    af: Floats
    ff: Floats

    def mixture(self) -> Mixture:
        covariances = np.array([self.aa, self.af, self.af, self.ff]).T.reshape(-1, 2, 2)
        return Mixture(self.weight, np.array([self.a, self.f]).T, covariances)

    def columns(self) -> "Columns":
        return self


def positive_definite(matrices: Floats) -> bool:
    """Whether all (J, 2, 2) matrices are finite, symmetric and positive definite."""
    if not np.isfinite(matrices).all():
        return False
    first, upper, lower, last = matrices.reshape(-1, 4).T
    symmetric = abs(upper - lower) <= 1e-9 * (first + last)
    return bool(np.all(symmetric & (first > 0) & (first * last > upper * lower)))
