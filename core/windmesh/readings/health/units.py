"""Stretches in the wrong unit or at the wrong scale. All power here is a share of capacity."""

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.readings.health.faults import Suspicion, stretches
from windmesh.readings.health.zeros import is_zero, usual_error

# Fewer periods over capacity than this are spikes, which screening has dealt with.
_FEWEST = 3
# In kW, only a calm passes screening. This bridges all but the longest calms.
_LONGEST_CALM = 2 * DAY
_MARGIN = 6 * HOUR
# Read a thousand times larger, a stretch that varies by this much is weather and no calm.
_WEATHER = 0.1
# Over so long, the actuals and the forecast are doubted below these shares of the other.
_SCALE_SECONDS, _LOWEST_RATIOS = 4 * DAY, (0.42, 0.3)
# Added to both means, so that two ways of writing a calm have no ratio to speak of.
_NEGLIGIBLE = 0.005


def oversized_spans(oversized: Integers, step_seconds: int) -> Periods:
    """The stretches in kW, with their calm periods, which pass for windy ones in MW.

    oversized: the periods that screening found to be many times the capacity.
    """
    groups = np.split(oversized, np.flatnonzero(np.diff(oversized) > _LONGEST_CALM) + 1)
    spans = [
        (group[0], group[-1] + step_seconds)
        for group in groups
        if len(group) >= _FEWEST and 3 * len(group) * step_seconds > group[-1] - group[0]
    ]
    return Periods(np.array(spans, np.int64).ravel())


def beside_oversized(series: Series, spans: Periods) -> Suspicion:
    """Such a stretch may also begin or end in a calm, which then shows as a large error."""
    found = Suspicion.none(len(series))
    if spans:
        large = np.abs(series.actual - series.forecast) > 3 * usual_error(series.power)
        for start, end in spans.edges.reshape(-1, 2):
            inside = (series.times >= start) & (series.times < end)
            near = (series.times >= start - _MARGIN) & (series.times < end + _MARGIN)
            found.held[inside | (near & large)] = True
    return found


def undersized(power: Floats, step_seconds: int) -> Suspicion:
    """Stretches in which both (n, 2) series are a thousandth of what they should be."""
    found = Suspicion.none(len(power))
    both: Flags = is_zero(power[:, 0]) & is_zero(power[:, 1])
    for first, end in stretches(both):
        seconds = (end - first) * step_seconds
        if seconds < _MARGIN or 1000 * power[first:end].std(axis=0).min() < _WEATHER:
            continue
        if np.mean((power[first:end] > 0).all(axis=1)) > 0.5:
            (found.held if seconds >= DAY else found.doubtful)[first:end] = True
    return found


def too_low(series: Series, side: int) -> Suspicion:
    """Days on which one series is a fraction of the other. Ice or a part outage does that too."""
    found, rows = Suspicion.none(len(series)), _SCALE_SECONDS // series.step_seconds
    total = np.vstack([[0, 0], np.cumsum(series.power.clip(0), axis=0)])
    if len(series) < rows or not total[-1].all():
        return found
    means = (total[rows:] - total[:-rows]) / rows + _NEGLIGIBLE
    bias = np.clip(total[-1, side] / total[-1, 1 - side], 0.8, 1.25)
    for first, end in stretches(means[:, side] < _LOWEST_RATIOS[side] * bias * means[:, 1 - side]):
        found.doubtful[first : end - 1 + rows] = True
    return found
