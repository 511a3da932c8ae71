"""Tables with the hours or the days across their columns, unfolded to one row for each time."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile, groupby, islice, pairwise

from windmesh.base.durations import DAY, HOUR
from windmesh.readings import limits, vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.formats.cells import Row, Rows
from windmesh.readings.formats.header import SAMPLE_ROWS, Header
from windmesh.readings.formats.table import TextTable, cut_short
from windmesh.readings.numbers import is_missing, is_number
from windmesh.readings.source import Source, is_none
from windmesh.readings.times.stamps import parse_stamps, stamp_kind
from windmesh.readings.times.statements import stamp_in
from windmesh.readings.vocabulary import TIME_PARTS, words

_HEADER_ROWS = 40
_FEWEST_HOURS = 23
# The repeated hour of autumn is written 2*, 2X, 3B or "2 DST". East Asia puts "hour" after it.
_NUMBERED = re.compile(
    r"(\D{0,20}?)(\d{1,3})(?!\d) ?(?:[abx*시时時点]|dst|bis)?\W*(?:[kmg]wh?\W*)?"
)
_OF_THE_DAY = TIME_PARTS["hour"] | TIME_PARTS["period"] | {"h", "p", "q", "int", "val", "value"}
_OF_THE_DAY |= (
    vocabulary.START | vocabulary.END | {"mw", "mwh", "kw", "kwh", "settlement", "trading"}
)


def unfold(table: TextTable, source: Source) -> tuple[TextTable, Header] | None:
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
    said = [*_wanted(source), *cells]
    units = {unit for text in said if (unit := vocabulary.unit_in(text)) not in (None, "W")}
    with_unit = f"{value} ({units.pop()})" if len(units) == 1 else value
    first_line, first_rows = min(line for line, _ in sample), [row for _, row in sample]
    header = Header(
        table.name, [*names, with_unit], [*names, value], first_line, first_rows, titles
    )
    form = f"{table.form}, a column for each {across}"
    return replace(table, form=form, rows=rows, ends_mid_line=False), header


def _hours(
    table: TextTable, line: int, cells: list[str], below: list[list[str]]
) -> tuple[str, list[str], Rows] | None:
    """If this row has times of day: what is across the top, the columns' names, and the rows."""
    if len(cells) <= _FEWEST_HOURS or not (found := _labels_of_a_day(cells)):
        return None
    name, labels = found
    keys = _key_columns(cells, labels, below)
    if _has_time_of_day(cells, keys, below):  # then the labels number turbines, and not hours
        return None
    names = [*(" ".join(cells[i].split()) for i in keys), name]
    return "time of day", names, lambda: _rows_of_hours(table, line, cells, keys, labels)


def _rows_of_hours(
    table: TextTable, line: int, header: list[str], keys: list[int], labels: dict[int, str]
) -> Iterator[Row]:
    """For each value below the header's line: its row's keys, its label, and itself."""
    width, count, number, row = 0, 0, line, header
    for number, row in dropwhile(lambda row: row[0] <= line, table.rows()):
        width = max(width, len(row))
        if row == header:
            continue
        if re.search(r"\d", "".join(row[len(header) :])):
            cause = "the row has more cells than the header"
            remedy = "Name every column, and put quotes around numbers that hold the separator."
            raise ReadingsError(cause, remedy, file=table.name, line=number)
        count += len(labels)
        _check_count(count, table)
        own = [row[i] if i < len(row) else "" for i in keys]
        for column, label in labels.items():
            if column < len(row) and not is_missing(row[column]):
                yield number, [*own, label, row[column]]
    if table.ends_mid_line and len(keys) < len(row) < width:
        raise cut_short(table.name, number)


def _check_count(values: int, table: TextTable) -> None:
    if values > limits.MAX_ROWS:
        raise limits.too_large(f"the file has over {limits.MAX_ROWS:,} values", table.name)


def _key_columns(cells: list[str], across: dict[int, str], below: list[list[str]]) -> list[int]:
    """The columns that say what a row is. Numbers after the labels are totals and means."""
    others = [i for i in range(len(cells)) if i not in across]
    numeric = {i for row in below for i in others if i < len(row) and is_number(row[i])}
    return [i for i in others if i < min(across) or (cells[i].strip() and i not in numeric)]


def _has_time_of_day(names: list[str], keys: list[int], below: list[list[str]]) -> bool:
    """Whether the key columns give each row a time of day already."""
    counting = TIME_PARTS["hour"] | TIME_PARTS["period"]
    columns = {i: [row[i] for row in below if i < len(row)] for i in keys}
    dated = [cell for cells in columns.values() for cell in cells if stamp_kind(cell)]
    if not dated:
        return any((counting | TIME_PARTS["minute"]).intersection(words(names[i])) for i in keys)
    if (parse_stamps(dated).parts["clock"] > 0).any():
        return True
    numbered = (columns[i] for i in keys if counting.intersection(words(names[i])))
    return any(len({cell for cell in cells if cell.strip().isdigit()}) > 1 for cells in numbered)


def _labels_of_a_day(cells: list[str]) -> tuple[str, dict[int, str]] | None:
    """A name for the labels' column, and the label of each column that is a time of day."""
    clocks = {i: cell for i, cell in enumerate(cells) if stamp_kind(cell) == "clock"}
    if len(set(clocks.values())) >= _FEWEST_HOURS:
        first, *_, last = clocks
        opening, closing = parse_stamps([clocks[first], clocks[last]]).parts
        if 0 < opening["clock"] <= HOUR and closing["clock"] in (0, DAY) and closing["length"] < 0:
            return "Time ending", clocks | {last: "24:00"}
        return "Time starting" if opening["clock"] == 0 else "Time", clocks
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
    table: TextTable, line: int, cells: list[str], below: list[list[str]]
) -> tuple[str, list[str], Rows] | None:
    """As `_hours`, if this row has dates."""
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
    return "day", [*names, "Day"], lambda: _rows_of_days(table, line, first, hours[-1])


def _rows_of_days(table: TextTable, line: int, keys: int, hour_column: int) -> Iterator[Row]:
    """For each value, day by day: the first `keys` cells of its row, its date, and itself.

    A later row of dates begins a new block, as when each month stands below the last.
    """
    blocks: list[tuple[dict[int, str], list[Row]]] = []
    for number, row in dropwhile(lambda row: row[0] < line, table.rows()):
        if found := _dates_across(row):
            blocks.append((found, []))
        elif len(row) > keys and re.search(r"\d", row[hour_column]):
            blocks[-1][1].append((number, row))
    _check_count(sum(len(days) * len(block) for days, block in blocks), table)
    for days, block in blocks:
        for column, day in days.items():
            for number, row in block:
                if column < len(row) and not is_missing(row[column]):
                    yield number, [*row[:keys], day, row[column]]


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
