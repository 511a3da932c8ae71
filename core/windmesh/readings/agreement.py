"""Warnings that only come from comparing the actual series with its forecast."""

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.readings.errors import setting
from windmesh.readings.track import groups

_LONGEST_SHIFT = 14 * HOUR
_FEWEST_HOURS = 72
# Standard errors by which a shifted forecast must follow the ramps better than the one given.
_SIGNIFICANT = 3.0


def disagreements(series: Series, capacity_mw: float | None) -> list[str]:
    if not len(series):
        return []
    found = (_scale(series), _shift(series), _zeros(series, capacity_mw))
    return [warning for warning in found if warning]


def _scale(series: Series) -> str:
    actual, forecast = np.abs(series.actual).mean(), np.abs(series.forecast).mean()
    if len(series) < 6 or not 0 < 200 * min(actual, forecast) < max(actual, forecast):
        return ""
    larger, smaller = ("actual", "forecast") if actual > forecast else ("forecast", "actual")
    return (
        f"`{larger}` is hundreds of times `{smaller}`: a likely kW/MW mix-up. "
        f"Put the unit in each header, or set {setting('unit')}."
    )


def _shift(series: Series) -> str:
    """Levels change too slowly to show an hour's shift, so this compares hourly ramps."""
    hour = series.times // HOUR
    firsts, index = groups(hour)
    hours = hour[firsts]
    if len(hours) < _FEWEST_HOURS:
        return ""
    ramps = np.full((2, hours[-1] - hours[0] + 1), np.nan)
    for side in range(2):
        ramps[side, hours - hours[0]] = np.bincount(index, series.power[:, side]) / np.bincount(
            index
        )
    actual, forecast = np.diff(ramps)
    pairs = int(np.isfinite(actual).sum())
    actual, forecast = _standard(actual), _standard(forecast)
    reach = _LONGEST_SHIFT // HOUR
    fit = np.correlate(np.pad(forecast, reach), actual) / max(pairs, 1)
    late = int(fit.argmax()) - reach
    if pairs < 2 or fit.max() - max(fit[reach], 0) < max(_SIGNIFICANT * np.sqrt(2 / pairs), 0.05):
        return ""
    return (
        f"The forecast fits best when moved {abs(late)} h {'earlier' if late > 0 else 'later'}: a "
        "likely clock shift between the series, unless the forecast just repeats recent output. "
        f"Check {setting('timezone')} and {setting('stamp')}."
    )


def _standard(ramps: Floats) -> Floats:
    """Scaled to unit mean square, with gaps as zeros, which add nothing to a correlation."""
    known = np.isfinite(ramps)
    size = np.sqrt(np.mean(ramps[known] ** 2)) if known.any() else 0.0
    return np.where(known, ramps / (size or 1.0), 0.0)


def _zeros(series: Series, capacity_mw: float | None) -> str:
    edges = np.flatnonzero(np.diff(np.r_[False, series.actual == 0, False])).reshape(-1, 2)
    long = edges[(edges[:, 1] - edges[:, 0]) * series.step_seconds >= DAY]
    windy = (capacity_mw or series.forecast.max()) / 3
    for first, last in long:
        if series.forecast[first:last].mean() > windy:
            # Saying when would tell others what the farm produced then.
            return (
                "`actual` is exactly zero for a day or more while the forecast is high. If the "
                "export writes gaps as zeros, blank them. A farm holds a long outage back until "
                "its owner runs `windmesh confirm`."
            )
    return ""
