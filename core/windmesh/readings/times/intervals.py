"""What a table's clock shows, and its format, to the interval of UTC that each row covers."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.times.clock import Clock
from windmesh.readings.times.dates import days_since_1970
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.zones import Instants, find_zone, offsets, to_utc

# A file may change its step. This many equal gaps in a row are a step and not missing rows.
_STEADY_GAPS = 24
# Fewer will do for the steps that meters use, and fewer again where the file begins with them.
_METER_STEPS = (300, 600, 900, 1800, HOUR)
_METER_GAPS, _OPENING_GAPS = 6, 3
_LONGEST_LEAD = 10_000 * HOUR


@dataclass(frozen=True)
class TimeFormat:
    """All that is needed, beyond the cells, to place a table's rows in time.

    zone: of the rows that state no offset. None if all do.
    zone_is_stated: by the table, and not only by a setting.
    stamp: "start" or "end", the moment of its interval that a row's time marks.
    interval: seconds that every row covers. None if the rows' own ends or their spacing give it.
    first_number: of a day's numbered hours or periods, 0 or 1.
    short_of_end: seconds by which times such as 00:59:59 fall short of the ends that they mark.
    closing_midnight: 00:00 ends the day whose date it has, as 24:00 does.
    lead_unit: seconds that 1 stands for in a column of leads.
    """

    date_order: str | None = None
    zone: str | None = None
    zone_is_stated: bool = False
    stamp: str = "start"
    interval: int | None = None
    first_number: int = 0
    short_of_end: int = 0
    closing_midnight: bool = False
    lead_unit: float = 0.0


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each row's start in UTC and its length, in seconds.

    wall: what its clock showed, in seconds since that showed 1970.
    skipped, unsettled, repeated: as in Instants.
    shows_step: if not, nothing gives the rows' length, and each was taken to cover an hour.
    """

    start: Integers
    length: Integers
    wall: Integers
    skipped: Flags
    unsettled: Flags
    repeated: bool
    shows_step: bool


def find_intervals(
    clock: Clock, form: TimeFormat, ends: Clock | None = None, series: Integers | None = None
) -> Intervals:
    """Every row of the clock has a time.

    ends: of the same rows, if the table has a column for them.
    series: numbers the turbines or forecast runs, if several rows share each time.
    """
    zone = find_zone(form.zone or "UTC")
    day, offset = days_since_1970(clock, form.date_order), clock.parts["offset"].astype(np.int64)
    beyond = np.zeros(len(day), bool)
    if clock.counted:
        seconds = _numbered_seconds(clock, form, day, zone)
        beyond = _count_from_midnight(clock.counted, day, seconds, offset, form, zone, series)
    else:
        seconds = clock.seconds + form.short_of_end
        if form.closing_midnight:
            seconds[seconds == 0] = DAY
    wall, ahead = day * DAY + seconds, _ahead(clock, form)
    if form.stamp == "end":
        instants = _instants_of_ends(wall, offset, zone, series)
    else:
        instants = _instants(wall, offset, zone, series)
    moments = instants.utc + ahead

    if form.interval:
        length = np.full(len(wall), form.interval)
    else:
        length = _own_lengths(clock, ends, wall, form, zone)
    shows_step = True
    if (unknown := length <= 0).any():
        steps = _steps_before(moments) if form.stamp == "end" else spacing(moments)
        # Rows further apart are as likely to be what is left of hourly ones, and gaps stay gaps.
        shows_step = bool(0 < steps.max() <= HOUR)
        length = np.where(unknown, steps if shows_step else HOUR, length)
    start = moments - length if form.stamp == "end" else moments
    skipped = instants.skipped | beyond
    repeated = instants.repeated and not beyond.any()
    return Intervals(start, length, wall, skipped, instants.unsettled, repeated, shows_step)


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
    is_metered = np.isin(gaps[firsts], _METER_STEPS)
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


def short_of_ends(seconds: Integers) -> int:
    """The seconds from times such as 00:59:59, or 00:29 and 00:59, to their intervals' ends."""
    for short, step in ((1, 60), (60, 300)):
        if ((seconds + short) % step == 0).all():
            return short
    return 0


def _steps_before(ends: Integers) -> Integers:
    """The same for ends. An export that stops at the present cuts its last interval short."""
    steps, is_last = spacing(-ends), ends == ends.max()
    if not is_last.all():
        gap = ends.max() - ends[~is_last].max()
        steps[is_last & (gap < 0.9 * steps)] = gap
    return steps


