"""A table's time columns together, as they are written, before a zone or an order is known."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.column import Column, Place
from windmesh.readings.numbers import parse_numbers, plain_numbers
from windmesh.readings.times.stamps import (
    ABSENT,
    HOUR_RANGE,
    Parts,
    blank_parts,
    label_offsets,
    parse_stamps,
)

_EXCEL_DAYS_TO_1970 = 25_569
# The repeated hour of autumn is numbered 2A, 2*, 2X or "2 DST".
_LETTER = re.compile(r"(?im)(?<=\d) ?(?:[abx*]|dst|bis) *$")


@dataclass(frozen=True, eq=False)
class Clock:
    """What the time columns show, with one entry for each row in every array.

    names: the columns' headers, with that of the time of day last.
    column, index: the column of the date and each row's place in it, for an error to point at.
    labels: the names of zones that the cells carry, such as "cet/cest".
    counted: "hour" or "period" if the rows are numbered through the day, by `numbers`.
    lettered: the numbers that are marked as those of the repeated hour.
    leads: how far ahead each row is, if the parts show when its forecast was made.
    """

    names: list[str]
    column: Column
    index: Integers
    parts: Parts
    labels: set[str]
    counted: str = ""
    numbers: Integers | None = None
    lettered: Flags | None = None
    leads: Floats | None = None

    @property
    def read(self) -> Flags:
        """The rows that have a time. In the others, nothing else means anything."""
        read: Flags = self.parts["read"]
        return read

    @property
    def seconds(self) -> Integers:
        """Since midnight. Spreadsheets write midnight as the date alone."""
        seconds: Integers = np.maximum(self.parts["clock"], 0).astype(np.int64)
        return seconds

    def rows(self, keep: Flags | Integers) -> "Clock":
        if keep.dtype == bool and keep.all():
            return self
        own = vars(self).items()
        arrays: dict[str, Any] = {name: a[keep] for name, a in own if isinstance(a, np.ndarray)}
        return replace(self, **arrays)

    def place(self, row: int) -> Place:
        return self.column.place(int(self.index[row]))


def read_clock(columns: dict[str, Column], names: list[str], day_zero: int = 0) -> Clock:
    """`columns` are keyed as in `guess.time_columns`. `day_zero` is that of a workbook."""
    column, parts, labels = _dates(columns, day_zero)
    clock = Clock(names, column, np.arange(len(column)), parts, labels)
    if "clock" in columns:
        text = columns["clock"].text
        stamps = parse_stamps(HOUR_RANGE.sub(r"\1:00 - \2:00", text).split("\n"))
        parts["read"] &= stamps.parts["read"] & (stamps.parts["clock"] != ABSENT)
        for name in ("clock", "offset", "length"):
            parts[name] = stamps.parts[name]
        labels |= stamps.labels
    elif "minute" in columns:
        hour, minute = _whole_numbers(columns["hour"]), _whole_numbers(columns["minute"])
        seconds = hour * HOUR + minute * 60
        parts["read"] &= (hour >= 0) & (minute >= 0) & (minute < 60) & (seconds <= DAY)
        parts["clock"] = np.where(parts["read"], seconds, ABSENT)
    elif counted := next((kind for kind in ("period", "hour") if kind in columns), None):
        clock = _numbered(clock, counted, columns[counted])
    if "zone" in columns:
        _add_zones(clock, columns["zone"])
    if "horizon" in columns:
        leads = plain_numbers(columns["horizon"])
        parts["read"] &= np.abs(leads) < 1e7
        clock = replace(clock, leads=leads)
    return clock


def without_letter(cell: str) -> str:
    return _LETTER.sub("", cell)


def _dates(columns: dict[str, Column], day_zero: int) -> tuple[Column, Parts, set[str]]:
    if "serial" in columns:
        return columns["serial"], _serial(columns["serial"], day_zero), set()
    if "year" in columns:
        parts = blank_parts(len(columns["day"]))
        parts["read"] = True
        for name in ("year", "month", "day"):
            parts[name] = _whole_numbers(columns[name])
            parts["read"] &= parts[name] != ABSENT
        return columns["day"], parts, set()
    column = columns["datetime" if "datetime" in columns else "date"]
    stamps = parse_stamps(column.cells())
    stamps.parts["read"] &= stamps.parts["year"] != ABSENT
    return column, stamps.parts, stamps.labels


def _serial(column: Column, day_zero: int) -> Parts:
    """A spreadsheet's count of days, which is local, or Unix time in s, ms, µs or ns."""
    values = parse_numbers(replace(column, text=column.text.replace(",", ".")))
    in_days = values < 1e5
    unix = values / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values)
    seconds = np.where(in_days, (values + day_zero - _EXCEL_DAYS_TO_1970) * DAY, unix)
    parts = blank_parts(len(column))
    parts["read"] = (seconds > 1e8) & (seconds < 7e9)
    seconds = np.where(parts["read"], seconds, 0)
    # Five decimals of a day are only good to a second.
    minutes = np.round(seconds / 60) * 60
    seconds = np.where(in_days & (np.abs(seconds - minutes) < 5), minutes, np.round(seconds))
    days, parts["clock"] = np.divmod(seconds.astype(np.int64), DAY)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    years, month_of_year = np.divmod(months.astype(np.int64), 12)
    parts["year"], parts["month"] = years + 1970, month_of_year + 1
    parts["day"] = days - months.astype("datetime64[D]").astype(np.int64) + 1
    parts["offset"] = np.where(in_days, ABSENT, 0)
    return parts


def _numbered(clock: Clock, counted: str, column: Column) -> Clock:
    """The clock with the numbers of its hours or settlement periods."""
    lettered = np.zeros(len(column), bool)
    if re.search(r"(?i)[abx*dt]", column.text):
        lettered = np.array([bool(_LETTER.search(cell)) for cell in column.cells()])
        column = replace(column, text=without_letter(column.text))
    numbers = _whole_numbers(column)
    clock.parts["read"] &= numbers != ABSENT
    return replace(clock, counted=counted, numbers=numbers, lettered=lettered)


def _add_zones(clock: Clock, column: Column) -> None:
    """A column of its own may give each row's zone: as EDT, -04:00 or America/New_York."""
    cells = [cell.strip() for cell in column.text.lower().split("\n")]
    labels = set(cells)
    known = label_offsets(labels) | dict.fromkeys(("utc", "gmt", "z"), 0)
    for label in labels:
        if fixed := re.fullmatch(r"(?:utc|gmt)? ?([-+])(1[0-4]|0?\d):?([0-5]\d)", label):
            known[label] = int(f"{fixed[1]}1") * (int(fixed[2]) * HOUR + int(fixed[3]) * 60)
    if len(labels) < 5:
        clock.labels.update(labels)
    # Periods that count on from midnight don't show the clock's time.
    if clock.counted != "period":
        own = clock.parts["offset"]
        clock.parts["offset"] = np.where(own == ABSENT, [known.get(c, ABSENT) for c in cells], own)


def _whole_numbers(column: Column) -> Integers:
    values = plain_numbers(column)
    whole = (values >= 0) & (values < 10_000) & (values == np.round(values))
    return np.where(whole, values, ABSENT).astype(np.int64)
