"""Decides which columns hold the time, which can check it, and which hold an issue time."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.source import Source, is_file_name, is_none
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_number
from windmesh.readings.times.stamps import ABSENT, parse_stamps, stamp_kind
from windmesh.readings.times.statements import stamp_in, time_words, zone_in

# Column numbers by what each holds: "datetime"; or "serial", a count of days or seconds; or "date"
# or "year", "month" and "day", with "clock", "period", or "hour" and maybe "minute". A "zone" or,
# after an issue time, a "horizon" may come with any of them.
TimeColumns = dict[str, int]

_WHOLE = ("datetime", "serial")
_WITHIN_DAY = ("clock", "period", "hour")


@dataclass(frozen=True)
class Times:
    """others: each tells the time once more. issued: when the row's forecast was made.

    span: the start and the end of the whole export, which some databases repeat on every row.
    """

    main: TimeColumns
    others: list[TimeColumns] = field(default_factory=list)
    issued: TimeColumns = field(default_factory=dict)
    span: list[TimeColumns] = field(default_factory=list)

    def columns(self) -> set[int]:
        sets = (self.main, *self.others, self.issued, *self.span)
        return {i for columns in sets for i in columns.values()}


def find_times(header: Header, source: Source) -> Times:
    kinds = {i: _time_kind(header, i) for i in range(len(header.names))}
    kinds = {i: kind for i, kind in kinds.items() if kind}
    said = {i: set(time_words(name)) for i, name in enumerate(header.names)}
    incidental = {i: k for i, k in kinds.items() if said[i] & vocabulary.NOT_THE_READINGS_TIME}
    issued: TimeColumns = {}
    in_name = is_file_name(source.issued) and not header.has("file")
    if source.issued and not is_none(source.issued) and not in_name:
        issued = _named(header, source.issued, "issued", {}, source)
        incidental |= {i: kind for kind, i in issued.items()}
    plain = {i: kind for i, kind in kinds.items() if i not in incidental}
    span = [{plain.pop(i): i} for i in _span(header, plain)]
    if source.time:
        main = _named(header, source.time, "time", plain, source)
    else:
        main = _assemble(header, plain)
        horizons = [i for i in said if said[i] & vocabulary.HORIZON and _is_lead(header, i)]
        if not main and len(horizons) == 1 and (issued := issued or _assemble(header, incidental)):
            return Times(issued | {"horizon": horizons[0]}, [], issued)
        if not (main := main or _assemble(header, kinds)):
            raise _no_time(header, "time")
    if source.issued is None:
        issued = _issue_time(
            header, {i: k for i, k in incidental.items() if i not in main.values()}
        )
    others = _others(header, main, {i: k for i, k in plain.items() if i not in main.values()})
    zones = [i for i in said if said[i] & vocabulary.ZONE and i not in kinds and header.cells(i)]
    for columns in (main, *others):
        last = max(columns.values())
        # Where each time has a column for its zone, that one follows it.
        own = [i for i in zones if i == last + 1 or len(zones) == 1]
        if own and not any(_states_zone(header, i) for i in columns.values()):
            columns["zone"] = own[0]
    return Times(main, others, issued, span)


def _span(header: Header, kinds: dict[int, str]) -> list[int]:
    """A start and an end that stay the same, while another time moves."""
    whole = [i for i, kind in kinds.items() if kind in (*_WHOLE, "date")]
    if len(whole) < 3:
        return []
    times = {i: {cell for cell in header.cells(i) if cell[0].isdigit()} for i in whole}
    fixed = {stamp_in(header.names[i]): i for i in whole if len(times[i]) == 1}
    if not fixed.keys() >= {"start", "end"} or all(len(found) == 1 for found in times.values()):
        return []
    return [fixed["start"], fixed["end"]]


def _named(
    header: Header, wanted: str, name: str, kinds: dict[int, str], source: Source
) -> TimeColumns:
    names = [wanted] if header.has(wanted) else re.split("[+,]", wanted)
    columns = [header.find(part, name) for part in names]
    chosen = {i: _time_kind(header, i, named=True) for i in columns}
    if len(columns) > 3 and all(chosen[i] == "period" for i in columns[:3]):
        return _by_position(header, columns, chosen, source.date_order)
    # Naming the date or the clock is enough where the other is plain to see.
    rest = {i: kind for i, kind in kinds.items() if kind not in (*chosen.values(), "datetime")}
    time = _assemble(header, chosen, complete=True) or _assemble(header, rest | chosen)
    if not set(columns) & set(time.values()):
        raise _no_time(header, name)
    return time


def _by_position(
    header: Header, columns: list[int], kinds: dict[int, str], order: str | None
) -> TimeColumns:
    """Numbers with no names: three for the date, and then the time of day."""
    if order is None and all(len(cell) == 4 for cell in header.cells(columns[0])):
        order = "ymd"
    if order is None:
        cause = "nothing says which of these columns is the day, and which the month"
        remedy = f"Set {setting('date_order', 'dmy', 'mdy', 'ymd')}."
        raise header.error(cause, remedy, columns[:3])
    names = [{"d": "day", "m": "month", "y": "year"}[letter] for letter in order]
    if kinds[columns[3]] == "clock":
        names.append("clock")
    elif len(columns) > 4:
        names += ["hour", "minute"]
    else:
        names.append("hour" if kinds[columns[3]] == "hour" else "period")
    return dict(zip(names, columns, strict=False))


def _no_time(header: Header, name: str) -> Exception:
    return header.error(
        "no date and time are recognised in the columns",
        f'Set {setting(name)} to their column, or to several, as in "Date + Hour". '
        "Times such as 2024-03-01 14:00 are always understood.",
    )


def _issue_time(header: Header, kinds: dict[int, str]) -> TimeColumns:
    """When a row was changed or fetched stands in only if nothing says when it was issued."""
    found = _prefer([*kinds], lambda i: {*time_words(header.names[i])} & vocabulary.ISSUED)
    if whole := [i for i in found if kinds[i] in _WHOLE]:
        found = _prefer(whole, lambda i: _states_zone(header, i))[:1]
    return _assemble(header, {i: kind for kind, i in {kinds[i]: i for i in found}.items()})


def _others(header: Header, main: TimeColumns, kinds: dict[int, str]) -> list[TimeColumns]:
    others = [{kind: i} for i, kind in kinds.items() if kind in _WHOLE]
    own = {kind: i for kind, i in main.items() if kind in ("date", "year", "month", "day")}
    dates = [{"date": i} for i, kind in kinds.items() if kind == "date"]
    for i, kind in kinds.items():
        if kind in _WITHIN_DAY and (own or dates) and "minute" not in kinds.values():
            others.append((dates[0] if dates else own) | {kind: i})
    return others[:3]


def _assemble(header: Header, kinds: dict[int, str], *, complete: bool = False) -> TimeColumns:
    """The simplest set of columns that gives a time."""

    def pick(*options: str) -> TimeColumns:
        for kind in options:
            if found := [i for i in kinds if kinds[i] == kind]:
                return {kind: _one_of(header, found)}
        return {}

    if found := [i for i in kinds if kinds[i] in _WHOLE]:
        column = _one_of(header, _prefer(found, lambda i: kinds[i] == "datetime"))
        cells = header.cells(column)
        in_days = kinds[column] == "serial" and all(c.isdigit() and len(c) == 5 for c in cells)
        return {kinds[column]: column} | (pick(*_WITHIN_DAY) if in_days else {})
    date = pick("date") or pick("year") | pick("month") | pick("day")
    if "date" not in date and len(date) < 3:
        return {}
    hour = pick("hour")
    if "hour" in hour and (minute := pick("minute")):
        within_day = pick("clock") or hour | minute
    else:
        within_day = pick(*_WITHIN_DAY)
    if "period" in within_day and hour:  # the period may count within the hour
        raise header.error(
            "both an hour and a period number are given",
            f'Set {setting("time")} to the columns to use, as in "Date + Period".',
            [hour["hour"], within_day["period"]],
        )
    return date | within_day if within_day or not complete else {}


def _one_of(header: Header, found: list[int]) -> int:
    """A column that states its zone can't be shifted by a wrong setting, so it comes first."""
    found = _prefer(found, lambda i: {*time_words(header.names[i])} & vocabulary.VALID)
    found = _prefer(found, lambda i: _states_zone(header, i))
    found = _prefer(found, lambda i: stamp_in(header.names[i]) != "end")
    found = _prefer(found, lambda i: stamp_in(header.names[i]) == "start")
    found = _prefer(found, lambda i: zone_in(header.names[i])[0] == "UTC")
    if any(header.cells(i) != header.cells(found[0]) for i in found):
        remedy = (
            f"Set {setting('time')} to one of them, and {setting('stamp', 'end')} if that one "
            "marks the end of each interval."
        )
        raise header.error("more than one column could be the time", remedy, found)
    return found[0]


