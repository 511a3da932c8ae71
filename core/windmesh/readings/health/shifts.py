"""Stretches in which the clock of one series is wrong. All power here is a share of capacity.

For each lag, every hour scores the log of how much likelier its error is with the forecast moved
by that lag, under a Cauchy law so that no single ramp decides. Page's cumulative sum of the scores
finds where a lag starts and stops fitting better.
"""

from collections.abc import Iterator

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.readings.health.faults import Mask, Suspicion, stretches

# In hours. Real fronts come an hour or two off their forecast for days on end.
_LAGS = [lag for lag in range(-14, 15) if abs(lag) >= 3]
# Errors persist, so hours are far from independent, and these sums are high for log odds.
_SUSPECT, _LIKELY, _CERTAIN = 30.0, 48.0, 90.0
# While a forecast misses one weather system, almost any lag fits better. A shift outlasts that.
_SUSPECT_HOURS, _LIKELY_HOURS = 48, 96
# A slower rise than this, for each hour, is chance adding up.
_SLOWEST_RISE = 0.15
# A shift is over once the sum has fallen this far from its peak.
_OVER = 20.0
_PERSISTENCE = 0.3
_LEAST_SCALE = 0.01
_REPEAT_HOURS = 5


def shifted(series: Series) -> Suspicion:
    hours, hour_of, counts = np.unique(
        series.times // HOUR, return_inverse=True, return_counts=True
    )
    found = Suspicion.none(len(hours))
    actual, forecast = (
        _innovations(hours, np.bincount(hour_of, power) / counts) for power in series.power.T
    )
    scale = max(float(np.mean(np.abs(actual - forecast))), _LEAST_SCALE)
    as_given = np.log(scale**2 + (actual - forecast) ** 2)
    for lag in _LAGS:
        error = actual - _at(hours, forecast, hours + lag)
        if lag > 0 and np.mean(np.abs(error) < 1e-4) > 0.75:
            return Suspicion.none(len(series))  # a persistence forecast is late by design
        scores = np.nan_to_num(as_given - np.log(scale**2 + error**2))
        for first, end, proven, is_over in _rises(scores):
            if proven:
                # The sum turns only about where the shift does.
                start, last = hours[first] - abs(lag), hours[end - 1] + abs(lag)
                found.held[(hours >= start) & (hours <= last)] = True
            if not is_over:
                found.doubtful[first:] = True
    return Suspicion(found.held[hour_of], found.doubtful[hour_of])


def repeated(series: Series) -> Suspicion:
    """Actuals that copy those of a few hours before, as where both series' clock jumps back."""
    found = Suspicion.none(len(series))
    for lag in _LAGS[len(_LAGS) // 2 :]:
        same: Mask = series.actual == _at(series.times, series.actual, series.times - lag * HOUR)
        if not same.any():
            continue
        runs = stretches(same)
        for first, end in runs[np.diff(runs)[:, 0] * series.step_seconds >= _REPEAT_HOURS * HOUR]:
            # A calm and full power repeat themselves, with few values.
            values = series.actual[first:end]
            if len(np.unique(values[(values > 0.02) & (values < 0.9)])) >= _REPEAT_HOURS:
                found.held[first:end] = True
    return found


def _at(times: Integers, values: Floats, wanted: Integers) -> Floats:
    """NaN where there is no such time."""
    index = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    return np.where(times[index] == wanted, values[index], np.nan)


def _innovations(hours: Integers, power: Floats) -> Floats:
    before = _at(hours, power, hours - 1)
    return power - _PERSISTENCE * np.where(np.isnan(before), power, before)


def _rises(scores: Floats) -> Iterator[tuple[int, int, bool, bool]]:
    """Each suspect rise of the sum: its first row, its end, whether proven and whether over."""
    total = np.r_[0, np.cumsum(scores)]
    above = total - np.minimum.accumulate(total)
    if above.max() < _SUSPECT:
        return

    def reaches(low: int, high: int, rise: float, hours: int) -> bool:
        needed = max(rise, _SLOWEST_RISE * (high - low))
        return bool(high - low >= hours and total[high] - total[low] >= needed)

    def is_proven(low: int, peak: int) -> bool:
        return reaches(low, peak, _LIKELY, _LIKELY_HOURS) or reaches(low, peak, _CERTAIN, 0)

    excursions = stretches(above > 0)
    suspect = np.searchsorted(excursions[:, 0], np.flatnonzero(above >= _SUSPECT), "right") - 1
    for start, end in excursions[np.unique(suspect)]:
        low = peak = start - 1
        for row in range(start, min(end + 1, len(total))):
            if (
                total[row] - total[low] <= _SLOWEST_RISE / 2 * (row - low)
                or total[peak] - total[row] >= _OVER
            ):
                if is_proven(low, peak):
                    yield low, peak, True, True
                low = peak = row
            elif total[row] > total[peak]:
                peak = row
        proven = is_proven(low, peak)
        last = len(scores)
        young = reaches(low, last, _SUSPECT, _SUSPECT_HOURS) or reaches(low, last, _LIKELY, 0)
        if end > last and (proven or young):
            yield low, peak, proven, False
