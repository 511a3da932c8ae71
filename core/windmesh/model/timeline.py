"""The times that callers give, as seconds since 1970 UTC."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.periods import EARLIEST, LATEST
from windmesh.data.series import iso_time

_FORMS = "give datetime64 values, a pandas index, datetimes, ISO 8601 text or seconds since 1970"


def in_order(times: ArrayLike, rows: int) -> tuple[Integers, Integers]:
    """The starts of `rows` periods, ascending, and the order that sorts them.

    A time without a zone is UTC.
    """
    seconds = as_seconds(times)
    if seconds.shape != (rows,):
        raise InputError(f"give one time for each of the {rows:,} rows, not {seconds.shape}")
    if ((seconds < EARLIEST) | (seconds > LATEST)).any():
        raise InputError(f"a time is missing, or outside the years 1700 to 6300: {_FORMS}")
    order = np.argsort(seconds, kind="stable")
    seconds = seconds[order]
    repeated = seconds[1:][seconds[1:] == seconds[:-1]]
    if len(repeated):
        raise InputError(
            f"the time {iso_time(int(repeated[0]))} is repeated: give each period once, and in "
            "UTC, since local time repeats an hour each autumn"
        )
    if usual_step(seconds) < 60:
        raise InputError(f"the periods are under a minute long: {_FORMS}, a minute or more apart")
    return seconds, order


def usual_step(seconds: Integers) -> int:
    """The commonest distance between ascending times, or an hour if there is only one."""
    steps, counts = np.unique(np.diff(seconds), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR


def as_seconds(times: Any) -> Integers:
    """In the order given, and unchecked."""
    try:
        # Asked for datetime64, pandas gives UTC, and not one object for each time with a zone.
        has_zone = getattr(getattr(times, "dtype", None), "tz", None) is not None
        given = np.atleast_1d(np.asarray(times, "datetime64[s]" if has_zone else None))
        if given.dtype.kind in "OU":
            given = np.array([_without_zone(time) for time in given.tolist()], "datetime64[s]")
        if given.dtype.kind == "M":
            return given.astype("datetime64[s]").astype(np.int64)
        if given.dtype.kind in "iu" or not given.size:
            return given.astype(np.int64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the times can't be read ({error}): {_FORMS}") from None
    raise InputError(f"the times can't be of type {given.dtype}: {_FORMS}")


def _without_zone(time: Any) -> Any:
    moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    if isinstance(moment, datetime) and moment.tzinfo:
        return moment.astimezone(UTC).replace(tzinfo=None)
    return moment
