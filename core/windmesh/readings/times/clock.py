"""The time columns of a file to what its clock showed in each row."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, UnsettledError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.numbers import parse_numbers
from windmesh.readings.times.dates import days_since_1970
from windmesh.readings.times.stamps import ABSENT, Parts, blank_parts, label_offsets, parse_stamps
from windmesh.readings.times.statements import stamp_in, time_words

_EXCEL_DAYS_TO_1970 = 25_569
_PERIOD_MINUTES = (60, 30, 15, 10, 5)
# Periods with these names are seldom as long as an hour.
_SHORT_PERIODS = {"settlement", "trading", "sp", "tp", "ptu", "isp", "viertelstunde"}
_LEAD_UNITS = {
    HOUR: {"h", "hr", "hrs", "hour", "hours"},
    60: {"min", "mins", "minute", "minutes"},
    1: {"s", "sec", "seconds"},
}


@dataclass
class Clock:
    """One entry for each row. Only those that are `read` mean anything.

    day: days since 1970, local. seconds: since that day's midnight, as the clock shows them.
    offset, length: seconds ahead of UTC and seconds covered, or ABSENT where the row doesn't say.
    counted: "hour" or "period" if `seconds` come from such a number, and then mark the start.
    series: numbers the turbines or forecast runs, if several rows share each time.
    ahead: seconds to add, if the clock shows when a forecast was made.
    """

    read: NDArray[np.bool_]
    day: Integers
    seconds: Integers
    offset: Integers
    length: Integers
    labels: set[str] = field(default_factory=set)
    counted: str = ""
    series: Integers | None = None
    ahead: Integers | None = None

    @property
    def wall(self) -> Integers:
        """What the clock showed, in seconds since it showed 1970."""
        return self.day * DAY + self.seconds

    def rows(self, keep: NDArray[np.bool_] | Integers) -> "Clock":
        names = ("read", "day", "seconds", "offset", "length", "series", "ahead")
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{name: a[keep] for name, a in arrays.items() if a is not None})


def read_clock(
    columns: dict[str, Column],
    names: dict[str, str],
    source: Source,
    findings: Findings,
    day_zero: int = 0,
) -> Clock:
    """`columns` and their headers' `names` are keyed as in TimeColumns. `day_zero` is a Table's."""
    if "serial" in columns:
        clock = _serial(columns["serial"], day_zero)
    else:
        clock = _dates(columns, source, findings)
    if "clock" in columns:
        stamps = parse_stamps(columns["clock"].cells())
        clock.read &= stamps.parts["read"] & (stamps.parts["clock"] != ABSENT)
        clock.seconds, clock.offset, clock.length = _within_day(stamps.parts)
        clock.labels |= stamps.labels
    elif "minute" in columns:
        hour, minute = _whole_numbers(columns["hour"]), _whole_numbers(columns["minute"])
        clock.seconds = hour * HOUR + minute * 60
        clock.read &= (hour >= 0) & (minute >= 0) & (minute < 60) & (clock.seconds <= DAY)
    elif counted := next((kind for kind in ("period", "hour") if kind in columns), None):
        _count_periods(clock, counted, columns[counted], names[counted], source, findings)
    elif "date" in columns or "day" in columns:
        days = np.unique(clock.day[clock.read])
        if len(days) > 1 and not clock.seconds[clock.read].any():
            raise ReadingsError(
                "the rows have dates but no times of day",
                f"Export hourly or finer readings, or set {setting('time')} to the columns of the "
                'date and the time, as in "Date + Hour".',
                file=findings.file,
            )
    _mend_closing_midnights(clock)
    if "zone" in columns:
        _apply_zones(clock, columns["zone"])
    if "horizon" in columns:
        leads = parse_numbers(columns["horizon"], "," if "," in columns["horizon"].text else ".")
        clock.read &= np.abs(leads) < 1e7
        leads = np.where(clock.read, leads, 0)
        seconds = leads * _lead_unit(names["horizon"], leads, source, findings)
        clock.read &= np.abs(seconds) < 10_000 * HOUR
        clock.ahead = np.round(np.where(clock.read, seconds, 0)).astype(np.int64)
    return clock


def _lead_unit(name: str, leads: Floats, source: Source, findings: Findings) -> float:
    """Seconds. Leads with no unit in their header are taken to count up by one row's interval."""
    said = set(time_words(name))
    if stated := [seconds for seconds, names in _LEAD_UNITS.items() if said & names]:
        return stated[0]
    apart = float(min(np.diff(np.unique(leads)), default=1))
    unit = next((u for u in (60, 1) if apart * u in (300, 600, 900, 1800, HOUR)), None)
    if unit is None and source.interval_minutes and apart == 1:
        return source.interval_minutes * 60
    taken = {None: "hours", 60: "minutes", 1: "seconds"}[unit]
    findings.warn(
        f"the column of leads states no unit, and was taken as {taken}. Put the unit in its "
        f"header, or if it counts intervals, set {setting('interval_minutes')}."
    )
    return unit or HOUR


