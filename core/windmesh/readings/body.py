"""One pass over a table's rows that keeps the wanted columns and checks each row's shape."""

import re
from array import array
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from windmesh.readings.column import Column
from windmesh.readings.errors import NoRowsError, ReadingsError, listed, quoted, setting
from windmesh.readings.header import Header
from windmesh.readings.layout import Layout
from windmesh.readings.numbers import is_number
from windmesh.readings.table import Row, Table, cut_short

_BLOCK = 512
_ROWS_TO_SHOW_A_HABIT = 20


def read_body(table: Table, header: Header, layout: Layout) -> dict[int, Column]:
    """The columns that the layout uses, for the rows that pass its filter."""
    blocks: dict[int, list[str]] = {column: [] for column in layout.columns()}
    lines = array("q")
    rows = _kept_rows(table, header, layout)
    while block := list(islice(rows, _BLOCK)):
        lines.extend([line for line, _ in block])
        for column, texts in blocks.items():
            texts.append("\n".join([cells[column].replace("\n", " ") for _, cells in block]))
    numbers = np.array(lines, np.int64)
    return {i: Column(table.name, "\n".join(texts), numbers) for i, texts in blocks.items()}


def _kept_rows(table: Table, header: Header, layout: Layout) -> Iterator[Row]:
    width = len(header.names)
    where = [(column, wanted.strip().casefold()) for column, wanted in layout.where.items()]
    latest: deque[Row] = deque(maxlen=_ROWS_TO_SHOW_A_HABIT + 1)
    own_names = [name.casefold() for name in header.own_names]
    first_name = next(iter(layout.time.values()))
    any_kept = False
    for line, cells in table.rows():
        if line < header.first_line:
            continue
        latest.append((line, cells))
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        elif len(cells) > width and re.search(r"\d", "".join(cells[width:])):
            _check_surplus(table, line, cells, first_name)
        if not cells[first_name][:1].isdigit():
            _check_repeated_header(table, line, cells, own_names)
        if not where or all(cells[i].strip().casefold() == wanted for i, wanted in where):
            any_kept = True
            yield line, cells
    if table.ends_mid_line and _is_cut_short([cells for _, cells in latest], layout):
        raise cut_short(table.name, latest[-1][0])
    if not any_kept:
        raise NoRowsError(
            "no row passes the filter, and the first rows have other values",
            f"Correct {setting('where')}.",
            file=table.name,
            found=listed(dict.fromkeys(cell for i, _ in where for cell in header.cells(i))),
        )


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
    if not before or not any(is_number(_cell(before[-1], i)) for i in layout.power.values()):
        return False
    opening, usual = (re.sub(r"\d+", "0", cells[0]) for cells in (last, before[-1]))
    if not opening or not usual.startswith(opening):  # a footer
        return False
    if len(last) < min(map(len, before)):
        return len(last) <= max(layout.columns()) + 1
    if len(before) < _ROWS_TO_SHOW_A_HABIT or len(last) - 1 not in layout.power.values():
        return False
    habit = {_decimals(cells[-1]) for cells in before}
    return len(habit) == 1 and is_number(last[-1]) and _decimals(last[-1]) < habit.pop()


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)\s*$", cell)) else -1
