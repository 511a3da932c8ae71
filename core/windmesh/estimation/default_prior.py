"""The prior used when none is given: what wind forecast errors are like, scaled to the data.

Everything here is per unit of capacity, and depends only on the rows and their order.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.estimation.prior import Prior
from windmesh.model.mixture import Mixture
from windmesh.model.predictors import spread_shape

# Keeps the covariances invertible when the forecast is perfect.
_LEAST_SPREAD = 0.002
# A month of hours. A longer history stiffens the components, so that EM's optimum stays sharp.
_STIFFENING_ROWS = 720
# The levels of forecast at which the rows are searched for a bias that the prior lacks.
_BIAS_LEVELS = 5
# A few weeks' errors can follow almost any curve. With this many rows the evidence counts half.
_MATURE_ROWS = 1440
# More evidence than a season's would only slow EM, since the rows then outweigh the prior anyway.
_MOST_EVIDENCE_SAMPLES = 150


@dataclass(frozen=True)
class Beliefs:
    """The constants of the default prior. `benchmarks/prior.py` checks them on unseen sets."""

    # The error's spread at zero and at rated output, over that at half. The power curve is flat
    # at both ends, so an error in the wind speed matters little there.
    end_spread: float = 0.15
    # The error's spread at half output before any data, and the effective samples that is worth.
    typical_spread: float = 0.12
    typical_spread_samples: float = 1.5
    # An estimated spread is itself uncertain: widen it by this over the effective samples.
    caution: float = 0.2
    # A gain error is half believed at this many standard errors. One weather system can look like
    # a bias for days, so the usual two would be far too few.
    gain_evidence: float = 5.0
    # A noisy forecast exaggerates: a component's slope is divided by 1 + this × its spread².
    dilution: float = 2.0
    # The size of a wide component over a narrow one, which makes the tails heavy.
    wide_ratio: float = 2.2
    # A narrow component's spread along the forecast, over the distance to the next.
    overlap: float = 0.6
    # The rows that the prior is worth, if the errors are independent.
    strength: float = 125.0
    # The strength is halved where a bias that varies with the forecast has this χ².
    misfit_evidence: float = 10.0
    # Low output is commoner than high: the density of forecasts falls by e to this power.
    calm_tilt: float = 1.5
    # The rows that this density is worth beside the forecasts seen.
    calm_tilt_rows: float = 200.0


BELIEFS = Beliefs()


def effective_samples(series: Floats, weights: Floats | None = None) -> float:
    """The number of independent values that n consecutive ones are worth: from 1 to n.

    This is n(1 − ρ)/(1 + ρ), with ρ the correlation between one value and the next.

    weights: (n,) how much each value counts beside the others. Those that count less are noisy, and
        even a little noise passes for independence, so a pair of neighbours counts far less again.
    """
    count = len(series)
    centred = series - np.average(series, weights=weights)
    # Sums, unlike BLAS's dot products, have the same bits on every CPU and number of threads.
    squares, products = centred**2, centred[1:] * centred[:-1]
    if weights is not None:
        pairs = (weights[1:] * weights[:-1]) ** 2
        products *= pairs
        squares *= (np.r_[pairs[0], pairs] + np.r_[pairs, pairs[-1]]) / 2  # each is in two pairs
    variation = float(squares.sum())
    if variation < 1e-16 * count:
        return 1.0
    correlation = max(float(products.sum()) / variation, 0.0)
    correlation += (1 + 3 * correlation) / count  # the estimate's bias in a short series
    return max(1.0, count * (1 - correlation) / (1 + correlation))


def default_prior(
    rows: Floats,
    components: int,
    strength: float | None = None,
    beliefs: Beliefs = BELIEFS,
    weights: Floats | None = None,
) -> Prior:
    """The prior for (n, 2) consecutive rows, worth `strength` rows if that is given.

    weights: (n,) how much each row counts, with a mean of 1, if not all count alike.
    """
    actual, forecast = rows.T
    shape = spread_shape(forecast, beliefs.end_spread)
    gain = _gain_error((actual - forecast) / shape, forecast / shape, weights, beliefs)
    noise = (actual - (1 + gain) * forecast) / shape
    samples = effective_samples(noise, weights)
    stiffening = 1.0
    if strength is None:
        stiffening = math.sqrt(max(1.0, len(rows) / _STIFFENING_ROWS))
        strength = beliefs.strength * math.sqrt(len(rows) / samples)
        strength /= 1 + min(
            (_misfit(noise, forecast, shape, weights) / beliefs.misfit_evidence) ** 2, 9
        )
    mode = _along_diagonal(components, 1 + gain, _spread(noise, weights, samples, beliefs), beliefs)
    # Only the weights follow the forecasts: a level not yet seen needs its shape held as firmly.
    shares = [_level_shares(forecast, count, beliefs) * count for count in _row_counts(components)]
    # What a long history adds stays even, which leaves EM free to move components between levels.
    concentrations = 1 + strength * (np.concatenate(shares) + stiffening - 1) / components
    return replace(Prior.around(mode, strength * stiffening), concentrations=concentrations)


def _row_counts(components: int) -> list[int]:
    """How many components are narrow, and how many wide."""
    return [components - components // 2, components // 2]


def _level_shares(forecast: Floats, count: int, beliefs: Beliefs) -> Floats:
    """The share of forecasts to expect near each of `count` evenly spaced levels."""
    if count < 2:
        return np.ones(count)
    typical = np.exp(-beliefs.calm_tilt * np.arange(count) / count)
    seen = np.array([near.sum() for near in _nearness(forecast * count - 0.5, count)])
    rows: Floats = seen + beliefs.calm_tilt_rows * typical / typical.sum()
    return rows / math.fsum(rows)


def _nearness(place: Floats, count: int) -> Iterator[Floats]:
    """For each of the places 0 to count - 1, every row's weight in a linear interpolation."""
    place = place.clip(0, count - 1)
    return (np.maximum(1 - abs(place - knot), 0) for knot in range(count))


