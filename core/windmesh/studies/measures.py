"""How the studies compare models with each other and with data. All is per unit of capacity."""

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.model.distribution import Distribution
from windmesh.model.fitted import Model

MARGINALS = ("actual", "forecast")  # in the order of a row's columns
POINTS = np.linspace(0.01, 0.99, 99)  # clear of the bands that hold a model's tails
EDGES = np.linspace(0, 1, 26)

_FORECASTS = np.linspace(0.1, 0.9, 9)
_RESERVE_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
_CRPS_LEVELS = (np.arange(50) + 0.5) / 50  # 0.05 and 0.95 are the third from each end


def marginal(model: Model, name: str) -> Distribution:
    """Eq. 6."""
    return model.actual_marginal() if name == "actual" else model.forecast_marginal()


def curve(model: Model, name: str) -> Floats:
    return marginal(model, name).pdf(POINTS)


def rms(differences: Floats) -> float:
    return float(np.sqrt(np.mean(differences**2)))


def between_models(one: Model, other: Model, name: str) -> float:
    """The RMSE between two marginal densities."""
    return rms(curve(one, name) - curve(other, name))


def histogram(values: Floats, edges: Floats = EDGES) -> Floats:
    """The density in each cell. The end cells take whatever lies beyond them."""
    counts = np.histogram(values.clip(edges[0], edges[-1]), edges)[0]
    return np.asarray(counts / len(values) / np.diff(edges))


def from_histogram(distribution: Distribution, values: Floats, edges: Floats = EDGES) -> float:
    """The RMSE between the values' histogram and the one that the distribution would give.

    The density at each cell's centre would hit or miss a narrow peak by luck.
    """
    shares = np.diff(distribution.cdf(edges[1:-1]), prepend=0, append=1)
    return rms(shares / np.diff(edges) - histogram(values, edges))


def from_rows(model: Model, rows: Floats) -> dict[str, float]:
    """`from_histogram` for each marginal."""
    return {
        name: from_histogram(marginal(model, name), values)
        for name, values in zip(MARGINALS, rows.T, strict=True)
    }


def peaks(density: Floats) -> int:
    return int(np.count_nonzero((density[1:-1] > density[:-2]) & (density[1:-1] > density[2:])))


def quantile_shift(one: Model, other: Model) -> float:
    """The most that a reserve would change by: error quantiles from 1% to 99%, at 9 forecasts."""
    first, second = (m.error_given(_FORECASTS).quantiles(_RESERVE_LEVELS) for m in (one, other))
    return float(abs(first - second).max())


def scores(model: Model, rows: Floats) -> dict[str, float]:
    """The CRPS of the error given the forecast, and how often its 90% interval holds."""
    actual, forecast = rows.clip(0, 1).T
    miss = (actual - forecast)[:, None] - model.error_given(forecast).quantiles(_CRPS_LEVELS)
    # A band stands for one value, so a reading at a limit is not beyond a quantile in its band.
    above = (miss[:, -3] > 0) & (actual - miss[:, -3] < 1 - model.band_mw)
    return {
        "crps": float(2 * (miss * (_CRPS_LEVELS - (miss < 0))).mean()),
        "coverage_90": float(1 - np.mean((miss[:, 2] < 0) | above)),
    }