def _apply_zones(clock: Clock, column: Column) -> None:
    """A column of its own may give each row's zone: as EDT, -04:00 or America/New_York."""
    cells, index = np.unique(np.array(column.text.lower().split("\n")), return_inverse=True)
    labels = [cell.strip() for cell in cells.tolist()]
    known = label_offsets(set(labels)) | dict.fromkeys(("utc", "gmt", "z"), 0)
    for label in labels:
        if fixed := re.fullmatch(r"(?:utc|gmt)? ?([-+])(1[0-4]|0?\d):?([0-5]\d)", label):
            known[label] = int(f"{fixed[1]}1") * (int(fixed[2]) * HOUR + int(fixed[3]) * 60)
    clock.labels |= {label for label in labels if len(labels) < 5}
    # Periods that count on from midnight don't show the clock's time.
    if clock.counted != "period":
        stated = np.array([known.get(label, ABSENT) for label in labels])[index]
        clock.offset = np.where(clock.offset == ABSENT, stated, clock.offset)


def _dates(columns: dict[str, Column], source: Source, findings: Findings) -> Clock:
    labels: set[str] = set()
    if "year" in columns:
        column = columns["day"]
        parts = blank_parts(len(column))
        parts["read"] = True
        for name in ("year", "month", "day"):
            parts[name] = _whole_numbers(columns[name])
            parts["read"] &= parts[name] != ABSENT
    else:
        column = columns["datetime" if "datetime" in columns else "date"]
        stamps = parse_stamps(column.cells())
        parts, labels = stamps.parts, stamps.labels
    day = days_since_1970(parts, column, source.date_order, findings)
    return Clock(day != ABSENT, day, *_within_day(parts), labels)


def _within_day(parts: Parts) -> tuple[Integers, Integers, Integers]:
    # Spreadsheets write midnight as the date alone.
    seconds = np.maximum(parts["clock"], 0).astype(np.int64)
    return seconds, parts["offset"].astype(np.int64), parts["length"].astype(np.int64)


def _whole_numbers(column: Column) -> Integers:
    values = parse_numbers(column, "," if "," in column.text else ".")
    whole = (values >= 0) & (values < 10_000) & (values == np.round(values))
    return np.where(whole, values, ABSENT).astype(np.int64)


def _serial(column: Column, day_zero: int) -> Clock:
    """A spreadsheet's count of days, which is local, or Unix time in s, ms, µs or ns."""
    values = parse_numbers(Column(column.file, column.text.replace(",", "."), column.lines))
    in_days = values < 1e5
    unix = values / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values)
    seconds = np.where(in_days, (values + day_zero - _EXCEL_DAYS_TO_1970) * DAY, unix)
    read = (seconds > 1e8) & (seconds < 7e9)
    seconds = np.where(read, seconds, 0)
    # Five decimals of a day are only good to a second.
    minutes = np.round(seconds / 60) * 60
    seconds = np.where(in_days & (np.abs(seconds - minutes) < 5), minutes, np.round(seconds))
    day, within = np.divmod(seconds.astype(np.int64), DAY)
    return Clock(read, day, within, np.where(in_days, ABSENT, 0), np.full(len(day), ABSENT))


