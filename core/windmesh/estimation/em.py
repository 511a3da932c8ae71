"""The two steps of MAP expectation-maximisation: eq. 14–15 of the paper, per unit of capacity.

A Gaussian's log-density is linear in six features of a row: 1, a, f, a², af and f², where a is
the actual and f the forecast. Eq. 14 needs only the averages of those features, weighted by each
component's responsibilities. These are the *moments*, and an E-step is two matrix products.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.estimation.prior import Prior
from windmesh.model.mixture import HIGHEST, LOWEST, Columns, Mixture

FEATURES = 6

# Rows are snapped to a grid, so that totals which differ only by float rounding give one fit.
_ROW_GRID = 2.0**-30
# Each block's contribution is rounded to a grid on which float64 addition is exact. Totals then
# don't depend on who was dealt which block, or on the order in which shares are added.
_MOMENT_GRID = 2.0**-50  # exact below 8
_LIKELIHOOD_GRID = 2.0**-43  # exact below 1,024

_BLOCKS = 20  # of a short history, so that it still spreads over the farms
_CACHED_ROWS = 2048  # their densities under 20 components fit in a core's level-2 cache
_UNDERFLOW = 1e-200

# Picks the moment that goes with each row of Prior.pseudo_sums.
_SUMMED = np.eye(FEATURES)[[0, 0, 0, 1, 2, 3, 4, 5]]
# Powers of 2 are cheaper than those of e, and they are most of an E-step's work.
_HALVES_IN_BITS = np.diag([0.5, 1, 1, -0.5, 1, -0.5]) / math.log(2)


@dataclass(frozen=True, eq=False)
class Statistics:
    """What some of the rows contribute to the averages over all rows. Shares merge with `+`.

    weight: their share of all rows.
    moments: (J, 6) eq. 14, as responsibility-weighted sums of the features, divided by N.
    log_likelihood: the sum of their log-densities, divided by N.
    """

    weight: float
    moments: Floats
    log_likelihood: float

    def __post_init__(self) -> None:
        if self.moments.shape[1:] != (FEATURES,):
            raise InputError(f"moments must have shape (J, 6), not {self.moments.shape}")

    def __add__(self, other: "Statistics") -> "Statistics":
        if self.moments.shape != other.moments.shape:
            raise InputError("statistics of different numbers of components can't be added")
        return Statistics(
            self.weight + other.weight,
            self.moments + other.moments,
            self.log_likelihood + other.log_likelihood,
        )


def per_unit(power: Floats, capacity_mw: float) -> Floats:
    """(n, 2) MW as the fit sees them: fractions of capacity on a grid, less impossible rows."""
    rows = _on_grid(power, capacity_mw)
    kept = possible(rows)
    return rows if kept.all() else rows[kept]


def of_possible_rows(weights: Floats | None, power: Floats, capacity_mw: float) -> Floats | None:
    """The weights of the rows that `per_unit` keeps, with a mean of 1. None if all are alike."""
    if weights is None or not len(weights) or np.ptp(weights) == 0:
        return None
    kept = weights[possible(_on_grid(power, capacity_mw))]
    return kept * (len(kept) / math.fsum(kept.tolist()))


def _on_grid(power: Floats, capacity_mw: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.rint(power / capacity_mw / _ROW_GRID) * _ROW_GRID


def possible(rows: Floats) -> NDArray[np.bool_]:
    """Whether each of (n, 2) rows, per unit, can be wind."""
    inside = (rows >= LOWEST) & (rows <= HIGHEST)
    both: NDArray[np.bool_] = inside[:, 0] & inside[:, 1]
    return both


class Share:
    """The rows that one farm is dealt: share `index` of `count`, which may be empty.

    The rows are cut into blocks whose boundaries depend only on their number, and whole blocks
    are dealt. The statistics of all `count` shares add up to the same bits for any `count`.

    weights: (n,) how much each row counts beside the others, if not all count alike.
    """

    def __init__(
        self,
        power: Floats,
        capacity_mw: float,
        index: int = 0,
        count: int = 1,
        weights: Floats | None = None,
    ) -> None:
        if not 0 <= index < count:
            raise InputError(f"there is no share {index} of {count}")
        rows = per_unit(power, capacity_mw)
        self._samples = max(len(rows), 1)
        size = min(math.ceil(self._samples / _BLOCKS), _CACHED_ROWS)
        blocks = math.ceil(len(rows) / size)
        first, last = blocks * index // count, blocks * (index + 1) // count
        actual, forecast = rows[first * size : last * size].T
        self.rows = len(actual)

        # The last block is padded with rows whose features are all zero, and so add nothing.
        features = np.zeros((FEATURES, (last - first) * size))
        features[0, : self.rows] = 1
        features[1:, : self.rows] = actual, forecast, actual**2, actual * forecast, forecast**2
        plain = weighted = _in_batches(features, size)
        if (weights := of_possible_rows(weights, power, capacity_mw)) is not None:
            features[:, : self.rows] *= weights[first * size : last * size]
            weighted = _in_batches(features, size)
        self._batches = list(zip(plain, weighted, strict=True))

        # A difference of rounded bounds, so that the weights of all shares add up to exactly 1.
        start, end = first * size, first * size + self.rows
        below, through = (round(row / self._samples / _MOMENT_GRID) for row in (start, end))
        self._weight = (through - below) * _MOMENT_GRID

    def e_step(self, mixture: Mixture | Columns) -> Statistics:
        """Eq. 14 for these rows, under a mixture that is per unit.

        In plain form, for rows zᵢ with features φ(zᵢ), out of N in all:
            rᵢⱼ = wⱼ N(zᵢ; μⱼ, Σⱼ) / Σₖ wₖ N(zᵢ; μₖ, Σₖ)      (the responsibilities)
            momentsⱼ = Σᵢ rᵢⱼ φ(zᵢ) / N
            log_likelihood = Σᵢ ln Σₖ wₖ N(zᵢ; μₖ, Σₖ) / N
        """
        coefficients = natural_parameters(mixture)
        moment_steps = 1 / (_MOMENT_GRID * self._samples)
        likelihood_steps = math.log(2) / (_LIKELIHOOD_GRID * self._samples)
        moments, log_likelihood = np.zeros(coefficients.size), 0.0
        for features, weighted in self._batches:
            densities, total, log_total = _densities(coefficients, features)
            sums = (densities @ (weighted / total).mT).reshape(len(features), -1)
            logs = (log_total @ weighted[:, :1].mT).ravel()
            blocks = _ones(len(features))
            moments += blocks @ np.rint(sums * moment_steps)
            log_likelihood += float(blocks @ np.rint(logs * likelihood_steps))
        moments = moments.reshape(-1, FEATURES) * _MOMENT_GRID
        return Statistics(self._weight, moments, log_likelihood * _LIKELIHOOD_GRID)


def _in_batches(features: Floats, size: int) -> list[Floats]:
    """A copy of (6, rows) features, as (blocks, 6, size) arrays that each fit in the cache."""
    dealt, batch = features.reshape(FEATURES, -1, size).swapaxes(0, 1).copy(), _CACHED_ROWS // size
    return [dealt[block : block + batch] for block in range(0, len(dealt), batch)]


@cache
def _ones(*shape: int) -> Floats:
    """To add by a matrix product, which on small arrays is quicker than `sum`."""
    return np.ones(shape)


def _densities(coefficients: Floats, features: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted densities (blocks, J, rows) for features (blocks, 6, rows), up to a factor a row.

    Also their total (blocks, 1, rows), up to the same factor, and the true total's log₂.
    """
    ones = _ones(1, len(coefficients))
    densities = coefficients @ features
    total = ones @ np.exp2(densities, out=densities)
    if total.flat[total.argmin()] >= _UNDERFLOW:
        return densities, total, np.log2(total)
    # Rescale only the rows that are far from every component: the others must keep their bits,
    # whichever blocks they share a batch with.
    exponents = coefficients @ features
    shift = np.where(total < _UNDERFLOW, exponents.max(axis=1, keepdims=True), 0.0)
    total = ones @ np.exp2(exponents - shift, out=densities)
    return densities, total, np.log2(total) + shift


