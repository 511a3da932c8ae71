"""The columns of a table that the reader uses, taken from all its rows in one pass."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from windmesh.readings import vocabulary
from windmesh.readings.column import Column
from windmesh.readings.errors import OtherTableError, ReadingsError, setting
from windmesh.readings.formats.across import unfold
from windmesh.readings.formats.body import read_body
from windmesh.readings.formats.header import Header, find_header
from windmesh.readings.formats.table import TextTable, with_iso_times
from windmesh.readings.guess.layout import Layout, find_layout
from windmesh.readings.guess.time_columns import TimeColumns
from windmesh.readings.numbers import split_units
from windmesh.readings.source import Source, is_file_name
from windmesh.readings.times.clock import Clock, read_clock
from windmesh.readings.times.statements import IN_NAME, IN_TITLE, time_in_name, time_in_titles
from windmesh.readings.vocabulary import words


@dataclass(frozen=True, eq=False)
class PowerCells:
    """One column of a series.

    numbers: its cells without their units. units: each cell's unit or "", if they state any.
    label: what a column of units says for all its rows.
    """

    role: str
    numbers: Column
    units: list[str] | None
    label: str = ""


@dataclass(frozen=True, eq=False)
class Extract:
    """A table's columns, split up as far as that needs no setting.

    table: without its rows. cells: by column, for the rows that pass `where`.
    power: those of `cells` that hold a series.
    clock, end, issue: each row's time, the end of its interval, and when its forecast was made.
    issue_name: the column of the last, or IN_TITLE or IN_NAME.
    """

    table: TextTable
    header: Header
    layout: Layout
    cells: dict[int, Column]
    power: dict[int, PowerCells]
    clock: Clock
    end: Clock | None
    issue: Clock | None
    issue_name: str | None


def extract_columns(table: TextTable, source: Source) -> Extract:
    try:
        table, header = open_header(table, source)
        layout = find_layout(header, source)
    except ReadingsError as error:
        if _is_a_log(table):
            raise OtherTableError.together([error]) from None
        raise
    times = layout.times
    time_column = next(iter(times.main.values()))
    cells, notes = read_body(
        table, header, layout.columns(), layout.where, time_column, layout.readings()
    )
    header = replace(header, titles=header.titles + notes)

    def clock_of(columns: TimeColumns) -> Clock:
        names = [header.names[i] for kind, i in columns.items() if kind not in ("zone", "horizon")]
        return read_clock({kind: cells[i] for kind, i in columns.items()}, names, table.day_zero)

    clock = clock_of(times.main)
    _check_times_of_day(clock, times.main)
    issue: Clock | None
    issue_name: str | None
    if times.issued:
        issue, issue_name = clock_of(times.issued), header.labels(times.issued)
    else:
        issue, issue_name = _issue_of_table(header, source, len(layout.series))
        issue = issue and issue.rows(np.zeros_like(clock.index))
    units = _column_of_units([cells[i] for i in layout.marks.unit])
    power = {
        i: _power_cells(role, header.names[i], cells[i], units)
        for role, columns in layout.series.items()
        for i in columns
    }
    end = clock_of(times.end) if times.end else None
    table = replace(table, rows=lambda: iter(()), data=b"")  # its rows hold the whole file
    return Extract(table, header, layout, cells, power, clock, end, issue, issue_name)


def open_header(table: TextTable, source: Source) -> tuple[TextTable, Header]:
    """The table with one row for each time, and its header."""
    if source.time_format:
        table = with_iso_times(table, source.time_format)
    return unfold(table, source) or (table, find_header(table))


def _is_a_log(table: TextTable) -> bool:
    """Whether a table that can't be read as readings says that it holds something else."""
    cells = [cell for _, row in itertools.islice(table.rows(), 20) for cell in row]
    name = set(words(table.name.rsplit("/", 1)[-1]))
    if any(vocabulary.unit_in(cell) not in (None, "W") for cell in cells):
        return bool(name & vocabulary.LOG_NAMES - vocabulary.LOG - {"status"})
    in_cells = any(vocabulary.LOG.intersection(words(cell)) for cell in cells)
    return bool(name & vocabulary.LOG_NAMES or in_cells)


def _check_times_of_day(clock: Clock, columns: TimeColumns) -> None:
    if columns.keys() - {"date", "year", "month", "day", "zone"}:
        return
    dates = clock.parts[clock.read][["year", "month", "day"]]
    if (dates != dates[:1]).any() and not clock.seconds[clock.read].any():
        raise ReadingsError(
            "the rows have dates but no times of day",
            f"Export hourly or finer readings, or set {setting('time')} to the columns of the "
            'date and the time, as in "Date + Hour". Hours across the top need labels such as '
            '"Hour 1".',
            file=clock.column.file,
        )


def _issue_of_table(header: Header, source: Source, series: int) -> tuple[Clock | None, str | None]:
    """A file that holds one run says when it was issued above the table, or in its name."""
    place, label, cell = IN_TITLE, "", ""
    if source.issued is None and (series == 1 or source.lead):
        label, cell = time_in_titles(header.titles)
    if not cell and (is_file_name(source.issued) or (source.lead and source.issued is None)):
        place, cell = IN_NAME, time_in_name(header.file)
    if not cell:
        return None, None
    return read_clock({"datetime": Column(header.file, cell, np.ones(1, np.int64))}, [label]), place


def _column_of_units(columns: list[Column]) -> list[str] | None:
    """The cells of the first of these columns that mostly holds units of power or energy."""
    for column in columns:
        cells = [cell.strip() for cell in column.cells()]
        counts = Counter(cells)
        in_units = sum(count for cell, count in counts.items() if vocabulary.unit_in(cell))
        if in_units * 2 > len(cells) - counts[""]:
            return cells
    return None


def _power_cells(role: str, name: str, column: Column, units: list[str] | None) -> PowerCells:
    numbers, own_units = split_units(column)
    if own_units or units is None or vocabulary.unit_in(name):
        return PowerCells(role, numbers, own_units)
    spellings = {unit.lower(): unit for unit in set(units) if vocabulary.unit_in(unit)}
    if len(spellings) == 1:
        return PowerCells(role, numbers, None, spellings.popitem()[1])
    return PowerCells(role, numbers, units)
