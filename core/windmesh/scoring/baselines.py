"""How operators size reserves without windmesh: from the errors of up to a year of the past.

`fixed` holds one reserve whatever the forecast: the quantile of all those errors. `by_forecast`
sorts them by their forecast into ten levels of equal count, and holds the quantile of the level
that the coming forecast is in. Neither looks at the latest errors.
"""

from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY

MEMORY_SECONDS = 365 * DAY
MOST_LEVELS = 10
# A short past gets fewer levels, so that each has this much. Thinner ones would flatter windmesh.
LEVEL_SECONDS = 3 * DAY


class Histogram(NamedTuple):
    """Both baselines, as they stood at one moment. A reserve is upward, then downward MW.

    fixed: (2,). tops: (levels - 1,) the greatest forecast in each level but the last.
    by_level: (levels, 2).
    """

    fixed: Floats
    tops: Floats
    by_level: Floats


class Baselines:
    """The baselines over a whole history, of which each reserve uses only what had ended by then.

    times, forecast, error: (n,) the periods' starts, ascending, and their MW.
    """

    def __init__(
        self, times: Integers, forecast: Floats, error: Floats, step_seconds: int, confidence: float
    ) -> None:
        self._times, self._forecast, self._error = times, forecast, error
        self._step_seconds, self._confidence = step_seconds, confidence
        self._histograms: dict[int, Histogram] = {}

    def reserves(self, known_at: Integers, forecast: Floats) -> dict[str, Floats]:
        """Each baseline's (k, 2) reserves for k forecasts, from the past as of `known_at` (k,)."""
        fixed, by_forecast = np.empty((2, len(forecast), 2))
        for moment in np.unique(known_at).tolist():
            if moment not in self._histograms:
                self._histograms[moment] = self._histogram(moment)
            histogram, rows = self._histograms[moment], known_at == moment
            fixed[rows] = histogram.fixed
            by_forecast[rows] = histogram.by_level[histogram.tops.searchsorted(forecast[rows])]
        return {"fixed": fixed, "by_forecast": by_forecast}

    def _histogram(self, now: int) -> Histogram:
        last = self._times.searchsorted(now - self._step_seconds, "right")
        first = self._times.searchsorted(self._times[last - 1] - MEMORY_SECONDS, "right")
        order = first + np.argsort(self._forecast[first:last])
        forecast, error = self._forecast[order], self._error[order]
        levels = min(len(order) * self._step_seconds // LEVEL_SECONDS, MOST_LEVELS, len(order))
        # Equal forecasts share a level, so a long calm may leave fewer levels.
        tops = np.unique(forecast[np.arange(1, levels) * len(order) // max(levels, 1) - 1])
        tops = tops[tops < forecast[-1]]
        by_level = np.split(error, forecast.searchsorted(tops, "right"))
        return Histogram(self._cover(error), tops, np.array([self._cover(e) for e in by_level]))

    def _cover(self, errors: Floats) -> Floats:
        low, high = np.quantile(errors, [1 - self._confidence, self._confidence])
        return np.maximum([-low, high], 0.0)