def m_step(prior: Prior, moments: Floats, samples: int) -> Mixture:
    """`maximise`, as a mixture."""
    return maximise(prior, moments, samples).mixture()


def maximise(prior: Prior, moments: Floats, samples: float) -> Columns:
    """Eq. 15, from (J, 6) moments averaged over `samples` rows. Zeros give the prior's mode.

    With C, Σz and Σzzᵀ the responsibility-weighted sums, eq. 15 rearranges to
    w ∝ v − 1 + C,  μ = (τλ + Σz) / (τ + C)  and
    Σ = (σ + τλλᵀ + Σzzᵀ − (τ + C) μμᵀ) / (α − d + C),  which never divides by C.
    """
    sums = _SUMMED @ moments.T * samples + prior.pseudo_sums
    count, freedom, strength, sum_a, sum_f = sums[0], sums[1], sums[2], sums[3], sums[4]
    a, f = sum_a / strength, sum_f / strength
    aa, af, ff = sums[5] - sum_a * a, sums[6] - sum_a * f, sums[7] - sum_f * f
    weight = count / math.fsum(count.tolist())
    return Columns(weight, a, f, aa / freedom, af / freedom, ff / freedom)


def natural_parameters(mixture: Mixture | Columns) -> Floats:
    """(J, 6) such that log₂(w N(z; μ, Σ)) is their product with the features of z.

    With P = Σ⁻¹, the plain form is  ln w − ½ ln((2π)² |Σ|) − ½ μᵀPμ + (Pμ)ᵀz − ½ zᵀPz.
    The first three terms multiply the feature 1, the next a and f, and the last a², af and f².
    """
    weight, a, f, aa, af, ff = mixture.columns()
    determinant = aa * ff - af * af
    # The precision matrix is [[on_aa, −on_af], [−on_af, on_ff]].
    on_aa, on_af, on_ff = ff / determinant, af / determinant, aa / determinant
    on_a, on_f = on_aa * a - on_af * f, on_ff * f - on_af * a
    constant = np.log(weight * weight / ((2 * math.pi) ** 2 * determinant)) - on_a * a - on_f * f
    return np.array([constant, on_a, on_f, on_aa, on_af, on_ff]).T @ _HALVES_IN_BITS
