"""Finds where a table's data start, and names its columns from the rows above."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.tables.numbers import is_missing, is_number
from windmesh.readings.tables.table import Row, Table
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.vocabulary import is_unit, words

_SAMPLE_ROWS = 150


@dataclass(frozen=True)
class Header:
    """The names of the columns, and the first rows of data to judge them by.

    names: with the unit or group from a second row of the header; empty where there is none.
    own_names: as they stand in the header's main row.
    """

    file: str
    names: list[str]
    own_names: list[str]
    first_line: int
    sample: list[list[str]]

    def cells(self, column: int) -> list[str]:
        """The sample's cells in a column, without the missing ones."""
        cells = (_tidy(row[column]) for row in self.sample if column < len(row))
        return [cell for cell in cells if not is_missing(cell)]

    def label(self, column: int) -> str:
        """What a setting would call the column."""
        name = self.names[column]
        return name if name and self._named(name) == [column] else str(column + 1)

    def has(self, wanted: str) -> bool:
        return bool(self._named(wanted))

    def find(self, wanted: str, setting_name: str) -> int:
        """The column that a setting names, by its header or else by its number."""
        found = self._named(wanted)
        number = re.fullmatch(r"(?:column |#)?([0-9]{1,5})", wanted.strip().lower())
        if not found and number and 1 <= int(number[1]) <= len(self.names):
            return int(number[1]) - 1
        if len(found) == 1:
            return found[0]
        how_many = "more than one column" if found else "no column"
        raise self.error(
            f"there is {how_many} called {wanted!r} among the columns",
            f"Set {setting(setting_name)} to a column's name or its number, counted from 1.",
        )

    def error(self, cause: str, remedy: str, columns: list[int] | None = None) -> ReadingsError:
        shown = range(len(self.names)) if columns is None else columns
        found = listed(self.names[column] or f"column {column + 1}" for column in shown)
        return ReadingsError(cause, remedy, file=self.file, found=found)

    def _named(self, wanted: str) -> list[int]:
        for spelling in (_tidy, words):
            for names in (self.names, self.own_names):
                key = spelling(wanted)
                if key and (found := [i for i, name in enumerate(names) if spelling(name) == key]):
                    return found
        return []


def find_header(table: Table) -> Header:
    rows = list(islice(table.rows(), _SAMPLE_ROWS))
    start = _first_data_row(rows)
    if start is None:
        cause = "there is no row with a time and a reading" if rows else "the file is empty"
        # A header and some titles are a month not yet begun. More is something else.
        kind = NoRowsError if len(rows) < 10 else ReadingsError
        raise kind(cause, "Give each row a time and a power in separate columns.", file=table.name)
    sample = [cells for _, cells in rows[start:]]
    above = [[_tidy(cell) for cell in cells] for _, cells in rows[:start]]
    # A comment or a ruler may stand between the header and the data.
    above = [cells for cells in above if len(cells) > 1 and any(map(words, cells))]
    own, names = _names(above) if above else ([""] * len(sample[0]),) * 2
    return Header(table.name, names, own, rows[start][0], sample)


def _tidy(cell: str) -> str:
    return " ".join(cell.split())


def _first_data_row(rows: list[Row]) -> int | None:
    """Details above a table hold dates and numbers too, but seldom both in two rows running."""
    dated = [
        {i for i, cell in enumerate(cells) if stamp_kind(cell).startswith("date")}
        for _, cells in rows
    ]
    numbers = [{i for i, cell in enumerate(cells) if is_number(cell)} for _, cells in rows]
    beside_numbers = [columns for columns, found in zip(dated, numbers, strict=True) if found]
    counts = Counter(column for columns in beside_numbers for column in sorted(columns))
    counts = counts or Counter(column for columns in dated for column in sorted(columns))
    column, count = counts.most_common(1)[0] if counts else (-1, 0)
    timed = [column in columns for columns in dated]
    if count * 2 < sum(len(columns) > 1 for columns in numbers):  # times are given as numbers
        timed = [len(columns) > 1 for columns in numbers]
    full = [i for i, columns in enumerate(numbers) if timed[i] and columns - dated[i]]
    pairs = [i for i in full if i + 1 in full]
    if not (candidates := pairs or full or [i for i, is_timed in enumerate(timed) if is_timed]):
        return None
    start = candidates[0]
    values = numbers[start] - dated[start]

    def has_damaged_time(i: int) -> bool:
        # A header of numbered turbines looks the same, but has no full row above it.
        is_below_a_row = i > 0 and sum(map(bool, rows[i - 1][1])) >= max(len(values), 2)
        return bool(values) and values <= numbers[i] and is_below_a_row

    while start and (timed[start - 1] or has_damaged_time(start - 1)):
        start -= 1
    return start


def _names(above: list[list[str]]) -> tuple[list[str], list[str]]:
    """The main row of the header, and the same with what a row of units or of groups adds."""
    lower = above[-1]
    upper = above[-2] if len(above) > 1 else []
    width = max(len(lower), len(upper))
    lower, upper = (row + [""] * (width - len(row)) for row in (lower, upper))
    filled = [cell for cell in lower if cell]
    bracketed = all(re.fullmatch(r"[\[(].*[\])]|-", cell) for cell in filled)
    if (bracketed or any(map(is_unit, filled))) and sum(map(bool, upper)) >= max(len(filled), 2):
        return upper, [f"{name} {unit}".strip() for name, unit in zip(upper, lower, strict=True)]
    names, group = [], ""
    for name, over in zip(above[-1], upper, strict=False):
        group = over or group  # a merged cell holds its text in its first column
        if name and lower.count(name) > 1:
            names.append(f"{group} {name}".strip())
        else:
            names.append(name or over)
    return above[-1], names
