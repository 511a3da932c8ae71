"""The outlook as windmesh 0.3 computed it, so that its audit trail gives back what was served.

It took a total that lacked a farm as exact and added a margin, used the model's capacity for every
coming period, and added nothing for silent farms, old forecasts or a short past imbalance. Its
figures may never change.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.model.prediction import Prediction, predict_as_exact
from windmesh.model.predictors import spread_shape
from windmesh.planning.reporter import Reporter, outlook_of
from windmesh.planning.tails import as_seen

_ERROR_MISS, _FORECAST_MISS, _MARGIN_HOURS = 1.6, 0.2, 2


def reporter(model: Model, summed: DetailedSeries) -> Reporter:
    series = _at_model_capacity(summed, model)
    make = partial(outlook_of, kind=OutlookWithMargin, silent=())
    return Reporter(model, series[model.accepts(series.forecast)], make, as_seen)


def _at_model_capacity(summed: DetailedSeries, model: Model) -> DetailedSeries:
    """The periods up to the last actual are scaled to the model's fleet, and the rest are not."""
    assert summed.capacity is not None
    known = np.flatnonzero(np.isfinite(summed.actual))
    factors = model.capacity_mw / summed.capacity
    factors[known[-1] + 1 if len(known) else 0 :] = 1
    if (runs := summed.runs) is not None:
        runs = runs.scaled(factors[summed.times.searchsorted(runs.times)])
    return replace(summed, power=summed.power * factors[:, None], runs=runs, capacity=None)


class OutlookWithMargin(Outlook):
    """An outlook with the spread of windmesh 0.3."""

    def _prediction(self) -> Prediction:
        dynamics, recent = self._dynamics, self._recent
        centre, spread, blend = predict_as_exact(dynamics, recent, len(self.times))
        seconds = recent.seconds[self._known]
        is_latest = seconds > seconds.max(initial=0) - _MARGIN_HOURS * HOUR
        coverage = recent.coverage[self._known][is_latest].min(initial=1)
        of_errors = _ERROR_MISS * dynamics.error_scale * (1 - coverage)
        margin = np.hypot(of_errors, _FORECAST_MISS * (1 - self.forecast_coverage))
        return Prediction(centre, np.hypot(spread, margin * spread_shape(centre)), blend)
