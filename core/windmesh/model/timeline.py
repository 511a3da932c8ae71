"""The periods that callers give: their order, their step and their capacity."""

import numpy as np
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.data.times import FORMS, as_seconds, check_years


def in_order(times: ArrayLike, rows: int) -> tuple[Integers, Integers]:
    """The starts of `rows` periods, ascending, and the order that sorts them.

    A time without a zone is UTC.
    """
    seconds = as_seconds(times)
    if seconds.shape != (rows,):
        raise InputError(f"give one time for each of the {rows:,} rows, not {seconds.shape}")
    check_years(seconds)
    order = np.argsort(seconds, kind="stable")
    seconds = seconds[order]
    repeated = seconds[1:][seconds[1:] == seconds[:-1]]
    if len(repeated):
        raise InputError(
            f"the time {iso_time(int(repeated[0]))} is repeated: give each period once, and in "
            "UTC, since local time repeats an hour each autumn"
        )
    if usual_step(seconds) < 60:
        raise InputError(f"the periods are under a minute long: {FORMS}, a minute or more apart")
    return seconds, order


def as_capacities(capacity: ArrayLike, rows: int) -> Floats:
    """(rows,) MW, from one number or from one for each row."""
    try:
        capacities = np.asarray(capacity, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the capacity must be numbers, in MW: {error}") from error
    if capacities.shape not in ((), (rows,)) or (capacities.ndim and not rows):
        raise InputError(
            f"give one capacity, or one for each of the {rows:,} rows, not {capacities.shape}"
        )
    if wrong := np.count_nonzero(~((capacities > 0) & np.isfinite(capacities))):
        raise InputError(
            f"the capacity must be a positive number of MW, and in {wrong:,} rows it is not: "
            "drop the rows in which no farm was in service"
        )
    return np.full(rows, capacities)


def usual_step(seconds: Integers) -> int:
    """The commonest distance between ascending times, or an hour if there is only one."""
    steps, counts = np.unique(np.diff(seconds), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR
