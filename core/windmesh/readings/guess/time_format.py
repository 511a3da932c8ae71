"""How a table's times are meant: their zone, order of day and month, and start or end."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.guess.extract import Extract
from windmesh.readings.guess.points import Points
from windmesh.readings.source import Source
from windmesh.readings.times.clock import Clock
from windmesh.readings.times.dates import days_since_1970, possible_orders
from windmesh.readings.times.intervals import TimeFormat, short_of_ends
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.statements import (
    SOME_ZONE,
    Statement,
    in_headers,
    in_titles,
    stamp_in,
    time_words,
    zone_in,
)
from windmesh.readings.times.zones import find_zone, offsets

_PERIOD_MINUTES = (60, 30, 15, 10, 5)
_LEAD_UNITS = {
    HOUR: {"h", "hr", "hrs", "hour", "hours"},
    60: {"min", "mins", "minute", "minutes"},
    1: {"s", "sec", "seconds"},
}
# Australia's market operator and InfluxDB stamp their intervals at the end.
_LIKELY_ENDS = ("SETTLEMENTDATE", "INTERVAL_DATETIME", "_time")


def guess_times(extract: Extract, source: Source, points: Points, findings: Findings) -> TimeFormat:
    clock = extract.clock.rows(extract.clock.read)
    if not len(clock.read):  # reading says what is wrong with the first row
        return TimeFormat()
    titles, given = _titles(extract), find_zone(source.timezone or "UTC")
    order = source.date_order or _date_order(clock, points)
    day = days_since_1970(clock, order)
    zone, is_stated = _zone(clock, titles, source, points)
    if is_stated and zone and source.timezone and _differ(find_zone(zone), given, day):
        findings.warn(
            f"the file states the zone {zone}, which was used, and not {setting('timezone')}. "
            f"Only if the file is wrong about that, set {setting('force_timezone')}."
        )
    interval = round(source.interval_minutes * 60) if source.interval_minutes else None
    form = TimeFormat(order, zone, is_stated, interval=interval)
    if clock.leads is not None:
        name = extract.header.names[extract.layout.times.main["horizon"]]
        form = replace(form, lead_unit=_lead_unit(clock, name, interval, points))
    if clock.counted == "hour":
        first = _first_hour(clock, source, points)
        return replace(form, first_number=first, interval=interval or HOUR)
    if clock.numbers is not None:
        first = min(int(clock.numbers.min()), 1)
        interval = interval or _period_length(
            clock.names[-1], day, clock.numbers + 1 - first, points
        )
        return replace(form, first_number=first, interval=interval)
    if extract.end is not None or (clock.parts["length"] != ABSENT).any():
        return form  # each row has its own start and end
    form = replace(form, closing_midnight=_has_closing_midnights(day, clock.seconds))
    stamp = _stamp(extract, clock, form, titles.stamp, source, points)
    short = short_of_ends(clock.seconds) if stamp == "end" else 0
    return replace(form, stamp=stamp, short_of_end=short)


def guess_issue(
    extract: Extract, source: Source, time: TimeFormat, points: Points, findings: Findings
) -> TimeFormat | None:
    """The same for the issue times. Unless a setting needs them, an open point only drops them."""
    if extract.issue is None or not extract.issue.read.any():
        return None
    clock, own = extract.issue.rows(extract.issue.read), Points(points.file)
    order = source.date_order or time.date_order or _date_order(clock, own)
    # With no word of their own, they are in the zone that the table states for its periods.
    said, offset = in_headers(clock.names), extract.clock.parts["offset"][extract.clock.read]
    if not (source.timezone or said.local or said.zone) and (time.zone or not offset.any()):
        source = replace(source, timezone=time.zone or "UTC")
    zone, _ = _zone(clock, _titles(extract), source, own)
    if source.needs_issue:
        points.open += own.open
        if not clock.counted and (clock.parts["clock"] == ABSENT).all():
            findings.warn("the issue times have no time of day, so midnight was taken.")
    return None if own.open else TimeFormat(order, zone, interval=HOUR)


def _differ(zone: tzinfo, other: tzinfo, day: Integers) -> bool:
    noons = np.unique(day) * DAY + DAY // 2
    return bool((offsets(noons, zone)[0] != offsets(noons, other)[0]).any())


def _titles(extract: Extract) -> Statement:
    others = extract.cells.keys() - extract.layout.times.columns()
    return in_titles(extract.header.titles, (extract.header.names[i] for i in others))


def _date_order(clock: Clock, points: Points) -> str | None:
    orders = possible_orders(clock.parts)
    if len(orders) == 1:
        return points.prove("date_order", orders[0])
    if orders:
        points.ask(
            "the dates don't show whether the day or the month comes first",
            f"Set {setting('date_order', *orders)}.",
            clock.place(int(clock.parts["open"].argmax())),
        )
    return orders[0] if orders else None


def _zone(
    clock: Clock, titles: Statement, source: Source, points: Points
) -> tuple[str | None, bool]:
    """The zone of the rows that state no offset, and whether the table states it."""
    has_offset = clock.parts["offset"] != ABSENT
    if has_offset.all():
        return None, True
    # A cell's label outranks a header, and that outranks a title.
    said = in_headers(clock.names)
    in_title = None if said.local and titles.zone == "UTC" else titles.zone
    found = [*map(zone_in, sorted(clock.labels)), said.zone]
    stated = next((zone for zone in found if zone not in (None, SOME_ZONE)), None)
    if SOME_ZONE not in found:
        stated = stated or in_title
    if stated and not source.force_timezone:
        return stated, True
    if not source.timezone:
        some = "some" if has_offset.any() else "the"
        cause = f"{some} times state neither a time zone nor an offset from UTC"
        points.ask(
            "the file's label for its zone doesn't settle summer time" if any(found) else cause,
            f'Set {setting("timezone")} to a name such as "Europe/Berlin" for local time. Only '
            'for a clock that ignores summer time, set it to "UTC" or an offset such as "+01:00".',
        )
    return source.timezone, False


def _stamp(
    extract: Extract,
    clock: Clock,
    form: TimeFormat,
    in_title: str | None,
    source: Source,
    points: Points,
) -> str:
    in_header = in_headers(clock.names).stamp
    if source.stamp:
        if in_header not in (None, source.stamp) and not source.time:
            raise extract.header.error(
                f"the header says that times mark the {in_header}, and `stamp` says {source.stamp}",
                f"Leave {setting('stamp')} out, or name the column that it is for in "
                f"{setting('time')}.",
                [*extract.layout.times.main.values()],
            )
        return source.stamp
    if stated := in_header or in_title:
        return stated
    seconds, short = clock.seconds, short_of_ends(clock.seconds)
    if form.closing_midnight or ((seconds == DAY).any() and seconds.all()) or short == 1:
        return points.prove("stamp", "end")
    if _is_windmeshs_own(extract) and not short:
        return "start"
    is_likely_end = short or clock.names[-1] in _LIKELY_ENDS
    points.assume(
        "nothing says whether a time marks the start or the end of its interval",
        f"Set {setting('stamp', 'start', 'end')}. A meter's day that runs from 00:15 to 00:00 is "
        "stamped at the end.",
    )
    return "end" if is_likely_end else "start"


def _is_windmeshs_own(extract: Extract) -> bool:
    """A `timestamp` column beside `_mw` columns marks starts."""
    powers = [extract.header.names[i].casefold() for i in extract.power]
    is_timestamp = [name.casefold() for name in extract.clock.names] == ["timestamp"]
    return is_timestamp and all(name.endswith("_mw") for name in powers)


def _has_closing_midnights(day: Integers, seconds: Integers) -> bool:
    """Whether days run 01:00 to 23:00 and then 00:00, all under one date."""
    if seconds.all() or not seconds[0]:
        return False
    # Several turbines may share a time, or each may start again from the first day.
    same_day, midnight = day[1:] == day[:-1], seconds == 0
    is_new = np.r_[True, ~same_day | (seconds[1:] != seconds[:-1])]
    closes_day = np.r_[False, same_day & (seconds[:-1] >= DAY - HOUR)]
    restarts = day[1:][np.diff(day) < 0]
    day_goes_on = midnight[:-1] & is_new[1:] & same_day & (day[1:] != day[0])
    return bool(
        closes_day[midnight & is_new].all() and (restarts == day[0]).all() and not day_goes_on.any()
    )


def _first_hour(clock: Clock, source: Source, points: Points) -> int:
    """Hours are numbered by their starts, from 0, or by their ends, from 1."""
    assert clock.numbers is not None
    stamp = source.stamp or stamp_in(clock.names[-1])
    if not stamp and clock.numbers.min() == 0:
        stamp = points.prove("stamp", "start")
    elif not stamp and clock.numbers.max() >= 24:
        stamp = points.prove("stamp", "end")
    elif not stamp:
        points.ask(
            "the hours could be numbered from 0 or from 1",
            f'Set {setting("stamp")} to "start" for 0 to 23, or to "end" for 1 to 24.',
        )
    return 1 if stamp == "end" else 0


def _period_length(name: str, day: Integers, counts: Integers, points: Points) -> int:
    """In seconds, from the header or from a whole day's periods. `counts` begin at 1."""
    if stated := re.search(r"\b(5|10|15|30|60)[ _-]?min", name.lower()):
        return int(stated[1]) * 60
    days, index = np.unique(day, return_inverse=True)
    highest = np.zeros(len(days), np.int64)
    np.maximum.at(highest, index, counts)
    # Markets have gone from 24 or 48 periods a day to 96. The last day may be under way.
    is_coarser = np.isin(highest, (24, 48, 96)) & (highest * 1.1 < highest.max())
    is_coarser[-1] = False
    if is_coarser[0] or (is_coarser[1:] & is_coarser[:-1]).any():
        points.ask(
            "whole days have different numbers of periods, so their length seems to change",
            "Keep each length in a file of its own. If those days are only incomplete, set "
            f"{setting('interval_minutes')}.",
        )
        return HOUR
    for minutes in _PERIOD_MINUTES:
        # A day is known to be whole only if another follows it, or if no period is shorter.
        whole = highest if minutes == _PERIOD_MINUTES[-1] else highest[:-1]
        fills_a_day = np.isin(whole * minutes, (23 * 60, 24 * 60, 25 * 60)).any()
        if fills_a_day and highest.max() * minutes <= 25 * 60:
            points.proven["interval_minutes"] = minutes
            return minutes * 60
    cause = "no day is known to be complete, so the length of a period is unknown"
    points.ask(cause, f"Set {setting('interval_minutes')}.")
    return HOUR


def _lead_unit(clock: Clock, name: str, interval: int | None, points: Points) -> float:
    """In seconds. Leads with no unit in their header count up by one row's interval."""
    assert clock.leads is not None
    said = set(time_words(name))
    if stated := [seconds for seconds, names in _LEAD_UNITS.items() if said & names]:
        return stated[0]
    if interval is None:
        remedy = f"Put it in the header, or set {setting('interval_minutes')} to a row's length."
        points.ask("the column of leads states no unit", remedy)
    return (interval or HOUR) / max(float(min(np.diff(np.unique(clock.leads)), default=1)), 1e-3)
