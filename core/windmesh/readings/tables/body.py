"""One pass over a table's rows that keeps the wanted columns and checks each row's shape."""

import re
from array import array
from collections import deque
from itertools import dropwhile, islice, takewhile

import numpy as np

from windmesh.readings.errors import NoRowsError, ReadingsError, listed, quoted, setting
from windmesh.readings.layout import Layout
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_number
from windmesh.readings.tables.table import Row, Table, cut_short
from windmesh.readings.times.stamps import stamp_kind

_BLOCK = 512
_ROWS_TO_SHOW_A_HABIT = 20


def read_body(
    table: Table, header: Header, layout: Layout, notes: list[str] | None = None
) -> dict[int, Column]:
    """The columns that the layout uses, for the rows that pass its filter.

    The lines of text below the table are added to `notes`.
    """
    texts: dict[int, list[str]] = {column: [] for column in layout.columns()}
    lines = array("q")
    latest: deque[Row] = deque(maxlen=_ROWS_TO_SHOW_A_HABIT + 1)
    rows = dropwhile(lambda row: row[0] < header.first_line, table.rows())
    while block := list(islice(rows, _BLOCK)):
        latest.extend(block[-_ROWS_TO_SHOW_A_HABIT - 1 :])
        block = _squared(block, table, header, next(iter(layout.time.values())))
        for i, wanted in layout.where.items():
            block = [row for row in block if row[1][i].strip().casefold() in wanted]
        if block:
            lines.extend([line for line, _ in block])
            for column, parts in texts.items():
                parts.append(_joined(block, column))
    if table.ends_mid_line and _is_cut_short([cells for _, cells in latest], layout):
        raise cut_short(table.name, latest[-1][0])
    if notes is not None:
        below = takewhile(lambda row: not any(map(_is_value, row[1])), reversed(latest))
        notes += [" ".join(cells).strip() for _, cells in below if cells != header.own_names]
    if not lines:
        raise NoRowsError(
            "no row passes the filter, and the first rows have other values",
            f"Correct {setting('where')}.",
            file=table.name,
            found=listed(dict.fromkeys(cell for i in layout.where for cell in header.cells(i))),
        )
    numbers = np.array(lines, np.int64)
    return {i: Column(table.name, "\n".join(parts), numbers) for i, parts in texts.items()}


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(stamp_kind(cell))


def _joined(block: list[Row], column: int) -> str:
    text = "\n".join([cells[column] for _, cells in block])
    if text.count("\n") >= len(block):
        return "\n".join([cells[column].replace("\n", " ") for _, cells in block])
    return text


def _squared(block: list[Row], table: Table, header: Header, time_column: int) -> list[Row]:
    """Rows that all have a cell for each column, and that can be trusted to follow the header."""
    width = len(header.names)
    if {len(cells) for _, cells in block} != {width}:
        for line, cells in block:
            if re.search(r"\d", "".join(cells[width:])):
                _check_surplus(table, line, cells, time_column)
        block = [(line, cells + [""] * (width - len(cells))) for line, cells in block]
    if re.search(r"\n[^\d\n]*\n", f"\n{_joined(block, time_column)}\n"):
        names = [name.casefold() for name in header.own_names]
        for line, cells in block:
            if not re.search(r"\d", cells[time_column]):
                _check_repeated_header(table, line, cells, names)
    return block


def _check_surplus(table: Table, line: int, cells: list[str], time_column: int) -> None:
    """A row with numbers beyond the header's last column has probably been split in a number."""
    if not re.match(r"\W*[^\W\d]+\W*($|[^\W\d])", cells[time_column]):  # a note below the table
        raise ReadingsError(
            "the row has more cells than the header",
            "Name every column, and put quotes around numbers that contain the separator.",
            file=table.name,
            line=line,
            found=quoted(table.separator.join(cells)),
        )


def _check_repeated_header(table: Table, line: int, cells: list[str], names: list[str]) -> None:
    """Exports that were joined end to end are fine as long as their columns stay in place."""
    found = [" ".join(cell.split()).casefold() for cell in cells[: len(names)]]
    if found != names and len(set(found) & set(names) - {""}) > 1:
        raise ReadingsError(
            "a second header has other columns than the first",
            "Keep each table in a file of its own, and give their folder as the path.",
            file=table.name,
            line=line,
        )


def _is_cut_short(rows: list[list[str]], layout: Layout) -> bool:
    """Whether a last line with no line break lacks cells or digits that all before it have."""
    *before, last = rows
    if not before or not any(is_number(_cell(before[-1], i)) for i in layout.readings()):
        return False
    opening, usual = (re.sub(r"\d+", "0", cells[0]) for cells in (last, before[-1]))
    if not opening or not usual.startswith(opening):  # a footer
        return False
    if len(last) < min(map(len, before)):
        return len(last) <= max(layout.columns()) + 1
    if len(before) < _ROWS_TO_SHOW_A_HABIT or len(last) - 1 not in layout.readings():
        return False
    habit = {_decimals(cells[-1]) for cells in before}
    return len(habit) == 1 and is_number(last[-1]) and _decimals(last[-1]) < habit.pop()


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)\s*$", cell)) else -1
