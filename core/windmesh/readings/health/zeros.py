"""Zeros that stand in for missing values, told from a calm by what the other series says.

All power here is a share of capacity.
"""

import numpy as np

from windmesh.base.arrays import Flags, Floats
from windmesh.base.durations import HOUR
from windmesh.readings.health.faults import Suspicion, stretches

# A thousandth of all that screening accepts, so that MW written in a column of kW counts as zero.
# Idle turbines draw more than this, which shows that the meter is alive.
_LOWEST, _HIGHEST = -0.0001, 0.0012
# A dead meter's noise stays within this, and is about as often below zero as above.
_NOISE, _EITHER_SIGN = 0.005, 0.3
IDLE = 0.02
# Up to here, the other series agrees that it is calm.
_CALM = 0.05
# A trip or a storm shutdown is the very error that reserves are for, and most are over by then.
_SHORTEST_HOURS = 12
# Up to this long, a forecast that missed one weather system may explain it: double the proof.
_LONG_HOURS = 36
# The missing energy must be this many hours of the usual error, kept within these full-load hours.
_ERROR_HOURS, _LEAST_ENERGY, MOST_ENERGY = 30, 1.5, 6.0
# Until the missing energy is this many hours of usual error, a wrong zero harms no model.
_HARMLESS_HOURS = 1.5
_ERROR_IF_UNKNOWN = 0.1
# A forecast that waits leaves a hole in the outlook, and any farm may have a calm this long.
_ANY_CALM_HOURS = 48


def is_zero(power: Floats) -> Flags:
    return (power >= _LOWEST) & (power <= _HIGHEST)


def usual_error(power: Floats) -> float:
    """The root mean square error of the (n, 2) rows in which neither series is zero."""
    actual, forecast = power[~is_zero(power).any(axis=1)].T
    return float(np.sqrt(np.mean((actual - forecast) ** 2))) if len(actual) else _ERROR_IF_UNKNOWN


def false_zeros(power: Floats, other: Floats, error: float, step_seconds: int) -> Suspicion:
    """Stretches in which `power` is zero though `other` has wind."""
    found, hours = Suspicion.none(len(power)), step_seconds / HOUR
    missing = np.r_[0, np.cumsum((other - _CALM).clip(0) * hours)]
    enough = np.clip(_ERROR_HOURS * error, _LEAST_ENERGY, MOST_ENERGY)
    noise = _noise(power, _SHORTEST_HOURS / hours)
    for first, end in stretches(is_zero(power) | noise):
        lasted, lacking = (end - first) * hours, missing[end] - missing[first]
        needed = enough if lasted >= _LONG_HOURS else 2 * enough
        if lasted >= _SHORTEST_HOURS and lacking >= needed:
            found.held[first:end] = True
        elif lasted >= _LONG_HOURS or end == len(power):
            is_noise = lasted >= _LONG_HOURS and noise[first:end].any()
            found.doubtful[first:end] = is_noise or lacking > _HARMLESS_HOURS * error
    # Idle consumption shows an outage to be real, but a noisier dead meter looks just the same.
    for first, end in stretches(power <= IDLE):
        if (end - first) * hours >= _LONG_HOURS and not found.held[first:end].any():
            found.doubtful[first:end] |= missing[end] - missing[first] >= 2 * enough
    return found


def _noise(power: Floats, fewest_rows: float) -> Flags:
    noise, runs = np.zeros(len(power), bool), stretches(np.abs(power) <= _NOISE)
    for first, end in runs[runs[:, 1] - runs[:, 0] >= fewest_rows]:
        # The stretch may begin or end in a real calm.
        if len(below := first + np.flatnonzero(power[first:end] < 0)) >= fewest_rows / 2:
            inner = power[below[0] : below[-1] + 1]
            noise[first:end] = min(np.mean(inner < 0), np.mean(inner > 0)) >= _EITHER_SIGN
    return noise


def doubtful_forecasts(past: Floats, coming: Floats, step_seconds: int) -> Flags:
    """Coming zeros that don't look like a calm. There is no actual yet to compare them with.

    A forecast glides into a calm, and its calms last about as long as they have before.
    past: the forecasts that the actuals have borne out, up to the first of `coming`.
    """
    forecast, rows_per_hour = np.r_[past, coming], HOUR / step_seconds
    doubtful, zeros = np.zeros(len(forecast), bool), stretches(is_zero(forecast))
    over = zeros[zeros[:, 1] < len(past)]
    shortest = _SHORTEST_HOURS * rows_per_hour
    longest_calm = max(2 * np.diff(over).max(initial=0), _ANY_CALM_HOURS * rows_per_hour)
    for first, end in zeros[zeros[:, 1] > len(past)]:
        abrupt = first == 0 or forecast[first - 1] > 2 * _CALM
        may_be_long = end == len(forecast) or end - first >= shortest
        doubtful[first:end] = (abrupt and may_be_long) or end - first > longest_calm
    return doubtful[len(past) :]
