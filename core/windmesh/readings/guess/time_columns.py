"""Which columns hold a row's time, the end of its interval, and its forecast's issue time."""

import re
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass

from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.formats.header import Header
from windmesh.readings.numbers import is_number
from windmesh.readings.source import Source, is_file_name, is_none
from windmesh.readings.times.clock import without_letter
from windmesh.readings.times.stamps import ABSENT, HOUR_RANGE, parse_stamps, stamp_kind
from windmesh.readings.times.statements import SOME_ZONE, stamp_in, time_words, zone_in

# Column numbers by what each holds: "datetime"; or "serial", a count of days or seconds; or "date"
# or "year", "month" and "day", with "clock", "period", or "hour" and maybe "minute". A "zone" or,
# after an issue time, a "horizon" may come with any of them.
TimeColumns = dict[str, int]
# The other way round: what each column could add to a time.
_Kinds = dict[int, str]

_WHOLE = ("datetime", "serial")
_WITHIN_DAY = ("clock", "period", "hour")


@dataclass(frozen=True)
class Times:
    """The columns of each time that a row has. All but `main` may be empty.

    end: of the row's interval, if `main` is its start. issued: when its forecast was made.
    """

    main: TimeColumns
    end: TimeColumns
    issued: TimeColumns

    def columns(self) -> set[int]:
        return {*self.main.values(), *self.end.values(), *self.issued.values()}


def find_times(header: Header, source: Source) -> Times:
    kinds = {i: kind for i in range(len(header.names)) if (kind := _time_kind(header, i))}
    incidental = {i: kinds[i] for i in kinds if _says(header, i, vocabulary.NOT_THE_READINGS_TIME)}
    issued = _named_issue(header, source)
    incidental |= {i: kind for kind, i in issued.items()}
    plain = _without(kinds, incidental)
    if source.time:
        main = _named(header, source.time, "time", plain, source)
    elif main := _assemble(header, plain):
        _check_no_rival(header, main, plain, source)
    elif (lead := _lead_column(header)) and (made := issued or _assemble(header, incidental)):
        return Times(made | lead, {}, made)
    elif not (main := _assemble(header, kinds)):
        raise _no_time(header, "time", kinds)
    if source.issued is None:
        issued = _issue_time(header, _without(incidental, main.values()))
    end = _end(header, main, _without(plain, main.values()))
    zones = [i for i in range(len(header.names)) if i not in kinds and _is_zone(header, i)]
    return Times(_with_zone(header, main, zones), _with_zone(header, end, zones), issued)


def _without(kinds: _Kinds, taken: Container[int]) -> _Kinds:
    return {i: kind for i, kind in kinds.items() if i not in taken}


def _says(header: Header, column: int, known: frozenset[str]) -> bool:
    return not known.isdisjoint(time_words(header.names[column]))


def _named_issue(header: Header, source: Source) -> TimeColumns:
    in_name = is_file_name(source.issued) and not header.has("file")
    if not source.issued or is_none(source.issued) or in_name:
        return {}
    return _named(header, source.issued, "issued", {}, source)


def _named(header: Header, wanted: str, name: str, kinds: _Kinds, source: Source) -> TimeColumns:
    names = [wanted] if header.has(wanted) else re.split("[+,]", wanted)
    columns = [header.find(part, name) for part in names]
    chosen = {i: _time_kind(header, i, named=True) for i in columns}
    if len(columns) > 3 and all(chosen[i] == "period" for i in columns[:3]):
        return _by_position(header, columns, chosen, source.date_order)
    # Naming the date or the clock is enough where the other is plain to see.
    rest = {i: kind for i, kind in kinds.items() if kind not in (*chosen.values(), "datetime")}
    time = _assemble(header, chosen, complete=True) or _assemble(header, rest | chosen)
    if not set(columns) & set(time.values()):
        raise _no_time(header, name, chosen)
    return time


