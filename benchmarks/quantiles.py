"""Quantiles for a year of hourly forecasts at nine levels, beside a loop of scipy's brentq.

    python benchmarks/quantiles.py

The loop conditions the mixture once for each forecast, calls the compiled normal cdf on all
components at once, and stops at 1e-9 of capacity. Both sides are timed in CPU seconds from the
model to the last quantile.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

import windmesh
from windmesh.model.reserve import LEVELS
from windmesh.readings.synthetic import synthetic_set

TARGET = 50
ROUNDS = 3


def with_brentq(model, forecasts):
    """Quantiles of the output, with no physical limits."""
    (mean_a, mean_f), covariances = model.means.T, model.covariances
    variance, slope = covariances[:, 1, 1], covariances[:, 0, 1] / covariances[:, 1, 1]
    deviation = np.sqrt(covariances[:, 0, 0] - slope * covariances[:, 0, 1])
    log_weight = np.log(model.weights / np.sqrt(variance))
    capacity = model.capacity_mw

    def excess(x, weight, centre, level):
        return weight.dot(ndtr((x - centre) / deviation)) - level

    quantiles = np.empty((len(forecasts), len(LEVELS)))
    for row, forecast in enumerate(forecasts):
        exponent = log_weight - (forecast - mean_f) ** 2 / (2 * variance)
        weight = np.exp(exponent - exponent.max())
        weight /= weight.sum()
        centre = mean_a + slope * (forecast - mean_f)
        # Cantelli's inequality brackets each root, which saves brentq several steps.
        mean = weight.dot(centre)
        spread = np.sqrt(weight.dot(deviation**2 + (centre - mean) ** 2))
        for column, level in enumerate(LEVELS):
            odds = (level / (1 - level)) ** 0.5
            low, high = mean - spread / odds, mean + spread * odds
            quantiles[row, column] = brentq(
                excess, low, high, args=(weight, centre, level), xtol=1e-9 * capacity
            )
    return quantiles


def with_windmesh(model, forecasts):
    return forecasts[:, None] + model.error_given(forecasts).quantiles(LEVELS)


def timed(solver, model, forecasts):
    started = time.process_time()
    quantiles = solver(model, forecasts)
    return time.process_time() - started, quantiles


def main():
    farms = synthetic_set(days=365)
    total = farms.total()
    model = windmesh.fit(total.actual[:720], total.forecast[:720], farms.capacity_mw)
    ours, peer = np.inf, np.inf
    for _ in range(ROUNDS):
        seconds, found = timed(with_windmesh, model, total.forecast)
        ours = min(ours, seconds)
        seconds, expected = timed(with_brentq, model, total.forecast)
        peer = min(peer, seconds)
    between_bands = 0, model.capacity_mw - model.band_mw
    gap = np.abs(found.clip(*between_bands) - expected.clip(*between_bands)).max()
    print(
        f"quantiles, {len(total):,} forecasts x {len(LEVELS)} levels, best of {ROUNDS}: "
        f"windmesh {1000 * ours:.0f} ms, brentq loop {1000 * peer:.0f} ms, "
        f"{peer / ours:.0f} x faster (target {TARGET}); "
        f"largest difference {gap / model.capacity_mw:.0e} of capacity"
    )
    return peer / ours


if __name__ == "__main__":
    main()
