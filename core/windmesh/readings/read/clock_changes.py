"""What the rows around a clock change show about the zone that a file is really in."""

from collections.abc import Sequence

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.times.intervals import Intervals, TimeFormat


def account_for_clock_changes(
    intervals: Intervals,
    form: TimeFormat,
    values: Sequence[Floats],
    lines: Integers,
    findings: Findings,
) -> None:
    """Note the rows that can't be placed, or stop if they show the format to be wrong.

    values: the readings, by column.
    """
    wall, has_value = intervals.wall, np.isfinite(values).any(axis=0)
    skipped = intervals.skipped & has_value
    if skipped.any():
        table = np.nan_to_num(np.array(values).T, posinf=0, neginf=0)
        # Blanks and zeros are padding, whatever else the file shows.
        real = skipped & table.any(axis=1)
        is_proven = form.zone_is_stated or intervals.repeated
        if real.any() and not (is_proven or _are_filler(real, wall, table)):
            cause, remedy = _misplaced(real, wall, form)
            raise ReadingsError(cause, remedy, file=findings.file, line=int(lines[real.argmax()]))
        findings.leave_out(lines[skipped], "the clocks skipped this time, so the rows are filler")
    findings.leave_out(
        lines[intervals.unsettled & has_value],
        "the clocks went back, and the file doesn't show which of the two hours is meant",
    )


def _misplaced(rows: Flags, wall: Integers, form: TimeFormat) -> tuple[str, str]:
    """The cause and the remedy for readings at times that the clocks skipped."""
    cause = (
        "this time doesn't exist in the time zone, because the clocks went forward or the day is "
        "over"
    )
    # As in 01:45, 02:00, 03:15, where the last interval before the change ends by the old clock.
    if form.stamp == "start" and not np.isin(wall[rows] + HOUR, wall).any():
        return cause, f"The times look like the ends of intervals. Set {setting('stamp', 'end')}."
    return cause, (
        "If the file is in local time and pads that hour, blank those rows. Only if the system "
        f"that wrote it keeps one clock all year, set {setting('timezone')} to that clock's offset "
        "from UTC."
    )


def _are_filler(rows: Flags, wall: Integers, table: Floats) -> bool:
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