def _prefer(columns: list[int], test: Callable[[int], object]) -> list[int]:
    return [column for column in columns if test(column)] or columns


def _states_zone(header: Header, column: int) -> bool:
    cells = header.cells(column)
    in_cells = bool(cells) and (parse_stamps(cells).parts["offset"] != ABSENT).any()
    return bool(in_cells or zone_in(header.names[column])[0])


def _is_lead(header: Header, column: int) -> bool:
    """Unlike "Hour-ahead forecast (MW)", which has the same words."""
    name = header.names[column]
    said = set(time_words(name))
    is_power = vocabulary.unit_in(name) or said & vocabulary.POWER or {"ahead", "forecast"} <= said
    return not is_power and all(map(is_number, header.cells(column)))


def _time_kind(header: Header, column: int, *, named: bool = False) -> str:
    """What a column would contribute to the time, going by its cells and, for numbers, its name."""
    cells = header.cells(column)
    counts = Counter(map(stamp_kind, cells))
    name = set(time_words(header.names[column]))
    if (counts["datetime"] + counts["date"]) * 2 >= max(len(cells), 1):
        # Some exports write midnight after every date and keep the time in the next column.
        timed = (parse_stamps(cells).parts["clock"] > 0).any()
        return "datetime" if timed or _is_one_moment(header, column, counts) else "date"
    if counts["clock"] * 2 >= max(len(cells), 1):
        return "clock"
    if vocabulary.unit_in(header.names[column]):
        return ""
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or len(numbers) * 2 < len(cells):
        return ""
    if named or name & (vocabulary.TIME | vocabulary.UTC | vocabulary.ISSUED):
        if _mostly(r"(199|20\d)\d{5}(\d\d){0,3}", numbers):
            return "date" if len(numbers[0]) == 8 else "datetime"
        if _mostly(r"([2-7]\d{4}|\d{9,10}|\d{12,13}|\d{15,16}|\d{18,19})([.,]\d*)?", numbers):
            return "serial"
    parts = [part for part, known in vocabulary.TIME_PARTS.items() if name & known]
    if name & (vocabulary.HORIZON | vocabulary.ZONE) and not named:
        return ""
    if parts and all(re.fullmatch(r"\d{1,4}([.,]0*)?", cell) for cell in numbers):
        return "hour" if "hour" in parts else parts[-1]
    return "period" if named and all(cell.isdigit() for cell in numbers) else ""


def _mostly(pattern: str, cells: list[str]) -> bool:
    """The last two may be a footer's count of rows and a total."""
    return all(re.fullmatch(pattern, cell) for cell in cells[:-2] or cells[:1])


def _is_one_moment(header: Header, column: int, counts: Counter[str]) -> bool:
    """The first rows of a table of many turbines or runs may all be at one midnight."""
    cells = header.cells(column)
    others = [i for i in range(len(header.names)) if i != column]
    within_day = vocabulary.TIME_PARTS["hour"] | vocabulary.TIME_PARTS["period"]
    has_clock = any(
        within_day & {*time_words(header.names[i])}
        or any(stamp_kind(cell) == "clock" for cell in header.cells(i)[:3])
        for i in others
    )
    return not counts["date"] and len(set(cells)) == 1 and not has_clock
