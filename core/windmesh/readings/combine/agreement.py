"""A warning that the two series' clocks disagree throughout, as a wrong `stamp` makes them."""

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.readings.errors import setting
from windmesh.readings.read.track import groups

_LONGEST_SHIFT = 14 * HOUR
_FEWEST_HOURS = 72
# Standard errors by which a shifted forecast must follow the ramps better than the one given.
_SIGNIFICANT = 3.0


def clock_shift(series: Series) -> list[str]:
    """Levels change too slowly to show an hour's shift, so this compares hourly ramps."""
    hour = series.times // HOUR
    firsts, index = groups(hour)
    hours = hour[firsts]
    if len(hours) < _FEWEST_HOURS:
        return []
    ramps = np.full((2, hours[-1] - hours[0] + 1), np.nan)
    for side, power in enumerate(series.power.T):
        ramps[side, hours - hours[0]] = np.bincount(index, power) / np.bincount(index)
    actual, forecast = np.diff(ramps)
    pairs = int(np.isfinite(actual).sum())
    actual, forecast = _standard(actual), _standard(forecast)
    reach = _LONGEST_SHIFT // HOUR
    fit = np.correlate(np.pad(forecast, reach), actual) / max(pairs, 1)
    late = int(fit.argmax()) - reach
    if pairs < 2 or fit.max() - max(fit[reach], 0) < max(_SIGNIFICANT * np.sqrt(2 / pairs), 0.05):
        return []
    return [
        f"The forecast fits best when moved {abs(late)} h {'earlier' if late > 0 else 'later'}: a "
        "likely clock shift between the series, unless the forecast just repeats recent output. "
        f"Check {setting('timezone')} and {setting('stamp')}."
    ]


def _standard(ramps: Floats) -> Floats:
    """Scaled to unit mean square, with gaps as zeros, which add nothing to a correlation."""
    known = np.isfinite(ramps)
    size = np.sqrt(np.mean(ramps[known] ** 2)) if known.any() else 0.0
    return np.where(known, ramps / (size or 1.0), 0.0)
