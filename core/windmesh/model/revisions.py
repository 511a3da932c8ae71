"""Forecasts that are reissued: the total of each period as it stood at any moment, per unit."""

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.periods import LATEST
from windmesh.data.runs import Runs
from windmesh.model.mixture import HIGHEST, LOWEST


def usable_runs(runs: Runs | None, seconds: Integers, capacity_mw: float) -> Runs | None:
    """The rows for these periods that were out when their period began. None if there are none."""
    if runs is None:
        return None
    if not isinstance(runs, Runs):
        raise InputError(
            f"give the runs as windmesh.Runs(issued, times, forecast), not as {type(runs).__name__}"
        )
    places = seconds.searchsorted(runs.times).clip(max=len(seconds) - 1)
    runs = runs[(seconds[places] == runs.times) & (runs.issued <= runs.times)]
    is_possible = (runs.forecast >= LOWEST * capacity_mw) & (runs.forecast <= HIGHEST * capacity_mw)
    if (wild := np.count_nonzero(~is_possible)) > max(1, len(runs) / 4):
        raise InputError(
            f"{wild:,} of the runs' {len(runs):,} forecasts are far outside 0 to {capacity_mw:g} "
            "MW: check that they are these farms' totals, in MW"
        )
    return runs[is_possible] if is_possible.any() else None


class Revisions:
    """Looks up a period's total forecast as of any moment, per unit.

    seconds, first: (n,) the periods' starts, and their first totals per unit.
    runs: the later totals, which are divided by `capacity_mw`.
    """

    def __init__(self, seconds: Integers, first: Floats, runs: Runs, capacity_mw: float) -> None:
        self._seconds, self._first = seconds, first
        self._runs = runs.scaled(1 / capacity_mw)

    def of_rows(self, rows: Integers, as_of: Integers | int = LATEST) -> Floats:
        """The forecast of each of these periods, from the latest run that was out at `as_of`."""
        forecast = self._first[rows]
        found, places = self._runs.latest(self._seconds[rows], as_of)
        forecast[found] = self._runs.forecast[places].clip(0, 1)
        return forecast

    def at(self, seconds: Floats, as_of: Integers) -> Floats:
        """(k, n) the forecast at (k, n) times, each column as of its own moment in (n,) `as_of`.

        Between two periods it interpolates as `np.interp` does.
        """
        places = np.interp(seconds, self._seconds, np.arange(len(self._seconds)))
        before, moments = places.astype(np.int64), np.broadcast_to(as_of, seconds.shape)
        forecast = self.of_rows(before.ravel(), moments.ravel()).reshape(seconds.shape)
        between: Flags = places > before
        rise = self.of_rows(before[between] + 1, moments[between]) - forecast[between]
        forecast[between] += (places - before)[between] * rise
        return forecast