def _misfit(noise: Floats, forecast: Floats, shape: Floats, weights: Floats | None) -> float:
    """The χ², on the effective samples, of a bias that is piecewise linear in the forecast."""
    basis = [near / shape for near in _nearness(forecast * (_BIAS_LEVELS - 1), _BIAS_LEVELS)]
    weighted = basis if weights is None else [one * weights for one in basis]
    products = np.array([[(one * other).sum() for one in weighted] for other in basis])
    sums = [(one * noise).sum() for one in weighted]
    heights = np.linalg.solve(products + 1e-3 * np.eye(_BIAS_LEVELS), sums)
    bias = np.sum([height * one for height, one in zip(heights, basis, strict=True)], axis=0)
    rest = noise - bias
    of_bias, of_rest = (float(np.average(part**2, weights=weights)) for part in (bias, rest))
    explained = of_bias / (of_rest + _LEAST_SPREAD**2)
    maturity = 1 / (1 + (_MATURE_ROWS / len(noise)) ** 2)
    return explained * min(effective_samples(rest, weights), _MOST_EVIDENCE_SAMPLES) * maturity


def _gain_error(error: Floats, forecast: Floats, weights: Floats | None, beliefs: Beliefs) -> float:
    """The g of error ≈ g × forecast, shrunk towards zero by how weak the evidence for it is."""
    counts = 1.0 if weights is None else weights
    energy = float((counts * forecast**2).sum())
    gain = float((counts * forecast * error).sum()) / max(energy, 1e-6)
    residual = error - gain * forecast
    unexplained = float((counts * residual**2).sum()) + len(error) * _LEAST_SPREAD**2
    t_squared = gain**2 * energy / unexplained * (effective_samples(residual, weights) - 1)
    # The bounds matter when all forecasts are near zero, where any slope at all may fit.
    return min(max(gain * t_squared / (t_squared + beliefs.gain_evidence**2), -1.0), 1.0)


def _spread(noise: Floats, weights: Floats | None, samples: float, beliefs: Beliefs) -> float:
    """The standard deviation to expect at half output, between the one seen and the typical."""
    # From the mean absolute value, which one wild reading moves less than it does the variance.
    seen = max(
        math.sqrt(math.pi / 2) * float(np.average(abs(noise), weights=weights)), _LEAST_SPREAD
    )
    trust = samples / (samples + beliefs.typical_spread_samples)
    spread = math.pow(seen, trust) * math.pow(beliefs.typical_spread, 1 - trust)
    return spread * (1 + beliefs.caution / samples)


def _along_diagonal(components: int, slope: float, spread: float, beliefs: Beliefs) -> Mixture:
    """A row of narrow and a row of wide components, each evenly spaced over the forecasts."""
    counts = _row_counts(components)
    size = np.repeat([1.0, beliefs.wide_ratio], counts)
    spacing = 1 / np.repeat(counts, counts)
    forecast = (np.concatenate([np.arange(count) for count in counts]) + 0.5) * spacing

    spreads = spread * size / size.mean()
    slopes = slope / (1 + beliefs.dilution * spreads**2)
    line = np.column_stack([slopes, np.ones(components)])
    along = (beliefs.overlap * size * spacing) ** 2
    covariances = along[:, None, None] * line[:, :, None] * line[:, None, :]
    covariances[:, 0, 0] += (spreads * spread_shape(forecast, beliefs.end_spread)) ** 2
    return Mixture(np.full(components, 1 / components), line * forecast[:, None], covariances)
