"""A Gaussian mixture of (actual, forecast) pairs: eq. 4–5 of the paper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError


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
