"""The parts of dates to days since 1970, settling whether the day or the month comes first."""

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.readings.errors import ReadingsError, UnsettledError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.tables.column import Column
from windmesh.readings.times.stamps import ABSENT, Parts

_YEARS = range(1970, 2200)


def days_since_1970(
    parts: Parts, column: Column, order: str | None, findings: Findings
) -> Integers:
    """Each row's day, or ABSENT where its cell has no date. An impossible date is an error."""
    is_open = parts["open"] & parts["read"]
    if order is None:
        order = _order(parts, column, findings) if is_open.any() else "dmy"
    days = _days(parts, order)
    impossible = parts["read"] & (parts["year"] != ABSENT) & (days == ABSENT)
    if impossible.any():
        row = int(impossible.argmax())
        cause, remedy = "there is no such date", "Correct it."
        if (year := int(parts["year"][row])) >= 100 and year not in _YEARS:
            cause = f"the year {year} is not between {_YEARS[0]} and {_YEARS[-1]}"
            remedy = "Correct the date, or remove the row."
        elif is_open[row]:
            cause += f" in the order {order}"
            remedy = f"Write all dates in one order, or correct {setting('date_order')}."
        raise ReadingsError(cause, remedy, **column.place(row))
    _check_not_half_converted(parts, days, column)
    return days


def _days(parts: Parts, order: str) -> Integers:
    year, month, day = (parts[name].astype(np.int64) for name in ("year", "month", "day"))
    is_open = parts["open"]
    if order == "mdy":
        month, day = np.where(is_open, day, month), np.where(is_open, month, day)
    elif order == "ymd":
        year, day = np.where(is_open, day, year), np.where(is_open, year, day)
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = parts["read"] & (year >= _YEARS.start) & (year < _YEARS.stop)
    valid &= (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, following = (
        (months + np.timedelta64(n, "M")).astype("datetime64[D]").astype(np.int64) for n in (0, 1)
    )
    return np.where(valid & (day <= following - first), first + day - 1, ABSENT)


def _order(parts: Parts, column: Column, findings: Findings) -> str:
    rows = np.flatnonzero(parts["open"] & parts["read"])
    keys = (parts["year"][rows] * 100 + parts["month"][rows]) * 100 + parts["day"][rows]
    rows = rows[np.unique(keys, return_index=True)[1]]
    readings = {order: _days(parts[rows], order) for order in ("dmy", "mdy", "ymd")}

    def doubts(days: Integers) -> tuple[int, int]:
        # Taking a two-digit year for the day turns a month of dates into thirty years.
        years = np.unique(days[days != ABSENT].astype("datetime64[D]").astype("datetime64[Y]"))
        return int((days == ABSENT).sum()), len(years)

    least = min(map(doubts, readings.values()))
    orders = [order for order, days in readings.items() if doubts(days) == least]
    if len(orders) == 1:
        return findings.settle("date_order", orders[0])
    differ = np.any([readings[order] != readings[orders[0]] for order in orders], axis=0)
    if least[0] or not differ.any():
        return orders[0]
    if "dmy" in orders and parts["dotted"][rows].all():
        return findings.assume("date_order", "dmy", "dates with dots were taken as day first")
    raise UnsettledError(
        "the dates don't show whether the day or the month comes first",
        f"Set {setting('date_order', *orders)}.",
        **column.place(int(rows[differ].min())),
    )


def _check_not_half_converted(parts: Parts, days: Integers, column: Column) -> None:
    """A spreadsheet set for the other order swaps the days up to the 12th and leaves the rest."""
    dated = days != ABSENT
    left, converted = dated & parts["open"], dated & ~parts["open"]
    if not (left.any() and converted.any()) or (parts["day"][converted] > 12).any():
        return
    beyond_12th = np.maximum(parts["day"][left], parts["month"][left]) > 12
    if beyond_12th.all() and np.abs(np.diff(days[dated])).max() > 27:
        raise ReadingsError(
            "a spreadsheet seems to have swapped day and month in the dates up to the 12th",
            "Use the original export, or import it again with the dates as text.",
            **column.place(int(converted.argmax())),
        )
