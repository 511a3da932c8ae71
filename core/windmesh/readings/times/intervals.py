"""What a file's clock showed, to the interval of UTC that each row covers."""

from dataclasses import dataclass
from datetime import UTC, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source
from windmesh.readings.times.clock import Clock
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.statements import Statement, in_headers, zone_in
from windmesh.readings.times.zones import Instants, find_zone, offsets, to_utc

# A file may change its step. This many equal gaps in a row are a step and not missing rows.
_STEADY_GAPS = 24
# Fewer will do for the steps that meters use, and fewer again where the file begins with them.
METER_STEPS = (300, 600, 900, 1800, HOUR)
_METER_GAPS, _OPENING_GAPS = 6, 3
_AUSTRALIAN_ENDS = ("SETTLEMENTDATE", "INTERVAL_DATETIME")


@dataclass(frozen=True, eq=False)
class Intervals:
    """`skipped` and `unsettled` are as in Instants. `zone` and `stamp` are for the report.

    zone_is_proven: the file states the zone, or repeats the hour that the zone repeats.
    """

    start: Integers
    length: Integers
    skipped: NDArray[np.bool_]
    unsettled: NDArray[np.bool_]
    zone: str
    stamp: str
    zone_is_proven: bool = False
    zone_is_fixed_by_setting: bool = False


def find_intervals(
    clock: Clock,
    names: list[str],
    source: Source,
    findings: Findings,
    titles: Statement | None = None,
) -> Intervals:
    """`names` are the headers of the time columns, which may state the zone or the end."""
    said, titles = in_headers(names), titles or Statement()
    zone, zone_name, is_stated = _zone(clock, said, titles, source, findings)
    beyond = _count_from_midnight(clock, zone) if clock.counted else False
    short = _short_of_ends(clock)
    stamp = _stamp(clock, names[-1], said.stamp, titles.stamp, bool(short), source, findings)
    wall = clock.wall + short * (stamp == "end")
    instants = _instants(wall, clock, zone)
    if stamp == "start":
        length = _lengths(instants.utc, clock.length, source, findings)
        start = instants.utc
    else:
        # The last interval before a clock change is stamped by the old clock in some files and by
        # the new one in others. A moment before its end, the old clock is the only one.
        by_old_clock = _instants(wall - 1, clock, zone)
        end = instants.utc
        if _faults(by_old_clock, clock.series) < _faults(instants, clock.series):
            instants, end = by_old_clock, by_old_clock.utc + 1
        length = _lengths(-end, clock.length, source, findings)
        start = end - length
    return Intervals(
        start,
        length,
        instants.skipped | beyond,
        instants.unsettled,
        zone_name,
        stamp,
        zone_is_proven=(is_stated or instants.repeated) and not np.any(beyond),
        zone_is_fixed_by_setting=not is_stated and isinstance(zone, timezone),
    )


def spacing(times: Integers) -> Integers:
    """The step in force at each time, going by the gaps around it. Zero if there is one time.

    Times that mark ends are given negated, so that a row's own gap always follows it.
    """
    distinct, index = np.unique(times, return_inverse=True)
    gaps = np.diff(distinct)
    if not len(gaps):
        return np.zeros(len(times), np.int64)
    firsts = np.flatnonzero(np.r_[True, gaps[1:] != gaps[:-1]])
    runs = np.diff(np.r_[firsts, len(gaps)])
    is_metered = np.isin(gaps[firsts], METER_STEPS)
    needed = np.where(is_metered, _METER_GAPS, _STEADY_GAPS)
    if is_metered[opening := -1 if distinct[-1] < 0 else 0]:
        needed[opening] = _OPENING_GAPS
    steady = firsts[(runs >= needed) & (gaps[firsts] <= HOUR)]
    if len(steady):
        latest = np.searchsorted(steady, np.arange(len(distinct)), side="right") - 1
        steps: Integers = gaps[steady[np.maximum(latest, 0)]]
    else:
        values, counts = np.unique(gaps, return_counts=True)
        # Loggers whose stamps wander by seconds have no usual gap.
        usual = values[counts.argmax()] if counts.max() * 3 >= len(gaps) else np.median(gaps)
        steps = np.full(len(distinct), int(usual))
    # Missing rows can't explain a shorter step, so it counts from its first rows.
    is_step = is_metered & ((runs > 1) | (firsts == 0) | (firsts + runs == len(gaps)))
    shorter = np.repeat(is_step, runs) & (steps[:-1] % gaps == 0) & (steps[:-1] <= HOUR)
    steps[:-1][shorter] = gaps[shorter]
    if shorter[-1]:
        steps[-1] = gaps[-1]
    return steps[index]


