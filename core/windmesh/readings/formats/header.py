"""Finds where a table's data start, and names its columns from the rows above."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress, islice

from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.formats.table import TextTable
from windmesh.readings.numbers import is_missing, is_number
from windmesh.readings.text import CODE_PAGE, OTHER_CODE_PAGE
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.vocabulary import TIME, TIME_PARTS, is_unit, words

SAMPLE_ROWS = 150
_MOST_ROWS_AT_ONE_TIME = 20_000
# What other code pages' letters turn into in Windows-1252: symbols, or accented letters in a row.
_GARBLED = re.compile(
    r"[\ufffd\x80-\x9f†‡ˆ‰‹›ƒ¤¦¨¬¯¸]|[À-ÖØ-öø-ÿ]{3}|[^\0-\x7f]{4}|[a-z][¡-¯±³¹-¿]|[£¥¯][a-z]"
)


@dataclass(frozen=True)
class Header:
    """The names of the columns, and the first rows of data to judge them by.

    names: with the unit or group from a second row of the header; empty where there is none.
    own_names: as they stand in the header's main row.
    groups: what the top row of a header of several says of each column.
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
    groups: list[str] = field(default_factory=list)
    _cells: dict[int, list[str]] = field(init=False, default_factory=dict, compare=False)

    def cells(self, column: int) -> list[str]:
        """The sample's cells in a column, without the missing ones."""
        if column not in self._cells:
            cells = (_tidy(row[column]) for row in self.sample if column < len(row))
            self._cells[column] = [cell for cell in cells if not is_missing(cell)]
        return self._cells[column]

    @cached_property
    def has_time_of_day(self) -> bool:
        """Whether some column holds only that, as a clock's time or a number."""
        for column, name in enumerate(self.names):
            kinds = set(map(stamp_kind, self.cells(column)[:3]))
            counts = (TIME_PARTS["hour"] | TIME_PARTS["period"]).intersection(words(name))
            if "clock" in kinds or (counts and "datetime" not in kinds):
                return True
        return False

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
            remedy = f"The headers look garbled: {OTHER_CODE_PAGE}. Otherwise: {remedy}"
        return ReadingsError(cause, remedy, file=self.file, found=found)

    def _named(self, wanted: str) -> list[int]:
        for spelling in (_tidy, words):
            for names in (self.names, self.own_names, self.groups):
                key = spelling(wanted)
                if key and (found := [i for i, name in enumerate(names) if spelling(name) == key]):
                    return found
        return []


def find_header(table: TextTable) -> Header:
    if not (numbered := list(islice(table.rows(), SAMPLE_ROWS))):
        raise NoRowsError("the file is empty", "Check the export.", file=table.name)
    rows = [cells for _, cells in numbered]
    start = 1 if table.has_header else _first_data_row(rows)
    if start is None or start == len(rows):
        # A header and some titles are a month not yet begun. More is something else.
        raise (NoRowsError if len(rows) < 10 else ReadingsError)(
            "there is no row with a time and a reading",
            "Give each row a date, a time and a power. For an unusual spelling of the time, set "
            f"{setting('time_format')}.",
            file=table.name,
        )
    sample = rows[start:] + _next_time(table, rows[start:])
    above = [[*map(_tidy, cells)] for cells in rows[:start]]
    # A comment or a ruler may stand between the header and the data.
    wide = [cells for cells in above if len(cells) > 1 and any(map(words, cells))]
    own = names = groups = [""] * max(map(len, sample))
    if wide and not _is_title(wide[-1], sample):
        own, names, groups = _names(wide)
        above = [cells for cells in above if cells not in wide[-1 if own is wide[-1] else -2 :]]
    titles = [*(" ".join(filter(None, cells)) for cells in above), *table.titles]
    garbled = table.encoding == CODE_PAGE and any(map(_GARBLED.search, names))
    return Header(table.name, names, own, numbered[start][0], sample, titles, garbled, groups)


def _next_time(table: TextTable, sample: list[list[str]]) -> list[list[str]]:
    """The first row with another time, if the sample is all one midnight of many turbines."""
    dated = [i for i, cell in enumerate(sample[0]) if stamp_kind(cell) in ("datetime", "clock")]

    def times(cells: list[str]) -> list[str]:
        return [cells[i] for i in dated if i < len(cells)]

    if not dated or len(sample) < SAMPLE_ROWS / 2 or times(sample[0]) != times(sample[-1]):
        return []
    later = (cells for _, cells in islice(table.rows(), SAMPLE_ROWS, _MOST_ROWS_AT_ONE_TIME))
    return list(islice((cells for cells in later if times(cells) != times(sample[0])), 1))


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


def _first_data_row(rows: list[list[str]]) -> int | None:
    """Details above a table hold dates and numbers too, but seldom both in two rows running."""
    numbers = [{i for i, cell in enumerate(cells) if is_number(cell)} for cells in rows]
    timed = _have_a_time(rows, numbers)
    full = {i for i, columns in enumerate(numbers) if timed[i] and columns}
    if not any(timed):
        return None
    start = min([i for i in full if i + 1 in full] or full or [timed.index(True)])
    values = numbers[start]

    def has_damaged_time(i: int) -> bool:
        # A header of numbered turbines looks the same, but has no full row above it.
        is_below_a_row = i > 0 and sum(map(bool, rows[i - 1])) >= max(len(values), 2)
        return bool(values) and values <= numbers[i] and is_below_a_row

    while start and (timed[start - 1] or has_damaged_time(start - 1)):
        start -= 1
    return start


def _have_a_time(rows: list[list[str]], numbers: list[set[int]]) -> list[bool]:
    """Which rows have a date in the column where most do. `numbers` has their numeric columns."""
    dated = [
        [i for i, cell in enumerate(row) if stamp_kind(cell).startswith("date")] for row in rows
    ]
    counts = Counter(chain(*compress(dated, numbers))) or Counter(chain(*dated))
    [(column, count)] = counts.most_common(1) or [(-1, 0)]
    if count * 2 >= sum(len(columns) > 1 for columns in numbers):
        return [column in columns for columns in dated]
    # The times are numbers too.
    return [
        len(columns) > 1 or any(re.fullmatch(r"\d{9,}", cells[i].strip()) for i in columns)
        for columns, cells in zip(numbers, rows, strict=True)
    ]


def _names(above: list[list[str]]) -> tuple[list[str], list[str], list[str]]:
    """The main row of the header, the same with what other rows add to it, and the groups."""
    width = max(map(len, above[-2:]))
    *higher, upper, lower = (row + [""] * (width - len(row)) for row in [[], [], *above][-3:])
    filled = [cell for cell in lower if cell]
    bracketed = all(re.fullmatch(r"[\[(].*[\])]|-", cell) for cell in filled)
    if (bracketed or any(map(is_unit, filled))) and sum(map(bool, upper)) >= max(len(filled), 2):
        return (
            upper,
            [f"{name} {unit}".strip() for name, unit in zip(upper, lower, strict=True)],
            [],
        )
    names = [name or over for name, over in zip(above[-1], upper, strict=False)]
    groups: list[str] = []
    for row in (upper, *higher):
        counts = Counter(names)
        is_twice = [bool(own) and counts[name] > 1 for own, name in zip(lower, names, strict=False)]
        if any(is_twice):
            # A merged cell holds its text in its first column.
            groups = row[: len(names)]
            for i in range(1, len(groups)):
                groups[i] = groups[i] or groups[i - 1]
            parts = zip(groups, names, is_twice, strict=True)
            names = [f"{group} {name}".strip() if twice else name for group, name, twice in parts]
    return above[-1], names, groups
