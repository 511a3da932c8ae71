"""Tables with the hours or the days across their columns, unfolded to one row for each time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import dropwhile, groupby, islice, pairwise

from windmesh.base.durations import DAY, HOUR
from windmesh.readings import limits, vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.source import Source, is_none
from windmesh.readings.tables.header import SAMPLE_ROWS, Header
from windmesh.readings.tables.numbers import is_missing, is_number
from windmesh.readings.tables.table import Row, Table, cut_short
from windmesh.readings.times.stamps import parse_stamps, stamp_kind
from windmesh.readings.times.statements import stamp_in
from windmesh.readings.vocabulary import TIME_PARTS, words

_HEADER_ROWS = 40
_FEWEST_HOURS = 23
# The repeated hour of autumn is written 2*, 2X, 3B or "2 DST".
_NUMBERED = re.compile(r"(\D{0,20}?)(\d{1,3})(?!\d) ?(?:[abx*]|dst|bis)?\W*(?:[kmg]wh?\W*)?")
_OF_THE_DAY = TIME_PARTS["hour"] | TIME_PARTS["period"] | {"h", "p", "q", "int", "val", "value"}
_OF_THE_DAY |= (
    vocabulary.START | vocabulary.END | {"mw", "mwh", "kw", "kwh", "settlement", "trading"}
)

Rows = Callable[[], Iterator[Row]]


def unfold(table: Table, source: Source) -> tuple[Table, Header] | None:
    """The table as it would be with a column for the time and one for the value, if it isn't so."""
    top = list(islice(table.rows(), _HEADER_ROWS))
    for i, (line, cells) in enumerate(top):
        below = [row for _, row in top[i + 1 :]]
        if found := _hours(table, line, cells, below) or _days(table, line, cells, below):
            across, names, rows = found
            break
    else:
        return None
    titles = [" ".join(row).strip() for _, row in top[:i]]
    if not (sample := list(islice(rows(), SAMPLE_ROWS))):
        return None
    keys = [cell for _, row in sample for cell in row[:-2]]
    value = _value_name(names, titles, set(keys), source, table.name, across)
    said = [*_wanted(source), *cells, *(re.sub(r"\d ?\w+", "", title) for title in titles)]
    units = {unit for text in said if (unit := vocabulary.unit_in(text)) not in (None, "W")}
    with_unit = f"{value} ({units.pop()})" if len(units) == 1 else value
    first_line, first_rows = min(line for line, _ in sample), [row for _, row in sample]
    header = Header(
        table.name, [*names, with_unit], [*names, value], first_line, first_rows, titles
    )
    form = f"{table.form}, a column for each {across}"
    return replace(table, form=form, rows=rows, ends_mid_line=False), header


def _hours(
    table: Table, line: int, cells: list[str], below: list[list[str]]
) -> tuple[str, list[str], Rows] | None:
    if len(cells) <= _FEWEST_HOURS or not (found := _labels_of_a_day(cells)):
        return None
    name, labels = found
    keys = _key_columns(cells, labels, below)
    dated = [row[i] for row in below for i in keys if i < len(row) and stamp_kind(row[i])]
    named = {part for part, known in TIME_PARTS.items() for i in keys if known & {*words(cells[i])}}
    # Rows that have a time of day stand under numbered turbines, not under hours.
    if named & {"hour", "period", "minute"} and not dated:
        return None
    if dated and (parse_stamps(dated).parts["clock"] > 0).any():
        return None
    if _counts_hours(cells, keys, below):
        return None

    def rows() -> Iterator[Row]:
        width, count, last = 0, 0, (line, cells)
        for last in dropwhile(lambda row: row[0] <= line, table.rows()):
            number, row = last
            width = max(width, len(row))
            if row == cells:
                continue
            if re.search(r"\d", "".join(row[len(cells) :])):
                cause = "the row has more cells than the header"
                remedy = "Name every column, and put quotes around numbers that hold the separator."
                raise ReadingsError(cause, remedy, file=table.name, line=number)
            if (count := count + len(labels)) > limits.MAX_ROWS:
                raise limits.too_large(f"the file has over {limits.MAX_ROWS:,} values", table.name)
            own = [row[i] if i < len(row) else "" for i in keys]
            for column, label in labels.items():
                if column < len(row) and not is_missing(row[column]):
                    yield number, [*own, label, row[column]]
        if table.ends_mid_line and len(keys) < len(last[1]) < width:
            raise cut_short(table.name, last[0])

    return "time of day", [*(" ".join(cells[i].split()) for i in keys), name], rows


def _key_columns(cells: list[str], across: dict[int, str], below: list[list[str]]) -> list[int]:
    """The columns that say what a row is. Numbers after the labels are totals and means."""
    others = [i for i in range(len(cells)) if i not in across]
    numeric = {i for row in below for i in others if i < len(row) and is_number(row[i])}
    return [i for i in others if i < min(across) or (cells[i].strip() and i not in numeric)]


def _counts_hours(names: list[str], keys: list[int], below: list[list[str]]) -> bool:
    """Whether a column before the labels numbers the hours or periods already."""
    counting = TIME_PARTS["hour"] | TIME_PARTS["period"]
    return any(
        counting & {*words(names[i])}
        and len({row[i] for row in below if i < len(row) and row[i].strip().isdigit()}) > 1
        for i in keys
    )


