"""Stretches in which the clock of one series is wrong. All power here is a share of capacity.

For each lag, every hour scores the log of how much likelier its error is with the forecast moved
by that lag, under a Cauchy law so that no single ramp decides. Page's cumulative sum of the scores
finds where a lag starts and stops fitting better.
"""

from collections.abc import Iterator

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.readings.health.faults import Suspicion, stretches

# In hours. Real fronts come an hour or two off their forecast for days on end.
_LAGS = [lag for lag in range(-14, 15) if abs(lag) >= 3]
# Errors persist, so hours are far from independent, and these sums are high for log odds.
_SUSPECT, _LIKELY = 42.0, 48.0
_SUSPECT_HOURS, _LIKELY_HOURS = 72, 96
# One storm that the forecast has late fits a lag as well as a wrong clock does. So the scores must
# also add up to this without the two ramps that gave the most.
_BEYOND_ONE_STORM = 35.0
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
    hourly = [np.bincount(hour_of, power) / counts for power in series.power.T]
    actual, forecast = (_innovations(hours, power) for power in hourly)
    scale = max(float(np.mean(np.abs(actual - forecast))), _LEAST_SCALE)
    as_given = np.log(scale**2 + (actual - forecast) ** 2)
    likely = []
    for lag in _LAGS:
        error = actual - _at(hours, forecast, hours + lag)
        if lag > 0 and np.mean(np.abs(error) < 1e-4) > 0.75:
            return Suspicion.none(len(series))  # a persistence forecast is late by design
        scores = np.nan_to_num(as_given - np.log(scale**2 + error**2))
        for first, end in _rises(scores):
            ramps = np.sort(np.add.reduceat(scores[first:end], _turns(hourly[0][first:end])))
            found.doubtful[first:end] |= ramps[:-2].sum() > 0
            if end - first >= _LIKELY_HOURS and ramps.sum() >= _LIKELY:
                # The sum turns only about where the shift does.
                span = hours.searchsorted([hours[first] - abs(lag), hours[end - 1] + abs(lag) + 1])
                likely.append(rows := slice(*span))
                found.held[rows] |= ramps[:-2].sum() >= _BEYOND_ONE_STORM
    # Lags near the right one find the same shift, and may find more of its length.
    for rows in [rows for rows in likely if found.held[rows].mean() > 0.5]:
        found.held[rows] = True
    return Suspicion(found.held[hour_of], found.doubtful[hour_of])


def repeated(series: Series) -> Suspicion:
    """Actuals that copy those of a few hours before, as where both series' clock jumps back."""
    found = Suspicion.none(len(series))
    for lag in (lag for lag in _LAGS if lag > 0):
        same: Flags = series.actual == _at(series.times, series.actual, series.times - lag * HOUR)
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


def _turns(power: Floats) -> list[int]:
    """The first row of each ramp: a rise or a fall by a third of the range or more."""
    least, turns, extreme, direction = np.ptp(power) / 3, [0], 0, 0.0
    for row, value in enumerate(power):
        change = value - power[extreme]
        if change * direction > 0:
            extreme = row
        elif abs(change) > least:
            if direction:
                turns.append(extreme)
            extreme, direction = row, np.sign(change)
    return turns


def _rises(scores: Floats) -> Iterator[tuple[int, int]]:
    """The first row and the end of each suspect rise of the sum."""
    sums = np.r_[0, np.cumsum(scores)]
    above = sums - np.minimum.accumulate(sums)
    excursions = stretches(above > 0)
    suspect = np.searchsorted(excursions[:, 0], np.flatnonzero(above >= _SUSPECT), "right") - 1
    if not len(suspect):
        return
    total = sums.tolist()  # a loop is much slower on NumPy's own numbers
    for start, end in excursions[np.unique(suspect)].tolist():
        low = peak = start - 1
        for row in range(start, end + 1):
            if (
                row == end
                or total[row] - total[low] <= _SLOWEST_RISE / 2 * (row - low)
                or total[peak] - total[row] >= _OVER
            ):
                needed = max(_SUSPECT, _SLOWEST_RISE * (peak - low))
                if peak - low >= _SUSPECT_HOURS and total[peak] - total[low] >= needed:
                    yield low, peak
                low = peak = row
            elif total[row] > total[peak]:
                peak = row
