"""The times that callers give, as seconds since 1970 UTC."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.errors import InputError
from windmesh.data.periods import EARLIEST, LATEST

FORMS = "give datetime64 values, a pandas index, datetimes, ISO 8601 text or seconds since 1970"


def check_years(seconds: Integers) -> None:
    if ((seconds < EARLIEST) | (seconds > LATEST)).any():
        raise InputError(f"a time is missing, or outside the years 1700 to 6300: {FORMS}")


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
        raise InputError(f"the times can't be read ({error}): {FORMS}") from None
    raise InputError(f"the times can't be of type {given.dtype}: {FORMS}")


def _without_zone(time: Any) -> Any:
    moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    if isinstance(moment, datetime) and moment.tzinfo:
        return moment.astimezone(UTC).replace(tzinfo=None)
    return moment
