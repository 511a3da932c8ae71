"""Forecasts that were issued more than once for the same periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.periods import EARLIEST, LATEST
from windmesh.data.series import iso_time
from windmesh.data.times import as_seconds, check_years


@dataclass(frozen=True, eq=False, init=False)
class Runs:
    """One row for each issue time and period, sorted by issue time and then by period.

    issued: (n,) when the row's run came out, in seconds since 1970 UTC.
    times: (n,) starts of the periods, likewise.
    forecast: (n,) MW.

    The rows may be given in any order, and the times in any form that `windmesh.fit` takes.
    """

    issued: Integers
    times: Integers
    forecast: Floats

    def __init__(self, issued: ArrayLike, times: ArrayLike, forecast: ArrayLike) -> None:
        made, starts, mw = _seconds(issued, "issued"), _seconds(times, "times"), _mw(forecast)
        if mw.ndim != 1 or not made.shape == starts.shape == mw.shape:
            raise InputError(
                "runs need one issue time, one period and one forecast in each row, but the "
                f"shapes are {made.shape}, {starts.shape} and {mw.shape}"
            )
        later, ahead = np.diff(made), np.diff(starts)
        if not ((later > 0) | ((later == 0) & (ahead > 0))).all():
            order = np.lexsort([starts, made])
            made, starts, mw = made[order], starts[order], mw[order]
            if (repeats := (np.diff(made) == 0) & (np.diff(starts) == 0)).any():
                row = repeats.argmax()
                raise InputError(
                    f"the run issued at {iso_time(int(made[row]))} has the period "
                    f"{iso_time(int(starts[row]))} twice: give each once, and in UTC, since local "
                    "time repeats an hour each autumn"
                )
        for name, values in (("issued", made), ("times", starts), ("forecast", mw)):
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Flags) -> "Runs":
        """Rows of a table that has passed its checks need none."""
        chosen = object.__new__(Runs)
        vars(chosen).update(
            issued=self.issued[rows], times=self.times[rows], forecast=self.forecast[rows]
        )
        return chosen

    @cached_property
    def reach_seconds(self) -> int:
        """How far ahead the longest run goes."""
        return int((self.times - self.issued).max(initial=0))

    def scaled(self, factors: Floats | float) -> "Runs":
        scaled = self[:]
        vars(scaled)["forecast"] = self.forecast * factors
        return scaled

    def latest(self, times: Integers, as_of: Integers | int = LATEST) -> tuple[Flags, Integers]:
        """Which of these periods have a run issued by `as_of`, and the latest one's row."""
        periods, order, keys = self._by_period
        wanted = _key(periods.searchsorted(times), np.clip(as_of, EARLIEST, LATEST))
        return self._found(times, order, keys.searchsorted(wanted, "right") - 1)

    def earliest(self, times: Integers) -> tuple[Flags, Integers]:
        """Which of these periods have a run, and the row of the first for each."""
        periods, order, keys = self._by_period
        wanted = _key(periods.searchsorted(times), np.int64(EARLIEST))
        return self._found(times, order, keys.searchsorted(wanted))

    def _found(self, times: Integers, order: Integers, places: Integers) -> tuple[Flags, Integers]:
        found = (places >= 0) & (places < len(order))
        found[found] = self.times[order[places[found]]] == times[found]
        return found, order[places[found]]

    @cached_property
    def _by_period(self) -> tuple[Integers, Integers, Integers]:
        """The periods; the rows in order of period, then of issue; and a key that rises so."""
        order = np.argsort(self.times, kind="stable")
        times = self.times[order]
        is_first = np.diff(times, prepend=times[:1] - 1) != 0
        return times[is_first], order, _key(is_first.cumsum() - 1, self.issued[order])


def _key(period_places: Integers, issued: Integers | np.int64) -> Integers:
    return (period_places.astype(np.int64) << 38) + (issued - EARLIEST)


def _seconds(times: ArrayLike, name: str) -> Integers:
    try:
        check_years(seconds := as_seconds(times))
    except InputError as error:
        raise InputError(f"in the runs' `{name}`, {error}") from None
    return seconds


def _mw(forecast: ArrayLike) -> Floats:
    try:
        mw = np.atleast_1d(np.array(forecast, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(f"the runs' forecasts must be numbers, in MW: {error}") from None
    if wrong := np.count_nonzero(~np.isfinite(mw)):
        raise InputError(
            f"the runs' forecast is NaN or infinite in {wrong:,} rows: drop the rows for periods "
            "that a run doesn't cover"
        )
    return mw