def _own_lengths(
    clock: Clock, ends: Clock | None, wall: Integers, form: TimeFormat, zone: tzinfo
) -> Integers:
    """From each row's range, or its column of ends. Zero or less where they don't give it."""
    length = clock.parts["length"].astype(np.int64)
    is_local = clock.parts["offset"] == ABSENT
    if ends is not None:
        length = days_since_1970(ends, form.date_order) * DAY + ends.seconds - wall
        if ends.column is clock.column:  # they share the date, so 23:45 to 00:00 passes midnight
            length %= DAY
        is_local |= ends.parts["offset"] == ABSENT
        length -= np.where(is_local, 0, ends.parts["offset"] - clock.parts["offset"])
        length[~ends.read] = 0
    if not (given := length > 0).any():
        return length
    length[given] += short_of_ends(length[given])
    # Files disagree on which clock shows the end of an interval at a clock change.
    rows = np.flatnonzero(given & is_local)
    before = offsets(wall[rows] - HOUR, zone)[0]
    length[rows[before != offsets(wall[rows] + length[rows], zone)[1]]] = 0
    return length


def _ahead(clock: Clock, form: TimeFormat) -> Integers | int:
    if clock.leads is None:
        return 0
    seconds = np.round(clock.leads * form.lead_unit).astype(np.int64)
    if (far := np.abs(seconds) > _LONGEST_LEAD).any():
        remedy = "Put the leads' unit in their header, as in lead_minutes."
        raise ReadingsError("the lead is over a year", remedy, **clock.place(int(far.argmax())))
    return seconds


def _numbered_seconds(clock: Clock, form: TimeFormat, day: Integers, zone: tzinfo) -> Integers:
    """The start of each numbered hour or period, in seconds since its midnight."""
    assert clock.numbers is not None and clock.lettered is not None and form.interval
    unit = HOUR if clock.counted == "hour" else form.interval
    seconds = (clock.numbers - form.first_number) * unit
    if (beyond := seconds >= DAY + HOUR).any():
        raise ReadingsError(
            f"a day has no such {clock.counted}",
            f"Correct it, or {setting('interval_minutes')}.",
            **clock.place(int(beyond.argmax())),
        )
    # In Poland the repeated hour is 2A, after the ordinary hour 2. Elsewhere 2A is that hour.
    rows = np.flatnonzero(clock.lettered)
    before, after = offsets(day[rows] * DAY + seconds[rows] + HOUR, zone)
    seconds[rows[before > after]] += HOUR
    return seconds


def _count_from_midnight(
    counted: str,
    day: Integers,
    seconds: Integers,
    offset: Integers,
    form: TimeFormat,
    zone: tzinfo,
    series: Integers | None,
) -> Flags:
    """On the day of a clock change some markets number 23 or 25 hours, and others skip or repeat.

    Numbers that simply count on from midnight are given that midnight's `offset`, in place. Returns
    the rows that are numbered past the end of an ordinary day.
    """
    days, day_of = np.unique(day, return_inverse=True)
    opening, closing = offsets(days * DAY, zone)[0], offsets((days + 1) * DAY, zone)[0]
    beyond: Flags = (seconds >= DAY) & (opening <= closing)[day_of] & (offset == ABSENT)
    for i in np.flatnonzero(opening != closing):
        rows = (day == days[i]) & ~beyond & (offset == ABSENT)
        if not rows.any():
            continue
        reach = seconds[rows].max() + (form.interval or 0)
        before, after = offsets(days[i] * DAY + seconds[rows], zone)
        own = seconds[rows] + (0 if series is None else series[rows] % 2**32 * 2 * DAY)
        is_repeated = len(np.unique(own[before > after])) < (before > after).sum()
        if reach == DAY or is_repeated:
            continue
        if reach > DAY or (before < after).any() or counted == "period":
            offset[rows] = opening[i]
    return beyond


def _instants(wall: Integers, offset: Integers, zone: tzinfo, series: Integers | None) -> Instants:
    local = offset == ABSENT
    instants = Instants(wall - offset, np.zeros(len(wall), bool), np.zeros(len(wall), bool))
    if local.any():
        found = to_utc(wall[local], zone, None if series is None else series[local])
        instants.utc[local], instants.repeated = found.utc, found.repeated
        instants.skipped[local], instants.unsettled[local] = found.skipped, found.unsettled
    return instants


def _instants_of_ends(
    wall: Integers, offset: Integers, zone: tzinfo, series: Integers | None
) -> Instants:
    """The last interval before a clock change is stamped by the old clock or by the new one.

    A moment before its end, the old clock is the only one. So both are tried.
    """

    def faults(instants: Instants) -> int:
        own = instants.utc if series is None else instants.utc + (series % 2**28 << 34)
        repeats = np.count_nonzero(np.diff(np.sort(own)) == 0)
        return int(repeats + instants.skipped.sum() + instants.unsettled.sum())

    by_old_clock = _instants(wall - 1, offset, zone, series)
    by_old_clock.utc += 1
    return min(_instants(wall, offset, zone, series), by_old_clock, key=faults)
