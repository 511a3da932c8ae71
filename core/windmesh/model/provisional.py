"""What a provisional total tells. All is per unit of the fleet's capacity.

A provisional total lacks some farms. It is the others' total, with noise in the place of each one
that is missing, scaled up by their share of the capacity: its *coverage*. So it misses the true
total in two ways. The missing farms differ from the others, and the stand-ins are random.

An outlook treats such an error as a noisy measurement, as a Kalman filter would. It first predicts
the error from the last exact ones, and then moves that prediction towards the measurement as far as
the noise allows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Flags, Floats
from windmesh.base.errors import InputError
from windmesh.model.distribution import as_floats
from windmesh.model.dynamics import Dynamics
from windmesh.model.predictors import spread_shape

# The stand-ins, which `privacy.stand_ins` draws: their sizes per unit of the missing farm's rating,
# and the hours in which their correlation falls by e.
LEAST_ERROR_SIZE, FORECAST_SIZE = 0.07, 0.20
ERROR_MEMORY_HOURS, FORECAST_MEMORY_HOURS = 2, 12
_ROUNDED_UP = 1.25  # how much larger than that they come out

# A standard deviation over the mean absolute value, for errors that are nearly normal.
DEVIATION = 1.25
# How far one farm is from the others at half output, as a standard deviation for each unit of its
# capacity: its error, in the fleet's mean absolute errors; and its forecast or its output.
ERROR_MISS, OUTPUT_MISS = 2.0, 0.17
# An alarm allows for a larger stand-in than the outlook expects, since it decides who is woken: so
# many times the fleet's mean absolute error, and at least so much.
_ALARM_MISS, _LEAST_ALARM_SIZE = 3.5, 0.3


class Filtered(NamedTuple):
    """What is known of the true errors behind k provisional ones, before p coming periods.

    error, error_doubt: (k,) their mean and standard deviation.
    change_doubt: (k,) the standard deviation of each one's change from the one before.
    coming_doubt: (p,) what that doubt adds to the standard deviation of each coming error.
    """

    error: Floats
    error_doubt: Floats
    change_doubt: Floats
    coming_doubt: Floats


def is_provisional(coverage: Floats) -> Flags:
    """Whether each total lacks a farm. Rounding of the shares doesn't count."""
    return coverage < 1 - 1e-9


def error_noise(error_scale: float, coverage: Floats, level: Floats) -> tuple[Floats, Floats]:
    """The standard deviations of a provisional error's two misses, at these levels of output.

    The first is from the missing farms' being unlike the others, and the second from the stand-ins.
    Both have the shape of `coverage` and `level`.
    """
    own_size = max(LEAST_ERROR_SIZE, ERROR_MISS * error_scale)
    unlike = ERROR_MISS * error_scale * spread_shape(level) * (1 - coverage)
    return unlike, _stand_in_noise(_ROUNDED_UP * own_size, coverage)


def forecast_noise(coverage: Floats, level: Floats) -> Floats:
    """The standard deviation of a provisional forecast about the true one."""
    unlike = OUTPUT_MISS * spread_shape(level) * (1 - coverage)
    return np.hypot(unlike, _stand_in_noise(_ROUNDED_UP * FORECAST_SIZE, coverage))


def alarm_noise(dynamics: Dynamics | None, coverage: Floats) -> Floats:
    """The standard deviation that an alarm allows a provisional error."""
    error_scale = dynamics.error_scale if dynamics else 0.0
    return _stand_in_noise(max(_LEAST_ALARM_SIZE, _ALARM_MISS * error_scale), coverage)


def _stand_in_noise(size: float, coverage: Floats) -> Floats:
    """What stand-ins of this size, per unit of the missing farms, come to in a scaled-up total."""
    return size * (1 - coverage) / coverage


def filtered(
    dynamics: Dynamics,
    hours: Floats,
    exact_hours: Floats,
    predicted: tuple[Floats, Floats],
    measured: Floats,
    noise: tuple[Floats, Floats],
) -> Filtered:
    """Weigh k provisional errors against what the exact ones before them predict.

    hours: (k + p,) the times of those periods, and then of the coming ones.
    exact_hours: those of the last few exact errors.
    predicted: (k + p,) the mean and the standard deviation of each error, from those alone.
    measured: (k,) the provisional errors. noise: (k,) their `error_noise`.
    """
    count, (mean, deviation), (unlike, stand_in) = len(measured), predicted, noise
    prior = dynamics.correlation(hours, exact_hours) * np.outer(deviation, deviation)
    past, across = prior[:count, :count], prior[count:, :count]
    lags = abs(hours[:count, None] - hours[:count])
    misses = np.outer(stand_in, stand_in) * np.exp(-lags / ERROR_MEMORY_HOURS)
    misses += np.outer(unlike, unlike) * dynamics.correlation(hours[:count], hours[:0])

    gain = np.linalg.solve(past + misses, past).T
    doubt = past - gain @ past
    changes = np.eye(count) - np.eye(count, k=-1)
    # How each coming error leans on the true past ones.
    leaning = np.asarray(np.linalg.solve(past, across.T).T, np.float64)
    return Filtered(
        mean[:count] + gain @ (measured - mean[:count]),
        *(_deviations(rows, doubt) for rows in (np.eye(count), changes, leaning)),
    )


def _deviations(rows: Floats, covariance: Floats) -> Floats:
    """The standard deviation of a weighted sum, for each row of weights."""
    return np.asarray(np.sqrt(np.vecdot(rows @ covariance, rows).clip(0)))


def row_weights(coverage: Floats | None) -> Floats | None:
    """How much each period counts in a fit: 1 if it is exact, and less the more stands in.

    Its noise would widen the model, so it counts a good deal less than its variance alone suggests:
    two thirds if a twentieth of the fleet is missing, and under a third if a tenth is.
    """
    return None if coverage is None else 1 / (1 + (14 * (1 - coverage) / coverage) ** 2)


def as_shares(values: ArrayLike | None, rows: int, name: str) -> Floats:
    """(rows,) a caller's shares of capacity, checked. One that is not given counts as 1."""
    shares = np.ones(rows) if values is None else as_floats(values, name)
    if shares.shape not in ((), (rows,)):
        raise InputError(f"give one {name} for each of the {rows:,} rows, not {shares.shape}")
    shares = np.where(np.isnan(shares), 1.0, shares) * np.ones(rows)
    if len(wrong := shares[(shares <= 0) | (shares > 1 + 1e-9)]):
        raise InputError(
            f"{name} is a share of capacity, above 0 and at most 1, and can't be {wrong[0]:g}"
        )
    return shares.clip(max=1)