def _by_position(
    header: Header, columns: list[int], kinds: _Kinds, order: str | None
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


def _no_time(header: Header, name: str, kinds: _Kinds) -> ReadingsError:
    if "clock" in kinds.values():
        remedy = (
            "Each row needs its date, and a date in a title is not used. Add a column for it, or "
            f"if there is one, give its spelling in {setting('time_format')}."
        )
        return header.error("the rows have times of day, and no column has a date", remedy)
    return header.error(
        "no date and time are recognised in the columns",
        f'Set {setting(name)} to their column, or to several, as in "Date + Hour". For an unusual '
        f'spelling, set {setting("time_format")} to a pattern such as "%d/%m/%Y %Hh%M".',
    )


def _check_no_rival(header: Header, main: TimeColumns, kinds: _Kinds, source: Source) -> None:
    """Stop where other columns show that the one chosen may be on another clock or date."""
    remedy = (
        f'Set {setting("time")} to the columns of one time, as in "Date + Period", and '
        f"{setting('timezone')} to its zone."
    )
    dates, clocks = ([i for i in kinds if kinds[i] == kind] for kind in ("date", "clock"))
    if "clock" in main and len({zone_in(header.names[i]) for i in clocks}) > max(len(dates), 1):
        raise header.error("times of day in different zones share one date", remedy, clocks)
    # Markets number their periods in local time, and put UTC beside them with no label.
    column, *more = main.values()
    periods = [i for i in kinds if kinds[i] == "period"]
    is_local = source.timezone and source.timezone.upper() != "UTC"
    if dates and periods and is_local and not more and not _states_zone(header, column):
        cause = "a date with a period number and another time may be in different zones"
        raise header.error(cause, remedy, [*dates, *periods, column])


def _issue_time(header: Header, kinds: _Kinds) -> TimeColumns:
    """When a row was changed or fetched stands in only if nothing says when it was issued."""
    found = _prefer([*kinds], lambda i: _says(header, i, vocabulary.ISSUED))
    if whole := [i for i in found if kinds[i] in _WHOLE]:
        found = _prefer(whole, lambda i: _states_zone(header, i))[:1]
    return _assemble(header, {i: kind for kind, i in {kinds[i]: i for i in found}.items()})


def _end(header: Header, main: TimeColumns, kinds: _Kinds) -> TimeColumns:
    """The columns that are called an end, beside those that are called a start, in one zone."""
    kind, start = list(main.items())[-1]
    if stamp_in(header.names[start]) != "start" or kind not in (*_WHOLE, "clock"):
        return {}
    zone = zone_in(header.names[start])
    ends = [i for i in kinds if stamp_in(header.names[i]) == "end"]
    ends = [i for i in ends if zone_in(header.names[i]) == zone]
    own = [i for i in ends if kinds[i] == kind]
    # The end of the whole export stays the same from row to row.
    if len(own) != 1 or 2 * len(set(header.cells(own[0]))) < len(set(header.cells(start))):
        return {}
    return main | {kinds[i]: i for i in ends if kinds[i] in main}


def _is_zone(header: Header, column: int) -> bool:
    return _says(header, column, vocabulary.ZONE) and bool(header.cells(column))


def _with_zone(header: Header, time: TimeColumns, zones: list[int]) -> TimeColumns:
    """Where each time has a column for its zone, that one follows it."""
    own = [i for i in zones if time and (i == max(time.values()) + 1 or len(zones) == 1)]
    if not own or any(_states_zone(header, i) for i in time.values()):
        return time
    return time | {"zone": own[0]}


def _lead_column(header: Header) -> TimeColumns:
    def is_lead(column: int) -> bool:
        # "Hour-ahead forecast (MW)" has the same words.
        name = header.names[column]
        said = set(time_words(name))
        if vocabulary.unit_in(name) or said & vocabulary.POWER or {"ahead", "forecast"} <= said:
            return False
        return bool(said & vocabulary.HORIZON) and all(map(is_number, header.cells(column)))

    found = [*filter(is_lead, range(len(header.names)))]
    return {"horizon": found[0]} if len(found) == 1 else {}


def _assemble(header: Header, kinds: _Kinds, *, complete: bool = False) -> TimeColumns:
    """The simplest set of columns that gives a time. Unless `complete`, a date alone will do."""

    def pick(*options: str) -> TimeColumns:
        for kind in options:
            if found := [i for i in kinds if kinds[i] == kind]:
                return {kind: _one_of(header, found)}
        return {}

    if whole := pick(*_WHOLE):
        cells = header.cells(whole.get("serial", 0))
        in_days = "serial" in whole and all(cell.isdigit() and len(cell) == 5 for cell in cells)
        return whole | pick(*_WITHIN_DAY) if in_days else whole
    date = pick("date") or pick("year") | pick("month") | pick("day")
    if "date" not in date and len(date) < 3:
        return {}
    hour = pick("hour")
    if hour and (minute := pick("minute")):
        return date | (pick("clock") or hour | minute)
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
    if len(found) == 1:
        return found[0]
    found = _prefer(found, lambda i: _says(header, i, vocabulary.VALID))
    # Some exports repeat their own start and stop on every row.
    found = _prefer(found, lambda i: len({c for c in header.cells(i) if c[0].isdigit()}) > 1)
    # "Forecast time" may be when it was made, or what it is for.
    if len({_says(header, i, vocabulary.FORECAST) for i in found}) == 1:
        found = _prefer(found, lambda i: _states_zone(header, i))
        found = _prefer(found, lambda i: stamp_in(header.names[i]) != "end")
        found = _prefer(found, lambda i: stamp_in(header.names[i]) == "start")
        found = _prefer(found, lambda i: zone_in(header.names[i]) == "UTC")
    if any(header.cells(i) != header.cells(found[0]) for i in found):
        remedy = (
            f"Set {setting('time')} to one of them, and {setting('issued')} to any that says when "
            "a forecast was made."
        )
        raise header.error("more than one column could be the time", remedy, found)
    return found[0]


def _prefer(columns: list[int], test: Callable[[int], object]) -> list[int]:
    return [column for column in columns if test(column)] or columns


def _states_zone(header: Header, column: int) -> bool:
    cells = header.cells(column)[:5]
    in_cells = bool(cells) and (parse_stamps(cells).parts["offset"] != ABSENT).any()
    return bool(in_cells) or zone_in(header.names[column]) not in (None, SOME_ZONE)


def _time_kind(header: Header, column: int, *, named: bool = False) -> str:
    """What a column would contribute to the time, going by its cells and, for numbers, its name."""
    cells = header.cells(column)
    counts, half = Counter(map(stamp_kind, cells)), max(len(cells), 1) / 2
    if counts["datetime"] + counts["date"] >= half:
        # Some exports write midnight after every date and keep the time in the next column.
        timed = (parse_stamps(cells).parts["clock"] > 0).any()
        is_one_moment = not counts["date"] and len(set(cells)) == 1
        return "datetime" if timed or (is_one_moment and not header.has_time_of_day) else "date"
    if counts["clock"] >= half:
        return "clock"
    if vocabulary.unit_in(header.names[column]):
        return ""
    if sum(bool(HOUR_RANGE.match(cell)) for cell in cells) >= half:
        return "clock" if named or _says(header, column, vocabulary.HOURS) else ""
    numbers = [cell for cell in cells if is_number(without_letter(cell))]
    if len(numbers) < half:
        return ""
    return _kind_of_numbers(numbers, set(time_words(header.names[column])), named)


def _kind_of_numbers(numbers: list[str], name: set[str], named: bool) -> str:
    if named or name & (vocabulary.TIME | vocabulary.UTC | vocabulary.ISSUED):
        if _mostly(r"(199|20\d)\d{5}(\d\d){0,3}", numbers):
            return "date" if len(numbers[0]) == 8 else "datetime"
        if _mostly(r"([2-7]\d{4}|\d{9,10}|\d{12,13}|\d{15,16}|\d{18,19})([.,]\d*)?", numbers):
            return "serial"
    if name & (vocabulary.HORIZON | vocabulary.ZONE) and not named:
        return ""
    parts = [part for part, known in vocabulary.TIME_PARTS.items() if name & known]
    if parts and all(re.fullmatch(r"\d{1,4}([.,]0*)?", without_letter(n)) for n in numbers):
        return "hour" if "hour" in parts else parts[-1]
    return "period" if named and all(cell.isdigit() for cell in numbers) else ""


def _mostly(pattern: str, cells: list[str]) -> bool:
    """The last two may be a footer's count of rows and a total."""
    return all(re.fullmatch(pattern, cell) for cell in cells[:-2] or cells[:1])
