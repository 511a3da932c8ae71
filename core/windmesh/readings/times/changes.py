"""What the rows around a clock change show about the zone that a file is really in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.times.intervals import Intervals

Mask = NDArray[np.bool_]


def account_for_clock_changes(
    intervals: Intervals,
    wall: Integers,
    values: Sequence[Floats],
    lines: Integers,
    findings: Findings,
) -> None:
    """`wall` is what the clock showed in each row, and `values` are the readings by column."""
    has_value = np.isfinite(values).any(axis=0)
    skipped = intervals.skipped & has_value
    if skipped.any():
        table = np.nan_to_num(np.array(values).T, posinf=0)
        # Blanks and zeros are padding, whatever else the file shows.
        real = skipped & table.any(axis=1)
        if real.any() and not intervals.zone_is_proven and not _are_filler(real, wall, table):
            raise ReadingsError(
                "this time doesn't exist in the time zone, because the clocks went forward or the "
                "day is over",
                "If the file is in local time and pads that hour, blank those rows. Only if the "
                "system that wrote it keeps one clock all year, set "
                f"{setting('timezone')} to that clock's offset from UTC.",
                file=findings.file,
                line=int(lines[real.argmax()]),
            )
        findings.leave_out(lines[skipped], "the clocks skipped this time, so the rows are filler")
    findings.leave_out(
        lines[intervals.unsettled & has_value],
        "the clocks went back, and the file doesn't show which of the two hours is meant",
    )
    if intervals.zone_is_fixed_by_setting and _shows_summer_time(wall, values[0]):
        findings.warn(
            "an hour is missing or copied on a night when clocks go forward, so the file may be "
            f'in local time. If so, set {setting("timezone")} to a name such as "Europe/Paris".'
        )


def _are_filler(rows: Mask, wall: Integers, table: Floats) -> bool:
    """Whether each skipped hour only copies its neighbours, as no real readings would."""
    for day in np.unique(wall[rows] // DAY):
        filler = rows & (wall // DAY == day)
        first, last = wall[filler].min(), wall[filler].max()
        near = ~rows & (np.abs(wall - first) <= 3 * HOUR)
        if len(np.unique(table[near], axis=0)) < 2:  # in flat output, a copy proves nothing
            return False
        before, after = wall[near & (wall < first)], wall[near & (wall > last)]
        originals = [np.isin(wall, wall[filler] + shift) for shift in (-HOUR, HOUR)]
        copied = any(np.array_equal(table[filler], table[original]) for original in originals)
        edges = [*np.sort(before)[-1:], *np.sort(after)[:1]]
        held = any(
            np.array_equal(np.unique(table[filler], axis=0), np.unique(table[wall == edge], axis=0))
            for edge in edges
        )
        if not copied and not held:
            return False
    return True


def _shows_summer_time(wall: Integers, values: Floats) -> bool:
    """Europe's clocks go forward on the last Sunday of March, and North America's on the second."""
    years = np.unique(np.unique(wall // DAY).astype("datetime64[D]").astype("datetime64[Y]"))
    marches = (years.astype("datetime64[M]") + np.timedelta64(2, "M")).astype("datetime64[D]")
    sundays = np.r_[
        np.busday_offset(marches, 1, "forward", "Sun"),
        np.busday_offset(marches + np.timedelta64(30, "D"), 0, "backward", "Sun"),
    ]
    for midnight in sundays.astype(np.int64) * DAY:
        night = (wall >= midnight) & (wall < midnight + 5 * HOUR)
        hour, readings = (wall[night] - midnight) // HOUR, values[night]
        for h in (1, 2, 3):
            before, during, after = (readings[hour == h + shift] for shift in (-1, 0, 1))
            if not len(during) and len(before) == len(after) > 0 and len(np.unique(hour)) == 4:
                return True
            is_copy = np.array_equal(during, before) or np.array_equal(during, after)
            if is_copy and len(np.unique(during)) > 2:
                return True
    return False
