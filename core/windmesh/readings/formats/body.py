"""One pass over a table's rows that keeps the wanted columns and checks each row's shape."""

import re
from array import array
from collections import deque
from itertools import compress, dropwhile, islice, takewhile
from operator import itemgetter

import numpy as np

from windmesh.readings.column import Column
from windmesh.readings.errors import NoRowsError, ReadingsError, listed, quoted, setting
from windmesh.readings.formats.cells import Row
from windmesh.readings.formats.header import Header
from windmesh.readings.formats.table import TextTable, cut_short
from windmesh.readings.numbers import is_number
from windmesh.readings.times.stamps import stamp_kind

_BLOCK = 512
_ROWS_TO_SHOW_A_HABIT = 20


def read_body(
    table: TextTable,
    header: Header,
    columns: list[int],
    where: dict[int, set[str]],
    time_column: int,
    readings: list[int],
) -> tuple[dict[int, Column], list[str]]:
    """These columns, for the rows that pass the filter, and the lines of text below the table.

    where: the texts, case-folded, of which a row must have one in each of those columns.
    time_column, readings: among `columns`. They tell a row of data from a note or a cut line.
    """
    texts: dict[int, list[str]] = {column: [] for column in columns}
    lines = array("q")
    latest: deque[Row] = deque(maxlen=_ROWS_TO_SHOW_A_HABIT + 1)
    rows = dropwhile(lambda row: row[0] < header.first_line, table.rows())
    while block := list(islice(rows, _BLOCK)):
        latest.extend(block[-_ROWS_TO_SHOW_A_HABIT - 1 :])
        own_lines, cells = _squared(block, table, header, time_column)
        for i, wanted in where.items():
            passes = [row[i].strip().casefold() in wanted for row in cells]
            own_lines, cells = [*compress(own_lines, passes)], [*compress(cells, passes)]
        if cells:
            lines.fromlist(own_lines)
            for column, parts in texts.items():
                parts.append(_joined(cells, column))
    if table.ends_mid_line and _is_cut_short([cells for _, cells in latest], columns, readings):
        raise cut_short(table.name, latest[-1][0])
    if not lines:
        raise NoRowsError(
            "no row passes the filter, and the first rows have other values",
            f"Correct {setting('where')}.",
            file=table.name,
            found=listed(dict.fromkeys(cell for i in where for cell in header.cells(i))),
        )
    below = takewhile(lambda row: not any(map(_is_value, row[1])), reversed(latest))
    notes = [" ".join(cells).strip() for _, cells in below if cells != header.own_names]
    numbers = np.array(lines, np.int64)
    return {i: Column(table.name, "\n".join(parts), numbers) for i, parts in texts.items()}, notes


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(stamp_kind(cell))


def _joined(rows: list[list[str]], column: int) -> str:
    text = "\n".join(map(itemgetter(column), rows))
    if text.count("\n") >= len(rows):
        return "\n".join([cells[column].replace("\n", " ") for cells in rows])
    return text


def _squared(
    block: list[Row], table: TextTable, header: Header, time_column: int
) -> tuple[list[int], list[list[str]]]:
    """The lines and the rows, which all have a cell for each column and follow the header."""
    width, rows = len(header.names), [*map(itemgetter(1), block)]
    lines = [*map(itemgetter(0), block)]
    if set(map(len, rows)) != {width}:
        rows = [cells + [""] * (width - len(cells)) for cells in rows]
        for line, cells in zip(lines, rows, strict=True):
            if re.search(r"\d", "".join(cells[width:])):
                _check_surplus(table, line, cells, time_column)
    if re.search(r"\n[^\d\n]*\n", f"\n{_joined(rows, time_column)}\n"):
        names = [name.casefold() for name in header.own_names]
        for line, cells in zip(lines, rows, strict=True):
            if not re.search(r"\d", cells[time_column]):
                _check_repeated_header(table, line, cells, names)
    return lines, rows


def _check_surplus(table: TextTable, line: int, cells: list[str], time_column: int) -> None:
    """A row with numbers beyond the header's last column has probably been split in a number."""
    if not re.match(r"\W*[^\W\d]+\W*($|[^\W\d])", cells[time_column]):  # a note below the table
        raise ReadingsError(
            "the row has more cells than the header",
            "Name every column, and put quotes around numbers that contain the separator.",
            file=table.name,
            line=line,
            found=quoted(table.separator.join(cells)),
        )


def _check_repeated_header(table: TextTable, line: int, cells: list[str], names: list[str]) -> None:
    """Exports that were joined end to end are fine as long as their columns stay in place."""
    found = [" ".join(cell.split()).casefold() for cell in cells[: len(names)]]
    if found != names and len(set(found) & set(names) - {""}) > 1:
        raise ReadingsError(
            "a second header has other columns than the first",
            "Keep each table in a file of its own, and give their folder as the path.",
            file=table.name,
            line=line,
        )


def _is_cut_short(rows: list[list[str]], columns: list[int], readings: list[int]) -> bool:
    """Whether a last line with no line break lacks cells or digits that all before it have."""
    *before, last = rows
    if not before or not any(is_number(_cell(before[-1], i)) for i in readings):
        return False
    opening, usual = (re.sub(r"\d+", "0", cells[0]) for cells in (last, before[-1]))
    if not opening or not usual.startswith(opening):  # a footer
        return False
    if len(last) < min(map(len, before)):
        return len(last) <= max(columns) + 1
    if len(before) < _ROWS_TO_SHOW_A_HABIT or len(last) - 1 not in readings:
        return False
    habit = {_decimals(cells[-1]) for cells in before}
    return len(habit) == 1 and is_number(last[-1]) and _decimals(last[-1]) < habit.pop()


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)\s*$", cell)) else -1
