"""One file to its readings, in MW and UTC, as they stand before any screening."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings import vocabulary
from windmesh.readings.curtailment import curtailed_rows
from windmesh.readings.errors import NoRowsError, ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.layout import find_layout
from windmesh.readings.report import FileReport
from windmesh.readings.source import Source
from windmesh.readings.tables.body import read_body
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import find_header
from windmesh.readings.tables.numbers import UNREADABLE, decimal_mark, parse_numbers
from windmesh.readings.tables.table import open_table
from windmesh.readings.times.clock import read_clock
from windmesh.readings.times.intervals import Intervals, find_intervals, spacing

Mask = NDArray[np.bool_]

# A few damaged cells are an accident. More mean that the column is misunderstood.
_TOLERATED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Track:
    """Readings of one series. Each has its interval, its origin, and whether it may be used."""

    start: Integers
    length: Integers
    mw: Floats
    line: Integers
    file: Integers
    usable: Mask

    def __len__(self) -> int:
        return len(self.start)

    def rows(self, which: Mask | Integers) -> "Track":
        return Track(*(getattr(self, part.name)[which] for part in fields(self)))


@dataclass(frozen=True, eq=False)
class FileReadings:
    """times: of all rows. tracks: by role. curtailed: (n, 2) flagged starts and lengths."""

    source: Source
    times: Integers
    tracks: dict[str, Track]
    curtailed: Integers
    report: FileReport
    findings: Findings


def read_file(path: Path, source: Source, *, forecast_only: bool = False) -> FileReadings:
    findings = Findings(path.name)
    table = open_table(path, source)
    header = find_header(table)
    layout = find_layout(header, source, forecast_only=forecast_only)
    body = read_body(table, header, layout)
    form, separator = table.form, table.separator
    del table  # it holds the whole file

    time_names = {kind: header.names[i] for kind, i in layout.time.items()}
    time_columns = {kind: body[i] for kind, i in layout.time.items()}
    clock = read_clock(time_columns, time_names, source, findings)
    columns = {role: body[i] for role, i in layout.power.items()}
    units = {r: _unit(header.names[i], r, source, findings) for r, i in layout.power.items()}
    in_mw = all(unit.startswith(("M", "G")) for unit in units.values())
    decimal = source.decimal or decimal_mark([*columns.values()], separator, findings, in_mw=in_mw)
    values = {r: parse_numbers(c, decimal, source.missing, units[r]) for r, c in columns.items()}

    timed = clock.read
    _account_for_untimed(timed, list(values.values()), list(time_columns.values()), findings)
    for role, column in columns.items():
        _account_for_gaps(values[role], timed, column, role, findings)
    lines = next(iter(columns.values())).lines[timed]
    values = {role: found[timed] for role, found in values.items()}
    if not any(np.isfinite(found).any() for found in values.values()):
        raise NoRowsError("no row has a reading", "Check the export.", file=path.name)
    intervals = find_intervals(clock.rows(timed), list(time_names.values()), source, findings)
    _account_for_clock_changes(intervals, list(values.values()), lines, findings)

    flagged = curtailed_rows(body, header, layout, decimal)[timed] & ~intervals.skipped
    findings.leave_out(lines[flagged], "flagged as curtailed")
    tracks = {
        role: _track(role, found, units[role], intervals, lines, flagged, source)
        for role, found in values.items()
    }
    used = layout.power | ({} if layout.curtailed is None else {"curtailed": layout.curtailed})
    report = FileReport(
        path=path,
        form=form,
        first_line=header.first_line,
        time=" + ".join(header.label(i) for i in layout.time.values()),
        zone=intervals.zone,
        stamp=intervals.stamp,
        interval_seconds=int(np.median(intervals.length)),
        columns={role: header.label(i) for role, i in used.items()},
        units=units,
        decimal=decimal,
        date_order=source.date_order or (findings.assumed | findings.settled).get("date_order"),
    )
    curtailed = np.column_stack([intervals.start[flagged], intervals.length[flagged]])
    times = intervals.start[~intervals.skipped]
    return FileReadings(source, times, tracks, curtailed, report, findings)


def _unit(name: str, role: str, source: Source, findings: Findings) -> str:
    stated = vocabulary.unit_in(name)
    if source.unit and stated and stated != source.unit:
        findings.warn(
            f"the header of `{role}` says {stated}, but {setting('unit')} says {source.unit}, "
            "which was used."
        )
    return source.unit or stated or findings.assume("unit", "MW", "with no unit given, MW was used")


def _account_for_untimed(
    timed: Mask, values: list[Floats], columns: list[Column], findings: Findings
) -> None:
    """Rows with no time are footers and repeated headers, unless they hold a reading mid-table."""
    lines = columns[0].lines
    damaged = ~timed & np.isfinite(values).any(axis=0)
    if timed.any() and damaged.any():
        # Below the last time, a total has a label, or is one of a few rows with none.
        below = len(timed) - int(timed[::-1].argmax())
        cells = zip(*(column.cells()[below:] for column in columns), strict=True)
        opening = np.array(["".join(row).strip()[:1] for row in cells], str)
        unlabelled = damaged[below:] & (opening == "")
        damaged[below:] &= np.strings.isdigit(opening) | (unlabelled & (unlabelled.sum() > 2))
    if not timed.any() or damaged.sum() > _TOLERATED_SHARE * len(timed):
        row = int(damaged.argmax())
        place = columns[0].place(row)
        place["found"] = " ".join(column.place(row)["found"] for column in columns)
        remedy = f"Write it like 2024-03-01 14:00, or set {setting('time')} to another column."
        raise ReadingsError("the time can't be read", remedy, **place)
    findings.leave_out(lines[damaged], "the time can't be read")
    findings.leave_out(lines[~timed & ~damaged], "a heading, note or total", routine=True)


def _account_for_gaps(
    values: Floats, timed: Mask, column: Column, role: str, findings: Findings
) -> None:
    unreadable = timed & (values == UNREADABLE)
    if unreadable.sum() > _TOLERATED_SHARE * timed.sum():
        raise ReadingsError(
            f"`{role}` is not a finite number",
            f"Correct it, list it under {setting('missing')} if it marks a gap, "
            f"or check {setting(role)} and {setting('decimal')}.",
            **column.place(int(unreadable.argmax())),
        )
    findings.leave_out(column.lines[unreadable], f"`{role}` is not a finite number")
    findings.leave_out(column.lines[timed & np.isnan(values)], f"no `{role}` value", routine=True)


def _account_for_clock_changes(
    intervals: Intervals, values: list[Floats], lines: Integers, findings: Findings
) -> None:
    has_value = np.isfinite(values).any(axis=0)
    # Some exports pad the hour that the clock skips with blanks or zeros.
    if (real := intervals.skipped & (np.nan_to_num(values, posinf=0) != 0).any(axis=0)).any():
        raise ReadingsError(
            "this time doesn't exist in the time zone, because the clocks went forward",
            f'If the file ignores summer time, set {setting("timezone")} to "UTC" or to a fixed '
            'offset such as "+01:00".',
            file=findings.file,
            line=int(lines[real.argmax()]),
        )
    findings.leave_out(lines[intervals.skipped & has_value], "the clocks skipped this time")
    findings.leave_out(
        lines[intervals.unsettled & has_value],
        "the clocks went back, and the file doesn't show which of the two hours is meant",
    )


def _track(
    role: str,
    values: Floats,
    unit: str,
    intervals: Intervals,
    lines: Integers,
    flagged: Mask,
    source: Source,
) -> Track:
    known = np.isfinite(values) & ~intervals.skipped
    start, length = intervals.start[known], intervals.length[known]
    if role == "forecast" and 2 < len(start) < len(values) and not source.interval_minutes:
        # An hourly forecast beside finer readings is written in one row of each hour.
        own = np.minimum(spacing(start), HOUR)
        if np.diff(np.sort(start)).min() >= own.max() > length.max():
            start, length = start + (length - own) * (intervals.stamp == "end"), own
    mw = values[known] / vocabulary.PER_MW[unit.removesuffix("h")]
    if unit.endswith("h"):
        mw *= HOUR / length
    usable = ~(intervals.unsettled | flagged)[known]
    return Track(start, length, mw, lines[known], np.zeros(len(mw), np.int64), usable)
