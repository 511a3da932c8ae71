"""One file to its readings, in MW and UTC, as they stand before any screening."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings.curtailment import curtailed_rows
from windmesh.readings.errors import NoRowsError, ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.layout import Layout, find_layout, sums_files
from windmesh.readings.power import TOLERATED_SHARE, Power, read_power
from windmesh.readings.report import FileReport
from windmesh.readings.source import Source, is_file_name
from windmesh.readings.tables.across import unfold
from windmesh.readings.tables.body import read_body
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header, find_header
from windmesh.readings.tables.table import Table, open_table
from windmesh.readings.times.changes import account_for_clock_changes
from windmesh.readings.times.intervals import Intervals, spacing
from windmesh.readings.times.witnesses import Timing
from windmesh.readings.track import FileReadings, Mask, Track
from windmesh.readings.turbines import NOT_A_TURBINE, unit_key, unit_keys

__all__ = ["FileReadings", "Mask", "Track", "read_file", "read_table"]


def read_file(path: Path, source: Source, *, forecast_only: bool = False) -> FileReadings:
    return read_table(open_table(path, source), path, source, forecast_only)


def read_table(table: Table, path: Path, source: Source, forecast_only: bool) -> FileReadings:
    findings = Findings(table.name)
    table, header = unfold(table, source) or (table, find_header(table))
    layout = find_layout(header, source, forecast_only=forecast_only)
    body = read_body(table, header, layout, header.titles)
    table = replace(table, rows=lambda: iter(()))  # its rows hold the whole file

    roles = layout.series()
    alone = [*roles] == ["forecast"]
    timing = Timing(
        body, header, layout.times, source, findings, table.day_zero, is_a_forecast=alone
    )
    named = [(role, header.names[i], body[i]) for role in roles for i in roles[role]]
    columns, decimal = read_power(named, table.separator, source, findings)
    timed = timing.main.clock.read
    time_columns = [body[i] for i in timing.main.columns.values()]
    _account_for_untimed(timed, [power.values for power in columns], time_columns, findings)
    units = _units(body, header, layout, source, timed, findings)
    for power in columns:
        power.account_for_gaps(timed, findings)
    lines = time_columns[0].lines[timed]
    if not any(np.isfinite(power.values[timed]).any() for power in columns):
        raise NoRowsError("no row has a reading", "Check the export.", file=table.name)
    intervals = timing.intervals(units)
    values = [power.values[timed] for power in columns]
    account_for_clock_changes(intervals, timing.main.clock.wall[timed], values, lines, findings)
    del values

    flagged = curtailed_rows(body, header, layout, decimal)[timed] & ~intervals.skipped
    findings.leave_out(lines[flagged], "flagged as curtailed")
    issued = timing.issued()
    if issued is None and is_file_name(source.issued) and "forecast" in roles:
        remedy = f"Name it like run_20240301T0600Z.csv, or correct {setting('issued')}."
        raise ReadingsError("the file's name doesn't hold one time", remedy, file=table.name)
    if issued is None and source.lead is not None and "forecast" in roles:
        cause = "`lead` is set, and no column says when a forecast was issued among the columns"
        remedy = f"Set {setting('issued')} to that column, or put the time in each file's name."
        raise header.error(cause, remedy)
    usable = ~(intervals.unsettled | flagged)
    tracks, keys = {}, {}
    for role in roles:
        unit = units
        if role in layout.unit_power:
            keys[role] = frozenset(unit_key(header.label(i)) for i in roles[role])
            unit = np.full(len(lines), sum(keys[role]))
        elif units is not None:
            keys[role] = frozenset(np.unique(units).tolist())
        own = [power for power in columns if power.role == role]
        rows = Track(
            intervals.start, intervals.length, np.empty(0), lines, lines, usable, unit, issued
        )
        tracks[role] = _track(own, timed, rows, intervals, source, findings)

    used = {role: " + ".join(map(header.label, found)) for role, found in roles.items()}
    report = FileReport(
        path=path if table.name == path.name or source.url else path.parent / table.name,
        form=table.form,
        first_line=header.first_line,
        time=header.labels(timing.main.columns),
        zone=intervals.zone,
        stamp=intervals.stamp,
        interval_seconds=int(np.median(intervals.length)),
        columns=used
        | ({} if layout.curtailed is None else {"curtailed": header.label(layout.curtailed)}),
        units={power.role: power.unit for power in columns},
        decimal=decimal,
        date_order=source.date_order or (findings.assumed | findings.settled).get("date_order"),
        issued=timing.issue_name if issued is not None else None,
        turbines=max(map(len, keys.values()), default=0),
        summed=tuple(layout.unit_power),
    )
    curtailed = np.column_stack([intervals.start[flagged], intervals.length[flagged]])
    times = intervals.start[~intervals.skipped]
    return FileReadings(source, times, tracks, curtailed, report, findings, keys)


def _units(
    body: dict[int, Column],
    header: Header,
    layout: Layout,
    source: Source,
    timed: Mask,
    findings: Findings,
) -> Integers | None:
    """The turbine of each timed row, if they are added up. Totals are taken out of `timed`."""
    if sums_files(header, source):
        return np.full(timed.sum(), unit_key(header.file))
    if not layout.unit_names:
        return None
    columns = [body[i] for i in layout.unit_names]
    keys = unit_keys(columns)
    totals = timed & (keys == NOT_A_TURBINE)
    findings.leave_out(columns[0].lines[totals], "a total, or a row that names no turbine")
    timed &= ~totals
    return keys[timed]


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
    if not timed.any() or damaged.sum() > TOLERATED_SHARE * len(timed):
        row = int(damaged.argmax())
        place = columns[0].place(row)
        place["found"] = " ".join(column.place(row)["found"] for column in columns)
        remedy = f"Write it like 2024-03-01 14:00, or set {setting('time')} to another column."
        raise ReadingsError("the time can't be read", remedy, **place)
    findings.leave_out(lines[damaged], "the time can't be read")
    findings.leave_out(lines[~timed & ~damaged], "a heading, note or total", routine=True)


def _track(
    columns: list[Power],
    timed: Mask,
    rows: Track,
    intervals: Intervals,
    source: Source,
    findings: Findings,
) -> Track:
    """`rows` has all that is known of the timed rows but their power."""
    role = columns[0].role
    count = np.sum([np.isfinite(power.values[timed]) for power in columns], axis=0, dtype=np.int32)
    known = (count == len(columns)) & ~intervals.skipped
    reason = f"`{role}` lacks one of the {len(columns)} turbines at this time"
    findings.leave_out(rows.line[(count > 0) & (count < len(columns))], reason)
    start, length = rows.start[known], rows.length[known]
    if role == "forecast" and 2 < len(start) < len(known) and not source.interval_minutes:
        # An hourly forecast beside finer readings is written in one row of each hour.
        own = np.minimum(spacing(start), HOUR)
        if np.diff(np.unique(start)).min(initial=HOUR) >= own.max() > length.max():
            start, length = start + (length - own) * (intervals.stamp == "end"), own
    chosen = timed.copy()
    chosen[timed] = known
    mw = columns[0].mw(chosen, length)
    for power in columns[1:]:
        mw = mw + power.mw(chosen, length)
    unit, issued = (None if part is None else part[known] for part in (rows.unit, rows.issued))
    file = np.broadcast_to(0, len(mw))
    return Track(start, length, mw, rows.line[known], file, rows.usable[known], unit, issued)
