"""Local time to UTC, through both clock changes."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.times.rules import named_zone
from windmesh.readings.times.statements import ZONE_LABELS, zone_in

_EPOCH = datetime(1970, 1, 1)


@dataclass(eq=False)
class Instants:
    """skipped: the clock jumped over this time. unsettled: it came twice; which is meant?

    repeated: some hour that the clock showed twice is in the file twice.
    """

    utc: Integers
    skipped: NDArray[np.bool_]
    unsettled: NDArray[np.bool_]
    repeated: bool = False


def find_zone(name: str) -> tzinfo:
    """An IANA zone in any letter case, or a fixed offset such as +01:00 or UTC-5."""
    text = name.strip().lower()
    if text in ("utc", "gmt", "z"):
        return UTC
    if fixed := re.fullmatch(r"(?:utc|gmt)? ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?", text):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    if zone := named_zone(ZONE_LABELS.get(text, name.strip())):
        return zone
    raise ReadingsError(
        f"there is no time zone called {name!r}",
        f'Set {setting("timezone")} to a name such as "Europe/Berlin" or "UTC", '
        'or to a fixed offset such as "+01:00".',
    )


def stated_zone(text: str) -> str | None:
    """The zone that a header or a label after a time states, if it leaves no doubt."""
    return zone_in(text)[0]


def offsets(wall: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """The zone's offset at each local time: as before a clock change at that time, and as after."""

    def at(times: Integers, fold: int) -> Integers:
        moments = (_EPOCH + timedelta(seconds=time) for time in times.tolist())
        found = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([offset.total_seconds() for offset in found], np.int64)

    days, day_of = np.unique(wall // DAY, return_inverse=True)
    before, after = at(days * DAY, 0)[day_of], at((days + 1) * DAY - 1, 1)[day_of]
    changing = before != after
    before[changing], after[changing] = at(wall[changing], 0), at(wall[changing], 1)
    return before, after


def to_utc(wall: Integers, zone: tzinfo, series: Integers | None = None) -> Instants:
    """Local times, in the order of the file. That order tells the two repeated hours apart.

    series: numbers the turbines or runs, if each has rows of its own.
    """
    before, after = offsets(wall, zone)
    instants = Instants(wall - before, before < after, np.zeros(len(wall), bool))
    twice = before > after
    for number in [None] if series is None else np.unique(series[twice]):
        own = np.arange(len(wall)) if series is None else np.flatnonzero(series == number)
        repeated = np.flatnonzero(twice[own])
        days = wall[own[repeated]] // DAY
        for day in np.unique(days):
            places = repeated[days == day]
            around = wall[own[max(places[0] - 1, 0) : places[-1] + 2]]
            together = len(places) == places[-1] - places[0] + 1
            rows = own[places[::-1] if around[0] > around[-1] else places]  # newest at the top?
            second, is_certain = _second_pass(wall[rows])
            instants.utc[rows[second]] = wall[rows[second]] - after[rows[second]]
            instants.unsettled[rows] = not (together and is_certain)
            instants.repeated |= bool(together and is_certain)
    return instants


def _second_pass(wall: Integers) -> tuple[NDArray[np.bool_], bool]:
    """Which rows of a repeated hour came after the clock went back, and whether that is certain."""
    steps_back = np.flatnonzero(np.diff(wall) <= 0)
    if len(steps_back) == 1:
        return np.arange(len(wall)) > steps_back[0], True
    # Sorting by local time interleaves the two hours.
    _, firsts, counts = np.unique(wall, return_index=True, return_counts=True)
    return ~np.isin(np.arange(len(wall)), firsts), bool((counts == 2).all())
