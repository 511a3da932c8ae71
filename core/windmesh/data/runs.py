"""Forecasts that were issued more than once for the same periods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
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
