"""Finds where a table's data start, and names its columns from the rows above."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice

from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.tables.numbers import is_missing, is_number
from windmesh.readings.tables.table import Row, Table
from windmesh.readings.text import CODE_PAGE
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.vocabulary import TIME, TIME_PARTS, is_unit, words

SAMPLE_ROWS = 150
# What other code pages' letters turn into in Windows-1252: symbols, or accented letters in a row.
_GARBLED = re.compile(
    r"[\ufffd\x80-\x9f†‡ˆ‰‹›ƒ¤¦¨¬¯¸]|[À-ÖØ-öø-ÿ]{3}|[^\0-\x7f]{4}|[a-z][¡-¯±³¹-¿]|[£¥¯][a-z]"
)


@dataclass(frozen=True)
class Header:
    """The names of the columns, and the first rows of data to judge them by.

    names: with the unit or group from a second row of the header; empty where there is none.
    own_names: as they stand in the header's main row.
    titles: the lines of text around the data that are not the header.
    garbled: the names look like text in another code page than the one that was assumed.
    """

    file: str
    names: list[str]
    own_names: list[str]
    first_line: int
    sample: list[list[str]]
    titles: list[str] = field(default_factory=list)
    garbled: bool = False
    _cells: dict[int, list[str]] = field(init=False, default_factory=dict, compare=False)

    def cells(self, column: int) -> list[str]:
        """The sample's cells in a column, without the missing ones."""
        if column not in self._cells:
            cells = (_tidy(row[column]) for row in self.sample if column < len(row))
            self._cells[column] = [cell for cell in cells if not is_missing(cell)]
        return self._cells[column]

    def label(self, column: int) -> str:
        """What a setting would call the column."""
        name = self.names[column]
        return name if name and self._named(name) == [column] else str(column + 1)

    def labels(self, times: dict[str, int]) -> str:
        """The same for the columns that make up a time."""
        return " + ".join(self.label(i) for kind, i in times.items() if kind != "zone")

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
        if self.garbled:
            remedy = (
                f"The headers look garbled: set {setting('encoding')} to the file's code page, "
                'such as "cp1250" (Central European), "cp1251" (Cyrillic), "cp932" (Japanese) '
                f'or "gbk" (Chinese). Otherwise: {remedy}'
            )
        return ReadingsError(cause, remedy, file=self.file, found=found)

    def _named(self, wanted: str) -> list[int]:
        for spelling in (_tidy, words):
            for names in (self.names, self.own_names):
                key = spelling(wanted)
                if key and (found := [i for i, name in enumerate(names) if spelling(name) == key]):
                    return found
        return []


def find_header(table: Table) -> Header:
    rows = list(islice(table.rows(), SAMPLE_ROWS))
    start = (1 if rows[1:] else None) if table.has_header else _first_data_row(rows)
    if start is None:
        cause = "there is no row with a time and a reading" if rows else "the file is empty"
        # A header and some titles are a month not yet begun. More is something else.
        kind = NoRowsError if len(rows) < 10 else ReadingsError
        raise kind(cause, "Give each row a time and a power in separate columns.", file=table.name)
    sample = [cells for _, cells in rows[start:]]
    above = [[_tidy(cell) for cell in cells] for _, cells in rows[:start]]
    titles = [" ".join(filter(None, cells)) for cells in above]
    # A comment or a ruler may stand between the header and the data.
    wide = [i for i, cells in enumerate(above) if len(cells) > 1 and any(map(words, cells))]
    own = names = [""] * max(map(len, sample))
    if wide and not _is_title(above[wide[-1]], sample):
        own, names = _names([above[i] for i in wide])
        used = wide[-1:] if own is above[wide[-1]] else wide[-2:]
        titles = [title for i, title in enumerate(titles) if i not in used]
    titles += table.titles
    garbled = table.encoding == CODE_PAGE and any(map(_GARBLED.search, names))
    return Header(table.name, names, own, rows[start][0], sample, titles, garbled)


def _is_title(cells: list[str], sample: list[list[str]]) -> bool:
    """Whether a row is too short to be the header, and not because commas split the numbers."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    said = {word for cell in cells for word in words(cell)}
    if len(cells) >= width or said & TIME.union(*TIME_PARTS.values()):
        return False
    has_record_type = sample[0][0].strip().isalpha() and cells[0].isupper()
    return has_record_type or len(cells) * 2 <= width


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
        timed = [
            len(columns) > 1 or any(re.fullmatch(r"\d{9,}", cells[i].strip()) for i in columns)
            for columns, (_, cells) in zip(numbers, rows, strict=True)
        ]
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
