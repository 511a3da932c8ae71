"""What a file's clock showed, to the interval of UTC that each row covers."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source
from windmesh.readings.times.clock import Clock
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.zones import Instants, find_zone, offsets, stated_zone, to_utc

# A file may change its step. This many equal gaps in a row are a step and not missing rows.
_STEADY_GAPS = 24


@dataclass(frozen=True, eq=False)
class Intervals:
    """`skipped` and `unsettled` are as in Instants. `zone` and `stamp` are for the report."""

    start: Integers
    length: Integers
    skipped: NDArray[np.bool_]
    unsettled: NDArray[np.bool_]
    zone: str
    stamp: str


def find_intervals(clock: Clock, names: list[str], source: Source, findings: Findings) -> Intervals:
    """`names` are the headers of the time columns, which may state the zone or the end."""
    zone, zone_name = _zone(clock, names, source, findings)
    if clock.counted:
        _count_from_midnight(clock, zone)
    wall = clock.day * DAY + clock.seconds
    stamp = _stamp(clock, names[-1], source, findings)
    instants = _instants(wall, clock.offset, zone)
    if stamp == "start":
        length = _lengths(instants.utc, clock.length, source, findings)
        start = instants.utc
    else:
        # The last interval before a clock change is stamped by the old clock in some files and by
        # the new one in others. A moment before its end, the old clock is the only one.
        by_old_clock = _instants(wall - 1, clock.offset, zone)
        end = instants.utc
        if _faults(by_old_clock) < _faults(instants):
            instants, end = by_old_clock, by_old_clock.utc + 1
        length = _lengths(-end, clock.length, source, findings)
        start = end - length
    return Intervals(start, length, instants.skipped, instants.unsettled, zone_name, stamp)


def spacing(times: Integers) -> Integers:
    """The step in force at each time, going by the gaps around it. Zero if there is one time."""
    distinct, index = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(gaps):
        return np.zeros(len(times), np.int64)
    firsts = np.flatnonzero(np.r_[True, gaps[1:] != gaps[:-1]])
    runs = np.diff(np.r_[firsts, len(gaps)])
    steady = firsts[(runs >= _STEADY_GAPS) & (gaps[firsts] <= HOUR)]
    if len(steady):
        latest = np.searchsorted(steady, index, side="right") - 1
        steps: Integers = gaps[steady[np.maximum(latest, 0)]]
        return steps
    values, counts = np.unique(gaps, return_counts=True)
    # Loggers whose stamps wander by seconds have no usual gap.
    usual = values[counts.argmax()] if counts.max() * 3 >= len(gaps) else np.median(gaps)
    return np.full(len(times), int(usual))


def _zone(clock: Clock, names: list[str], source: Source, findings: Findings) -> tuple[tzinfo, str]:
    given = find_zone(source.timezone) if source.timezone else None
    if (clock.offset != ABSENT).all():
        return UTC, "as each time states"
    stated = next(filter(None, map(stated_zone, [*sorted(clock.labels), *names])), None)
    if given is None:
        if stated is None:
            some = "some" if (clock.offset != ABSENT).any() else "the"
            raise ReadingsError(
                f"{some} times state neither a time zone nor an offset from UTC",
                f'Set {setting("timezone")} to "UTC", to a name such as "Europe/Berlin", '
                'or to an offset such as "+01:00" for a clock that ignores summer time.',
                file=findings.file,
            )
        return find_zone(stated), f"{stated}, as the file states"
    days = np.unique(clock.day) * DAY
    if stated and (offsets(days, given)[0] != offsets(days, find_zone(stated))[0]).any():
        findings.warn(f"the file states another zone than {setting('timezone')}, which was used.")
    return given, str(given)


def _stamp(clock: Clock, name: str, source: Source, findings: Findings) -> str:
    if (clock.length != ABSENT).any():  # a range or a numbered period, already given by its start
        return "start"
    if source.stamp:
        return source.stamp
    said = set(vocabulary.words(name))
    if said & vocabulary.START:
        return findings.settle("stamp", "start")
    if said & (vocabulary.END | {"hourending"}):
        return findings.settle("stamp", "end")
    if (clock.seconds == DAY).any() and clock.seconds.all():
        findings.settle("stamp", "end")
        return findings.assume("stamp", "end", "days run to 24:00, so times were taken as ends")
    findings.assumed["stamp"] = "start"
    return "start"


def _count_from_midnight(clock: Clock, zone: tzinfo) -> None:
    """On the day of a clock change some markets number 23 or 25 hours, and others skip or repeat.

    Numbers that simply count on from midnight are given that midnight's offset.
    """
    days = np.unique(clock.day)
    opening, closing = offsets(days * DAY, zone)[0], offsets((days + 1) * DAY, zone)[0]
    for i in np.flatnonzero(opening != closing):
        rows = clock.day == days[i]
        seconds = clock.seconds[rows]
        reach = (seconds + clock.length[rows]).max()
        before, after = offsets(days[i] * DAY + seconds, zone)
        if reach == DAY or len(np.unique(seconds[before > after])) < (before > after).sum():
            continue
        if reach > DAY or (before < after).any() or clock.counted == "period":
            clock.offset[rows] = opening[i]


def _instants(wall: Integers, offset: Integers, zone: tzinfo) -> Instants:
    local = offset == ABSENT
    instants = Instants(wall - offset, np.zeros(len(wall), bool), np.zeros(len(wall), bool))
    if local.any():
        found = to_utc(wall[local], zone)
        instants.utc[local] = found.utc
        instants.skipped[local], instants.unsettled[local] = found.skipped, found.unsettled
    return instants


def _faults(instants: Instants) -> int:
    repeats = np.count_nonzero(np.diff(np.sort(instants.utc)) == 0)
    return int(repeats + instants.skipped.sum() + instants.unsettled.sum())


def _lengths(times: Integers, stated: Integers, source: Source, findings: Findings) -> Integers:
    if source.interval_minutes:
        return np.full(len(times), round(source.interval_minutes * 60))
    # A range that spans a clock change seems an hour longer or shorter than its neighbours.
    agrees = np.r_[stated[1:] == stated[:-1], len(stated) == 1]
    trusted = (stated > 0) & (agrees | np.roll(agrees, 1))
    stated = np.where(stated % 300 == 240, stated + 60, stated)  # as in 00:00-00:59
    if trusted.all():
        return stated
    steps = spacing(times)
    if not steps.any() or steps.max() > HOUR:
        # Rows further apart are as likely to be what is left of hourly ones, and gaps stay gaps.
        remark = "the rows show no step of an hour or less, so each was taken to cover one hour"
        findings.assume("interval_minutes", "60", remark)
        steps = np.full(len(times), HOUR)
    elif steps.min() == steps.max():
        findings.settle("interval_minutes", f"{steps[0] / 60:g}")
    return np.where(trusted, stated, steps)
