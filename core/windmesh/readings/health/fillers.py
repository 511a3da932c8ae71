"""Values that stand in for missing ones: the last value, a straight line, or a copy.

All power here is a share of capacity.
"""

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.readings.health.faults import Suspicion, stretches
from windmesh.readings.health.zeros import IDLE, MOST_ENERGY, is_zero

# A forecast may come in daily blocks, or be drawn between daily values.
_SHORTEST_HOURS = (12, 36)
_LONG_HOURS = 48
# Within this, the other series agrees with a steady value.
_NEAR = 0.05
# What is put down to rounding, if the readings' own resolution lies between the two.
_FINEST, _COARSEST = 0.0001, 0.002
# A line that climbs fewer steps of the resolution than this may be a calm.
_CLIMB = 20
_FEWEST_VALUES = 8


def frozen(series: Series, side: int) -> Suspicion:
    """Stretches of one value other than zero. Screening has taken actuals that stuck halfway up."""
    found, rows_per_hour = Suspicion.none(len(series)), HOUR / series.step_seconds
    power, other = series.power[:, side], series.power[:, 1 - side]
    for first, last in _long(np.diff(power) == 0, series, max(_SHORTEST_HOURS[side], 24), 1):
        rows, level = slice(first, last + 1), power[first]
        if is_zero(power[rows]).all() or np.mean(np.abs(other[rows] - level) <= _FINEST) > 0.5:
            continue  # zeros have their own check, and a limit that both series know is real
        is_long = last + 1 - first >= _LONG_HOURS * rows_per_hour
        missed = (np.abs(other[rows] - level) - _NEAR).clip(0).sum() / rows_per_hour
        before = power[max(first - int(7 * 24 * rows_per_hour), 0) : first]
        # Full power, a grid limit and idle consumption are steady too, even through a storm.
        may_be_real = level < 0 or level > (before.max(initial=0) - _NEAR if side else IDLE)
        if is_long and missed >= MOST_ENERGY and not may_be_real:
            found.held[rows] = True
        elif missed >= MOST_ENERGY or (is_long and level > 0):
            found.doubtful[rows] = True
    return found


def straight(series: Series, side: int) -> Suspicion:
    """Stretches that lie on a sloping line, as a historian draws across a gap."""
    found, power = Suspicion.none(len(series)), series.power[:, side]
    steps = np.diff(np.unique(power))
    rounding = float(np.clip(steps.min(initial=1), _FINEST, _COARSEST))
    unbent = np.abs(np.diff(power, 2)) <= 2.01 * rounding
    for first, last in _long(unbent, series, _SHORTEST_HOURS[side], 2):
        rows = first + _on_line(power[first : last + 2], rounding)
        hours = len(rows) * series.step_seconds / HOUR
        is_short = hours < _SHORTEST_HOURS[side] or len(rows) < _FEWEST_VALUES
        if is_short or not (climb := np.ptp(power[rows])):
            continue
        if climb >= _CLIMB * rounding:
            (found.held if hours >= 2 * _SHORTEST_HOURS[side] else found.doubtful)[rows] = True
        elif hours >= _LONG_HOURS and not is_zero(power[rows]).all():
            found.doubtful[rows] = True
    return found


def copied(series: Series) -> Suspicion:
    """Stretches in which one series copies the other, or itself of up to a week before."""
    found = Suspicion.none(len(series))
    same = np.abs(series.actual - series.forecast) <= _FINEST
    for first, end in _long(same, series, 12):
        if _varies(values := series.actual[first:end]):
            # A source that has nothing but such rows may be meant so.
            is_sure = np.ptp(values) > IDLE and end - first < len(series)
            (found.held if is_sure else found.doubtful)[first:end] = True
    for power in series.power.T:
        for lag in DAY // series.step_seconds * np.arange(1, 8):
            for first, end in lag + _long(power[lag:] == power[:-lag], series, 24):
                found.doubtful[first:end] |= _varies(power[first:end])
    return found


def _long(rows: Flags, series: Series, hours: float, spare: int = 0) -> Integers:
    """The stretches that last so long. A stretch of differences covers `spare` more rows."""
    runs, fewest = stretches(rows), max(hours * HOUR / series.step_seconds, _FEWEST_VALUES)
    long: Integers = runs[runs[:, 1] - runs[:, 0] + spare >= fewest]
    return long


def _varies(power: Floats) -> bool:
    """A calm and full power repeat themselves, with few values."""
    return len(np.unique(power)) >= _FEWEST_VALUES


def _on_line(power: Floats, rounding: float) -> Integers:
    """The longest stretch of rows on the line through the middle half. The ends may be weather."""
    rows = np.arange(len(power))
    middle = rows[len(rows) // 4 : len(rows) - len(rows) // 4]
    line = np.polyval(np.polyfit(middle, power[middle], 1), rows)
    runs = stretches(np.abs(power - line) <= rounding)
    return np.arange(*runs[np.diff(runs).argmax()]) if len(runs) else rows[:0]
