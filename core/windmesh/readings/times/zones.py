"""Zones by their names, and local time to UTC through both clock changes."""

import functools
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY
from windmesh.readings.errors import ReadingsError, setting

# Labels that name a zone beyond doubt.
ZONE_LABELS = {
    "cet/cest": "Europe/Brussels",
    "mez/mesz": "Europe/Berlin",
    "eet/eest": "Europe/Athens",
    "wet/west": "Europe/Lisbon",
    "gmt/bst": "Europe/London",
    "est/edt": "America/New_York",
    "cst/cdt": "America/Chicago",
    "mst/mdt": "America/Denver",
    "pst/pdt": "America/Los_Angeles",
    "aest/aedt": "Australia/Sydney",
    "eastern prevailing": "America/New_York",
    "central prevailing": "America/Chicago",
    "mountain prevailing": "America/Denver",
    "pacific prevailing": "America/Los_Angeles",
    "gmt standard time": "Europe/London",  # Windows' name, which is not UTC
}
# Hours ahead of UTC. After a time, a summer label gives that row's offset.
SUMMER_LABELS = {"cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1, "aedt": 11, "nzdt": 13}
SUMMER_LABELS |= {"edt": -4, "cdt": -5, "mdt": -6, "pdt": -7}
# These are also used loosely, for a clock that has summer time.
WINTER_LABELS = {"cet": 1, "mez": 1, "eet": 2, "wet": 0, "aest": 10, "nzst": 12, "jst": 9}
WINTER_LABELS |= {"est": -5, "cst": -6, "mst": -7, "pst": -8}
_EPOCH = datetime(1970, 1, 1)


@dataclass(eq=False)
class Instants:
    """Local times as UTC, and what became of those at a clock change.

    skipped: the clock jumped over this time. unsettled: it came twice, and either may be meant.
    repeated: some hour that the clock showed twice is in the file twice.
    """

    utc: Integers
    skipped: Flags
    unsettled: Flags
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


@functools.lru_cache(maxsize=32)
def named_zone(name: str) -> tzinfo | None:
    """An IANA zone in any letter case.

    The rules are always the tzdata package's. Left to itself, Python takes the system's, so two
    hosts could read one file an hour apart.
    """
    # Both are slow to import, and a command that keeps to UTC needs neither.
    from importlib import resources
    from zoneinfo import ZoneInfo

    package = resources.files("tzdata")
    keys = {key.lower(): key for key in (package / "zones").read_text(encoding="utf-8").split()}
    if (key := keys.get(name.lower().replace(" ", "_"))) is None:
        return None
    with (package / "zoneinfo" / key).open("rb") as file:
        return ZoneInfo.from_file(file, key)


def offsets(wall: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """The zone's offset at each local time: as before a clock change at that time, and as after."""

    def at(times: Integers, fold: int) -> Integers:
        moments = (_EPOCH + timedelta(seconds=time) for time in times.tolist())
        found = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for moment in moments)
        return np.array([offset.total_seconds() for offset in found], np.int64)

    if isinstance(zone, timezone):
        fixed = np.full(len(wall), int(zone.utcoffset(None).total_seconds()))
        return fixed, fixed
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


def _second_pass(wall: Integers) -> tuple[Flags, bool]:
    """Which rows of a repeated hour came after the clock went back, and whether that is certain."""
    steps_back = np.flatnonzero(np.diff(wall) <= 0)
    if len(steps_back) == 1:
        return np.arange(len(wall)) > steps_back[0], True
    # Sorting by local time interleaves the two hours.
    _, firsts, counts = np.unique(wall, return_index=True, return_counts=True)
    return ~np.isin(np.arange(len(wall)), firsts), bool((counts == 2).all())
