"""The upward reserve for a farm that has gone silent, and so may be switched off.

The totals go on as if it produced like the others. If it is really off, the fleet falls short by
its whole output, which no spread of wind's error covers. So that loss is covered as a case of its
own, and wind's quantiles stay as they are.
"""

from collections.abc import Iterable

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.model.distribution import Distribution
from windmesh.model.predictors import spread_shape
from windmesh.model.provisional import OUTPUT_MISS

LEAST_SECONDS = 3 * HOUR


def covered_until(silent_since: int, now: int) -> int:
    """When the cover ends: a silence is expected to last as long again, and at least 3 hours."""
    return now + max(now - silent_since, LEAST_SECONDS)


def silences_in(seconds: Integers, coverage: Floats, step_seconds: int) -> list[tuple[float, int]]:
    """The shares of capacity that the latest known period lacks, each with its `covered_until`.

    seconds, coverage: (n,) of the known periods, which tell how long each share has been missing.
    """
    missing_since = np.minimum.accumulate((1 - coverage)[::-1])[::-1]
    rises = np.diff(missing_since, prepend=0)
    now = int(seconds[-1]) + step_seconds if len(seconds) else 0
    return [
        (float(rises[row]), covered_until(int(seconds[row]), now))
        for row in np.flatnonzero(rises > 1e-9)
    ]


def silent_share(silences: Iterable[tuple[float, int]], seconds: Integers) -> Floats:
    """(periods,) the sum of the amounts whose cover has not ended when each period starts."""
    total = np.zeros(len(seconds))
    for amount, until in silences:
        total[seconds < until] += amount
    return total


def loss_cover(
    error: Distribution, forecast_mw: Floats, capacity_mw: Floats, share: Floats, confidence: float
) -> Floats:
    """(periods,) the MW to add to wind's upward reserve, so that it holds if that share is off.

    The others then give their share of the fleet's output, give or take how they differ from it.
    """
    from scipy.special import ndtri

    low, median = error.ppf(1 - confidence), error.median()
    output_mw = (forecast_mw + median).clip(0)
    unlike_mw = (
        OUTPUT_MISS * spread_shape(output_mw / capacity_mw) * share * (1 - share) * capacity_mw
    )
    below_mw = np.hypot((1 - share) * (median - low), ndtri(confidence) * unlike_mw)
    deficit_mw = forecast_mw - ((1 - share) * output_mw - below_mw).clip(0)
    is_silent: Flags = share > 0
    return np.where(is_silent, (deficit_mw - np.maximum(-low, 0)).clip(0), 0.0)