def _count_periods(
    clock: Clock, kind: str, column: Column, name: str, source: Source, findings: Findings
) -> None:
    """Hours or settlement periods that are numbered through the day, from 0 or from 1."""
    numbers = _whole_numbers(column)
    clock.read &= numbers != ABSENT
    if not clock.read.any():
        return
    lowest, highest = int(numbers[clock.read].min()), int(numbers[clock.read].max())
    said = stamp_in(name)
    if kind == "period":
        first = min(lowest, 1)
        days = clock.day[clock.read]
        # A day is known to be complete only if another follows it.
        is_proven = bool((days[numbers[clock.read] == highest] < days.max()).any())
        if not source.interval_minutes:
            _check_one_length(days, numbers[clock.read] + 1 - first, findings)
        length = _period_length(highest + 1 - first, is_proven, name, source, findings)
    else:
        length = HOUR
        if source.stamp:
            first = int(source.stamp == "end")
        elif said == "end" or (lowest > 0 and highest >= 24):
            first = int(findings.settle("stamp", "end") == "end")
        elif said == "start" or lowest == 0:
            first = int(findings.settle("stamp", "start") == "end")
        else:
            raise UnsettledError(
                "the hours could be numbered from 0 or from 1",
                f'Set {setting("stamp")} to "start" for 0 to 23, or to "end" for 1 to 24.',
                file=column.file,
            )
    clock.seconds, clock.counted = (numbers - first) * length, kind
    clock.length = np.full(len(numbers), length)
    if (beyond := clock.read & (clock.seconds >= DAY + HOUR)).any():
        raise ReadingsError(
            f"a day has no such {kind}",
            f"Correct it, or {setting('interval_minutes')}.",
            **column.place(int(beyond.argmax())),
        )


def _check_one_length(days: Integers, counts: Integers, findings: Findings) -> None:
    """Markets have gone from 24 or 48 periods a day to 96. The last day may be under way."""
    distinct, index = np.unique(days, return_inverse=True)
    highest = np.zeros(len(distinct), np.int64)
    np.maximum.at(highest, index, counts)
    is_coarser = np.isin(highest, (24, 48, 96)) & (highest * 1.1 < highest.max())
    is_coarser[-1] = False
    if is_coarser[0] or (is_coarser[1:] & is_coarser[:-1]).any():
        raise ReadingsError(
            "whole days have different numbers of periods, so their length seems to change",
            "Keep each length in a file of its own. If those days are only incomplete, set "
            f"{setting('interval_minutes')}.",
            file=findings.file,
        )


def _period_length(
    periods: int, is_proven: bool, name: str, source: Source, findings: Findings
) -> int:
    if source.interval_minutes:
        return round(source.interval_minutes * 60)
    if stated := re.search(r"\b(5|10|15|30|60)[ _-]?min", name.lower()):
        return int(stated[1]) * 60
    for minutes in _PERIOD_MINUTES:
        if periods * minutes not in (23 * 60, 24 * 60, 25 * 60):
            continue
        if is_proven or minutes == _PERIOD_MINUTES[-1]:
            findings.settle("interval_minutes", str(minutes))
        elif minutes == 60 and _SHORT_PERIODS.intersection(time_words(name)):
            break
        else:
            remark = (
                f"the periods could be a whole day of {minutes} minutes each, as was taken, or "
                "part of a day of shorter ones"
            )
            findings.assume("interval_minutes", str(minutes), remark)
            findings.likely["interval_minutes"] = str(minutes)
        return minutes * 60
    raise UnsettledError(
        "no day is known to be complete, so the length of a period is unknown",
        f"Set {setting('interval_minutes')}.",
        file=findings.file,
    )


def _mend_closing_midnights(clock: Clock) -> None:
    """Days that run 01:00 to 23:00 and then 00:00, all under one date, mean 24:00."""
    rows = np.flatnonzero(clock.read)
    day, seconds = clock.day[rows], clock.seconds[rows]
    if clock.counted or seconds.all() or not seconds[0]:
        return
    # Several turbines may share a time, or each may start again from the first day.
    is_new = np.r_[True, (day[1:] != day[:-1]) | (seconds[1:] != seconds[:-1])]
    midnight = seconds == 0
    closes_day = np.r_[False, (day[1:] == day[:-1]) & (seconds[:-1] >= DAY - HOUR)]
    restarts = day[1:][np.diff(day) < 0]
    day_goes_on = midnight[:-1] & is_new[1:] & (day[1:] == day[:-1]) & (day[1:] != day[0])
    if closes_day[midnight & is_new].all() and (restarts == day[0]).all() and not day_goes_on.any():
        clock.seconds[rows[midnight]] = DAY