def _labels_of_a_day(cells: list[str]) -> tuple[str, dict[int, str]] | None:
    """A name for the labels' column, and the label of each column that is a time of day."""
    clocks = {i: cell for i, cell in enumerate(cells) if stamp_kind(cell) == "clock"}
    if len(set(clocks.values())) >= _FEWEST_HOURS:
        first, *_, last = clocks
        opening, closing = parse_stamps([clocks[first], clocks[last]]).parts
        if 0 < opening["clock"] <= HOUR and closing["clock"] in (0, DAY) and closing["length"] < 0:
            return "Time ending", clocks | {last: "24:00"}
        return "Time", clocks
    matches = {
        i: m for i, cell in enumerate(cells) if (m := _NUMBERED.fullmatch(cell.strip().lower()))
    }
    for prefix, group in groupby(matches, lambda i: tuple(words(matches[i][1]))):
        numbers = {i: int(matches[i][2]) for i in group}
        distinct = sorted(set(numbers.values()))
        counts_on = distinct[0] <= 1 and all(b - a <= 2 for a, b in pairwise(distinct))
        if len(distinct) >= _FEWEST_HOURS and counts_on and set(prefix) <= _OF_THE_DAY:
            # The labels settle what a day that is only partly filled in would leave open.
            ends = stamp_in(" ".join(prefix)) or ("end" if distinct[0] else "start")
            minutes = min((30, 15, 10, 5), key=lambda m: abs(m * len(distinct) - 24 * 60))
            name = f"Hour {ends}" if distinct[-1] <= 25 else f"Period of {minutes} min"
            return name, {i: str(number) for i, number in numbers.items()}
    return None


def _days(
    table: Table, line: int, cells: list[str], below: list[list[str]]
) -> tuple[str, list[str], Rows] | None:
    if not (dates := _dates_across(cells)) or any(map(_has_date, below[:3])):
        return None
    first = min(dates)
    # A row of weekdays may follow several dates. One date above a header is a title.
    body = [row for row in below[:8] if any(map(is_number, row[first : max(dates) + 1]))]
    if len(body) < 3 or (len(dates) == 1 and body[0] is not below[0]):
        return None
    names = [" ".join(cell.split()) for cell in cells[:first]]
    hours = [i for i in range(first) if _runs_through_a_day([row[i].strip() for row in body])]
    if not hours:
        return None
    said = set(words(names[hours[-1]]))
    if not said & (TIME_PARTS["hour"] | TIME_PARTS["period"]) and body[0][hours[-1]].isdigit():
        names[hours[-1]] = "Hour" if len(below) < _HEADER_ROWS - 10 else "Period"

    def rows() -> Iterator[Row]:
        blocks: list[tuple[dict[int, str], list[Row]]] = []
        for number, row in dropwhile(lambda row: row[0] < line, table.rows()):
            if found := _dates_across(row):
                blocks.append((found, []))
            elif len(row) > first and re.search(r"\d", row[hours[-1]]):
                blocks[-1][1].append((number, row))
        if sum(len(days) * len(block) for days, block in blocks) > limits.MAX_ROWS:
            raise limits.too_large(f"the file has over {limits.MAX_ROWS:,} values", table.name)
        for days, block in blocks:
            for column, day in days.items():
                for number, row in block:
                    if column < len(row) and not is_missing(row[column]):
                        yield number, [*row[:first], day, row[column]]

    return "day", [*names, "Day"], rows


def _has_date(cells: list[str]) -> bool:
    return any(stamp_kind(cell).startswith("date") for cell in cells)


def _dates_across(cells: list[str]) -> dict[int, str]:
    """Different dates side by side, after a column for the hour and before no number."""
    dates = {i: cell for i, cell in enumerate(cells) if stamp_kind(cell).startswith("date")}
    if not dates or not min(dates) or len(set(dates.values())) <= max(dates) - min(dates):
        return {}
    has_number = any(is_number(cell) for i, cell in enumerate(cells) if i not in dates)
    if has_number or (parse_stamps([*dates.values()]).parts["clock"] > 0).any():
        return {}
    return dates


def _runs_through_a_day(cells: list[str]) -> bool:
    different = len(set(cells)) > 2
    return different and all(c.isdigit() or stamp_kind(c) == "clock" for c in cells)


def _wanted(source: Source) -> list[str]:
    return [value for values in source.filters().values() for value in values]


def _roles(text: str) -> set[str]:
    said = set(words(text))
    roles = {"forecast"} if said & vocabulary.FORECAST else set()
    is_actual = said & vocabulary.ACTUAL or (said & vocabulary.POWER and not roles)
    return roles | {"actual"} if is_actual else roles


def _value_name(
    names: list[str], titles: list[str], keys: set[str], source: Source, file: str, across: str
) -> str:
    """The values have no header, so a setting, a title or their rows must say what they are."""
    taken = [words(name) for name in names]
    for given in (source.actual, source.forecast):
        if given and not is_none(given) and words(given) not in taken:
            return given
    if (source.actual is None) != (source.forecast is None):
        return "forecast" if source.forecast is None else "actual"
    for texts in ([" ".join(_wanted(source))], [" ".join(titles)], keys):
        if len(roles := set().union(*map(_roles, texts))) == 1:
            return roles.pop()
    raise ReadingsError(
        f"the table has a column for each {across}, and doesn't say which series it holds",
        f'Set {setting("actual")} or {setting("forecast")} to "value". If its rows are of several '
        f"kinds, pick one with {setting('where')}.",
        file=file,
    )
