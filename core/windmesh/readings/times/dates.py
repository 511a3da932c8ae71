"""The parts of dates to days since 1970, and the orders of day and month that they allow."""

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.times.clock import Clock
from windmesh.readings.times.stamps import ABSENT, Parts

_YEARS = range(1970, 2200)


def days_since_1970(clock: Clock, order: str | None) -> Integers:
    """Each row's day, or ABSENT where it has no time. An impossible date is an error."""
    parts = clock.parts
    days = _days(parts, order)
    impossible = parts["read"] & (days == ABSENT)
    if impossible.any():
        row = int(impossible.argmax())
        cause, remedy = "there is no such date", "Correct it."
        if (year := int(parts["year"][row])) >= 100 and year not in _YEARS:
            cause = f"the year {year} is not between {_YEARS[0]} and {_YEARS[-1]}"
            remedy = "Correct the date, or remove the row."
        elif parts["open"][row]:
            cause += f" in the order {order or 'dmy'}"
            remedy = f"Write all dates in one order, or correct {setting('date_order')}."
        raise ReadingsError(cause, remedy, **clock.place(row))
    _check_not_half_converted(clock, days)
    return days


def possible_orders(parts: Parts) -> list[str]:
    """The orders that fit dates such as 01/02/24. None if the order makes no difference."""
    rows = np.flatnonzero(parts["open"] & parts["read"])
    if not len(rows):
        return []
    keys = (parts["year"][rows] * 100 + parts["month"][rows]) * 100 + parts["day"][rows]
    distinct = parts[rows[np.unique(keys, return_index=True)[1]]]
    readings = {order: _days(distinct, order) for order in ("dmy", "mdy", "ymd")}

    def doubts(days: Integers) -> tuple[int, int]:
        # Taking a two-digit year for the day turns a month of dates into thirty years.
        years = np.unique(days[days != ABSENT].astype("datetime64[D]").astype("datetime64[Y]"))
        return int((days == ABSENT).sum()), len(years)

    least = min(map(doubts, readings.values()))
    first, *others = [order for order, days in readings.items() if doubts(days) == least]
    if least[0] or not others:  # reading them says which date fits no order
        return [first]
    if all(np.array_equal(readings[order], readings[first]) for order in others):
        return []
    return [first, *others]


def _days(parts: Parts, order: str | None) -> Integers:
    year, month, day = (parts[name].astype(np.int64) for name in ("year", "month", "day"))
    is_open = parts["open"]
    if order == "mdy":
        month, day = np.where(is_open, day, month), np.where(is_open, month, day)
    elif order == "ymd":
        year, day = np.where(is_open, day, year), np.where(is_open, year, day)
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = parts["read"] & (year >= _YEARS.start) & (year < _YEARS.stop)
    valid &= (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0)
    firsts = np.arange(months.max(initial=0) + 2).astype("datetime64[M]").astype("datetime64[D]")
    first, following = firsts.astype(np.int64)[months], firsts.astype(np.int64)[months + 1]
    return np.where(valid & (day <= following - first), first + day - 1, ABSENT)


def _check_not_half_converted(clock: Clock, days: Integers) -> None:
    """A spreadsheet set for the other order swaps the days up to the 12th and leaves the rest."""
    parts, dated = clock.parts, days != ABSENT
    left, converted = dated & parts["open"], dated & ~parts["open"]
    if not (left.any() and converted.any()) or (parts["day"][converted] > 12).any():
        return
    beyond_12th = np.maximum(parts["day"][left], parts["month"][left]) > 12
    if beyond_12th.all() and np.abs(np.diff(days[dated])).max() > 27:
        raise ReadingsError(
            "a spreadsheet seems to have swapped day and month in the dates up to the 12th",
            "Use the original export, or import it again with the dates as text.",
            **clock.place(int(converted.argmax())),
        )
