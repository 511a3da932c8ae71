"""Zeros that stand in for missing values, told from a calm by what the other series says.

All power here is a share of capacity.
"""

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.readings.health.faults import Mask, Suspicion, stretches

# A thousandth of all that screening accepts, so that MW written in a column of kW counts as zero.
# Idle turbines draw more than this, which shows that the meter is alive.
_LOWEST, _HIGHEST = -0.0001, 0.0012
# Up to here, the other series agrees that it is calm.
_CALM = 0.05
# A trip or a storm shutdown is the very error that reserves are for, and most are over by then.
_SHORTEST_HOURS = 12
# Up to this long, a forecast that missed one weather system may explain it: double the proof.
_LONG_HOURS = 36
# The missing energy must be this many hours of the usual error, kept within these full-load hours.
_ERROR_HOURS, _LEAST_ENERGY, _MOST_ENERGY = 30, 1.5, 6.0
# Until the missing energy is this many hours of usual error, a wrong zero harms no model.
_HARMLESS_HOURS = 1.5
_ERROR_IF_UNKNOWN = 0.1


def is_zero(power: Floats) -> Mask:
    return (power >= _LOWEST) & (power <= _HIGHEST)


def usual_error(power: Floats) -> float:
    """The root mean square error of the (n, 2) rows in which neither series is zero."""
    actual, forecast = power[~is_zero(power).any(axis=1)].T
    return float(np.sqrt(np.mean((actual - forecast) ** 2))) if len(actual) else _ERROR_IF_UNKNOWN


def false_zeros(power: Floats, other: Floats, error: float, step_seconds: int) -> Suspicion:
    """Stretches in which `power` is zero though `other` has wind."""
    found, hours = Suspicion.none(len(power)), step_seconds / HOUR
    missing = np.r_[0, np.cumsum((other - _CALM).clip(0) * hours)]
    enough = np.clip(_ERROR_HOURS * error, _LEAST_ENERGY, _MOST_ENERGY)
    for first, end in stretches(is_zero(power)):
        lasted = (end - first) * hours
        needed = enough if lasted >= _LONG_HOURS else 2 * enough
        if lasted >= _SHORTEST_HOURS and missing[end] - missing[first] >= needed:
            found.held[first:end] = True
        elif end == len(power) and missing[end] - missing[first] > _HARMLESS_HOURS * error:
            found.doubtful[first:] = True
    return found


def doubtful_forecasts(past: Floats, coming: Floats, step_seconds: int) -> Mask:
    """Coming zeros that don't look like a calm. There is no actual yet to compare them with.

    A forecast glides into a calm, and its calms last about as long as they have before.
    past: the forecasts that the actuals have borne out, up to the first of `coming`.
    """
    forecast, rows_per_hour = np.r_[past, coming], HOUR / step_seconds
    doubtful, zeros = np.zeros(len(forecast), bool), stretches(is_zero(forecast))
    over = zeros[zeros[:, 1] < len(past)]
    shortest = _SHORTEST_HOURS * rows_per_hour
    longest_calm = max(2 * np.diff(over).max(initial=0), shortest)
    for first, end in zeros[zeros[:, 1] > len(past)]:
        abrupt = first == 0 or forecast[first - 1] > 2 * _CALM
        may_be_long = end == len(forecast) or end - first >= shortest
        doubtful[first:end] = (abrupt and may_be_long) or end - first > longest_calm
    return doubtful[len(past) :]
