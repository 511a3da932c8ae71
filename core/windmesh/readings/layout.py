"""Decides which columns hold the time, the two series and the flag for curtailment."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.source import Source, is_none
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_number
from windmesh.readings.times.stamps import parse_stamps, stamp_kind
from windmesh.readings.vocabulary import words

ROLES = ("actual", "forecast")


@dataclass(frozen=True)
class Layout:
    """Column numbers, counted from 0.

    time: by what the column holds. That is "datetime"; or "serial", a count of days or seconds; or
        "date" or "year", "month" and "day", with "clock", "period", or "hour" and maybe "minute".
    power: by role, for one or both of ROLES.
    status: the columns in which a word may say that a row is curtailed.
    where: the text that a row must have in each of these columns.
    """

    time: dict[str, int]
    power: dict[str, int]
    curtailed: int | None
    status: list[int]
    where: dict[int, str]

    def columns(self) -> list[int]:
        flag = [] if self.curtailed is None else [self.curtailed]
        return sorted({*self.time.values(), *self.power.values(), *flag, *self.status})


def find_layout(header: Header, source: Source, *, forecast_only: bool = False) -> Layout:
    time = _time_columns(header, source.time)
    where = {header.find(name, "where"): wanted for name, wanted in source.where.items()}
    given = {"actual": source.actual, "forecast": source.forecast, "curtailed": source.curtailed}
    named = {
        role: header.find(name, role) for role, name in given.items() if name and not is_none(name)
    }
    if "actual" in named and named["actual"] == named.get("forecast"):
        raise header.error(
            "`actual` and `forecast` name the same column", "Correct one.", [named["actual"]]
        )
    taken = {*time.values(), *where, *named.values()}
    free = {i: set(words(name)) for i, name in enumerate(header.names) if i not in taken}
    flags = [i for i, name in free.items() if name & vocabulary.CURTAILED]
    numeric = {i: name for i, name in free.items() if i not in flags and _is_numeric(header, i)}
    if forecast_only:
        named = {role: column for role, column in named.items() if role == "forecast"}
    for role in ("forecast",) if forecast_only else given:
        if given[role] is None:
            if role == "curtailed":
                found = [i for i in flags if not free[i] & vocabulary.NOT_A_FLAG]
            else:
                found = _power_candidates(numeric, role, forecast_only)
            if len(found) > 1:
                remedy = f'Set {setting(role)} to one of them, or to "none".'
                raise header.error(f"more than one column could be `{role}`", remedy, found)
            named |= dict.fromkeys([role] * len(found), *found)
    if not (power := {role: named[role] for role in ROLES if role in named}):
        roles = ROLES[forecast_only:]
        raise header.error(
            f"no column is recognised as {' or '.join(roles)} power among the columns",
            f"Set {' or '.join(map(setting, roles))} to a column's name or number.",
        )
    unset = source.curtailed is None and not forecast_only
    status = [i for i, name in free.items() if unset and name & vocabulary.STATUS]
    return Layout(time, power, named.get("curtailed"), status, where)


def _is_numeric(header: Header, column: int) -> bool:
    cells = header.cells(column)
    return not cells or any(map(is_number, cells)) or bool(vocabulary.unit_in(header.names[column]))


def _power_candidates(columns: dict[int, set[str]], role: str, forecast_only: bool) -> list[int]:
    plausible = {i: name for i, name in columns.items() if not name & vocabulary.NOT_WIND_POWER}
    forecasts = [i for i, name in plausible.items() if name & vocabulary.FORECAST]
    others = {i: name for i, name in plausible.items() if i not in forecasts}
    actuals = [i for i, name in others.items() if name & vocabulary.ACTUAL]
    if role == "actual":
        found = actuals or [i for i, name in others.items() if name & vocabulary.POWER]
    elif forecast_only:  # the caller has said what the file is, so a plain "MW" will do
        found = forecasts or [i for i in others if i not in actuals]
    else:
        found = forecasts
    return _prefer(found, lambda i: "wind" in columns[i])


def _prefer(columns: list[int], test: Callable[[int], object]) -> list[int]:
    return [column for column in columns if test(column)] or columns


def _time_columns(header: Header, wanted: str | None) -> dict[str, int]:
    kinds = {i: _time_kind(header, i) for i in range(len(header.names))}
    if wanted is None:
        time = _assemble(header, kinds)
    else:
        names = [wanted] if header.has(wanted) else re.split("[+,]", wanted)
        columns = [header.find(name, "time") for name in names]
        chosen = {i: _time_kind(header, i, named=True) for i in columns}
        # Naming the date or the clock is enough where the other is plain to see.
        rest = {i: kind for i, kind in kinds.items() if kind not in (*chosen.values(), "datetime")}
        time = _assemble(header, chosen, complete=True) or _assemble(header, rest | chosen)
        time = time if set(columns) & set(time.values()) else {}
    if not time:
        raise header.error(
            "no date and time are recognised in the columns",
            f'Set {setting("time")} to their column, or to several, as in "Date + Hour". '
            "Times such as 2024-03-01 14:00 are always understood.",
        )
    return time


def _assemble(header: Header, kinds: dict[int, str], *, complete: bool = False) -> dict[str, int]:
    """The simplest set of columns that gives a time."""

    def pick(*options: str) -> dict[str, int]:
        for kind in options:
            if found := [i for i in kinds if kinds[i] == kind]:
                return {kind: _one_of(header, found)}
        return {}

    def is_incidental(column: int) -> bool:
        return bool(set(words(header.names[column])) & vocabulary.NOT_THE_READINGS_TIME)

    if not all(is_incidental(i) for i, kind in kinds.items() if kind):
        kinds = {i: kind for i, kind in kinds.items() if not is_incidental(i)}
    if whole := pick("datetime", "serial"):
        if "serial" in whole and all(cell.isdigit() for cell in header.cells(whole["serial"])):
            days = all(len(cell) == 5 for cell in header.cells(whole["serial"]))
            return whole | (pick("clock", "period", "hour") if days else {})
        return whole
    date = pick("date") or pick("year") | pick("month") | pick("day")
    if "date" not in date and len(date) < 3:
        return {}
    hour = pick("hour")
    if "hour" in hour and (minute := pick("minute")):
        within_day = pick("clock") or hour | minute
    else:
        within_day = pick("clock", "period", "hour")
    if "period" in within_day and hour:  # the period may count within the hour
        raise header.error(
            "both an hour and a period number are given",
            f'Set {setting("time")} to the columns to use, as in "Date + Period".',
            [hour["hour"], within_day["period"]],
        )
    return date | within_day if within_day or not complete else {}


def _one_of(header: Header, found: list[int]) -> int:
    names = {i: set(words(header.names[i])) for i in found}
    found = _prefer(found, lambda i: not names[i] & vocabulary.END)
    found = _prefer(found, lambda i: names[i] & vocabulary.START)
    found = _prefer(found, lambda i: names[i] & vocabulary.UTC)
    if any(header.cells(i) != header.cells(found[0]) for i in found):
        remedy = f"Set {setting('time')} to one of them."
        raise header.error("more than one column could be the time", remedy, found)
    return found[0]


def _time_kind(header: Header, column: int, *, named: bool = False) -> str:
    """What a column would contribute to the time, going by its cells and, for numbers, its name."""
    cells = header.cells(column)
    counts = Counter(map(stamp_kind, cells))
    if (counts["datetime"] + counts["date"]) * 2 >= max(len(cells), 1):
        # Some exports write midnight after every date and keep the time in the next column.
        return "datetime" if (parse_stamps(cells).parts["clock"] > 0).any() else "date"
    if counts["clock"] * 2 >= max(len(cells), 1):
        return "clock"
    numbers = [cell for cell in cells if is_number(cell)]
    name = set(words(header.names[column]))
    if not numbers or len(numbers) * 2 < len(cells) or vocabulary.unit_in(header.names[column]):
        return ""
    if named or name & (vocabulary.TIME | vocabulary.UTC):
        if all(re.fullmatch(r"(199|20\d)\d{5}(\d\d){0,3}", cell) for cell in numbers):
            return "date" if len(numbers[0]) == 8 else "datetime"
        if all(re.fullmatch(r"([2-7]\d{4}|\d{9,10}|\d{12,13})([.,]\d*)?", n) for n in numbers):
            return "serial"
    parts = [part for part, known in vocabulary.TIME_PARTS.items() if name & known]
    if parts and all(re.fullmatch(r"\d{1,4}([.,]0*)?", cell) for cell in numbers):
        return "hour" if "hour" in parts else parts[-1]
    return "period" if named and all(cell.isdigit() for cell in numbers) else ""