def _zone(
    clock: Clock, said: Statement, titles: Statement, source: Source, findings: Findings
) -> tuple[tzinfo, str, bool]:
    """The zone, its name for the report, and whether the file states it."""
    given = find_zone(source.timezone) if source.timezone else None
    if (clock.offset != ABSENT).all():
        return UTC, "as each time states", True
    if given and source.force_timezone:
        return given, str(given), False
    labels = [zone_in(label) for label in sorted(clock.labels)]
    stated = next((zone for zone, _ in labels if zone), said.zone)
    hint = said.hint.union(*(offsets for _, offsets in labels))
    if not stated and not hint and not (said.local and titles.zone == "UTC"):
        stated, hint = titles.zone, titles.hint
    noons = np.unique(clock.day) * DAY + DAY // 2
    if stated:
        zone = find_zone(stated)
        if given and (offsets(noons, given)[0] != offsets(noons, zone)[0]).any():
            findings.warn(
                f"the file states the zone {zone}, which was used, and not {setting('timezone')}. "
                f"Only if the file is wrong about that, set {setting('force_timezone')}."
            )
        return zone, f"{stated}, as the file states", True
    if given is None:
        some = "some" if (clock.offset != ABSENT).any() else "the"
        cause = f"{some} times state neither a time zone nor an offset from UTC"
        raise ReadingsError(
            "the file's label for its zone doesn't settle summer time" if hint else cause,
            f'Set {setting("timezone")} to a name such as "Europe/Berlin" for local time. Only '
            'for a clock that ignores summer time, set it to "UTC" or an offset such as "+01:00".',
            file=findings.file,
        )
    if hint and not np.isin(offsets(noons, given)[0], list(hint)).all():
        findings.warn(
            f"the file's label for its zone suggests another offset than {setting('timezone')}, "
            f"which was used. Correct it, or confirm it with {setting('force_timezone')}."
        )
    return given, str(given), False


def _stamp(
    clock: Clock,
    name: str,
    said: str | None,
    title: str | None,
    is_short: bool,
    source: Source,
    findings: Findings,
) -> str:
    if (clock.length != ABSENT).any():  # a range or a numbered period, already given by its start
        return "start"
    if source.stamp:
        if said not in (None, source.stamp):
            findings.warn(
                f"the header says that times mark the {said}, but {setting('stamp')} says "
                f"{source.stamp}, which was used."
            )
        return source.stamp
    if stated := said or title:
        return findings.settle("stamp", stated)
    if is_short:
        remark = "the times are each interval's last second or minute, so they were taken as ends"
        return findings.assume("stamp", "end", remark)
    if (clock.seconds == DAY).any() and clock.seconds.all():
        findings.settle("stamp", "end")
        return findings.assume("stamp", "end", "days run to 24:00, so times were taken as ends")
    if name in _AUSTRALIAN_ENDS:
        return findings.assume("stamp", "end", "the times were taken as ends, as AEMO's are")
    if clock.ahead is None and _look_like_ends(clock.wall):
        remark = (
            "the times look like the ends of intervals, as they begin one step after a full hour "
            "or day, but were taken as starts"
        )
        return findings.assume("stamp", "start", remark)
    findings.assumed["stamp"] = "start"
    return "start"


def _short_of_ends(clock: Clock) -> int:
    """The seconds from times such as 00:59:59, or 00:29 and 00:59, to their intervals' ends."""
    for short, step in ((1, 60), (60, 300)):
        if ((clock.seconds + short) % step == 0).all():
            return short
    return 0


def _look_like_ends(wall: Integers) -> bool:
    """An export covers whole hours or days. Stamped at the end, it runs from 00:10 to 00:00."""
    first, last = int(wall.min()), int(wall.max())
    if len(wall) < 3 or first == last:
        return False
    step = int(wall[wall > first].min()) - first
    if step >= HOUR:
        return step == HOUR and first % DAY == HOUR and last % DAY == 0
    return first % DAY == step or (first % HOUR == step < HOUR // 2 and last % HOUR == 0)


def _count_from_midnight(clock: Clock, zone: tzinfo) -> NDArray[np.bool_]:
    """On the day of a clock change some markets number 23 or 25 hours, and others skip or repeat.

    Numbers that simply count on from midnight are given that midnight's offset. Returns the rows
    that are numbered past the end of an ordinary day.
    """
    days, day_of = np.unique(clock.day, return_inverse=True)
    opening, closing = offsets(days * DAY, zone)[0], offsets((days + 1) * DAY, zone)[0]
    beyond = (clock.seconds >= DAY) & (opening <= closing)[day_of] & (clock.offset == ABSENT)
    for i in np.flatnonzero(opening != closing):
        rows = (clock.day == days[i]) & ~beyond & (clock.offset == ABSENT)
        if not rows.any():
            continue
        seconds = clock.seconds[rows]
        reach = (seconds + clock.length[rows]).max()
        before, after = offsets(days[i] * DAY + seconds, zone)
        own = seconds + (0 if clock.series is None else clock.series[rows] % 2**32 * 2 * DAY)
        if reach == DAY or len(np.unique(own[before > after])) < (before > after).sum():
            continue
        if reach > DAY or (before < after).any() or clock.counted == "period":
            clock.offset[rows] = opening[i]
    return np.asarray(beyond)


def _instants(wall: Integers, clock: Clock, zone: tzinfo) -> Instants:
    local = clock.offset == ABSENT
    instants = Instants(wall - clock.offset, np.zeros(len(wall), bool), np.zeros(len(wall), bool))
    if local.any():
        found = to_utc(wall[local], zone, None if clock.series is None else clock.series[local])
        instants.utc[local], instants.repeated = found.utc, found.repeated
        instants.skipped[local], instants.unsettled[local] = found.skipped, found.unsettled
    if clock.ahead is not None:
        instants.utc += clock.ahead
    return instants


def _faults(instants: Instants, series: Integers | None) -> int:
    own = instants.utc if series is None else instants.utc + (series % 2**28 << 34)
    repeats = np.count_nonzero(np.diff(np.sort(own)) == 0)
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
