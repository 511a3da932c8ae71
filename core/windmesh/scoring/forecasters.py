"""The model and the two baselines that a backtest scores, behind one interface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.data.series import Series
from windmesh.model.distribution import Distribution
from windmesh.model.fitted import Model

_KERNELS = 200


class Forecaster(NamedTuple):
    """Both functions take forecasts (n,) first.

    quantiles: of the error (n, k), at levels (k,). logpdf: its log-densities (n,) at errors (n,).
    """

    name: str
    quantiles: Callable[[Floats, Floats], Floats]
    logpdf: Callable[[Floats, Floats], Floats]


def forecasters(model: Model, train: Series) -> list[Forecaster]:
    """The model, then a normal and the empirical distribution of its training errors."""
    return [
        _forecaster("windmesh", model.error_given),
        _normal(model, train),
        _empirical(model, train),
    ]


def _forecaster(name: str, error_given: Callable[[Floats], Distribution]) -> Forecaster:
    return Forecaster(
        name,
        lambda forecast, levels: error_given(forecast).quantiles(levels),
        lambda forecast, error: error_given(forecast).logpdf(error),
    )


def _past_errors(model: Model, train: Series) -> tuple[Floats, float]:
    """The errors in training, and their deviation, kept above zero so that a density exists."""
    errors = train.actual.clip(*model.limits_mw) - train.forecast.clip(*model.limits_mw)
    deviation = float(errors.std(ddof=1)) if len(errors) > 1 else 0.0
    return errors, max(deviation, 1e-3 * model.capacity_mw)


def _kernels(
    model: Model, weights: Floats, centres: Floats, deviation: float
) -> Callable[[Floats], Distribution]:
    """The same mixture of errors around every forecast, within the model's physical limits."""

    def error_given(forecast: Floats) -> Distribution:
        means = forecast[:, None] + centres
        spread = np.full(len(centres), deviation)
        every = np.broadcast_to(weights, means.shape)
        return Distribution(every, means, spread, model.limits_mw, model.band_mw, forecast)

    return error_given


def _normal(model: Model, train: Series) -> Forecaster:
    errors, deviation = _past_errors(model, train)
    return _forecaster("normal", _kernels(model, np.ones(1), errors.mean(keepdims=True), deviation))


def _empirical(model: Model, train: Series) -> Forecaster:
    errors, deviation = _past_errors(model, train)

    def quantiles(forecast: Floats, levels: Floats) -> Floats:
        output = forecast[:, None] + np.quantile(errors, levels)
        possible: Floats = output.clip(*model.limits_mw)
        return possible - forecast[:, None]

    # A list of errors has no density, so the log score uses Gaussian kernels of Scott's width.
    bins = ((errors - errors.min()) / max(np.ptp(errors), deviation) * _KERNELS).astype(int)
    _, members, counts = np.unique(bins, return_inverse=True, return_counts=True)
    centres = np.bincount(members, errors) / counts
    smooth = _kernels(model, counts / len(errors), centres, deviation * len(errors) ** -0.2)
    return _forecaster("empirical", smooth)._replace(quantiles=quantiles)
