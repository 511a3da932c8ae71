"""One file to its readings, in MW and UTC, as they stand before any screening."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings.curtailment import curtailed_rows
from windmesh.readings.errors import NoRowsError, OtherTableError, ReadingsError, listed, setting
from windmesh.readings.findings import Findings
from windmesh.readings.layout import Layout, find_layout, sums_files
from windmesh.readings.power import TOLERATED_SHARE, Power, read_power
from windmesh.readings.quality import bad_rows
from windmesh.readings.recording import as_counter, held_lengths, warn_if_stored_on_change
from windmesh.readings.report import FileReport
from windmesh.readings.source import Source, is_file_name
from windmesh.readings.tables.across import unfold
from windmesh.readings.tables.body import read_body
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header, find_header
from windmesh.readings.tables.table import Table, open_table
from windmesh.readings.times.changes import account_for_clock_changes
from windmesh.readings.times.intervals import Intervals, spacing
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.witnesses import Timing
from windmesh.readings.track import FileReadings, Mask, Track
from windmesh.readings.turbines import NOT_A_TURBINE, silent_units, unit_key, unit_keys
from windmesh.readings.vocabulary import (
    ACTUAL,
    LOG,
    LOG_NAMES,
    is_forecast_band,
    is_member,
    unit_in,
    words,
)

__all__ = ["FileReadings", "Mask", "Track", "read_file", "read_table"]


def read_file(path: Path, source: Source, *, forecast_only: bool = False) -> FileReadings:
    return read_table(open_table(path, source), path, source, forecast_only)


def read_table(table: Table, path: Path, source: Source, forecast_only: bool) -> FileReadings:
    findings = Findings(table.name)
    try:
        table, header = unfold(table, source) or (table, find_header(table))
        layout = find_layout(header, source, forecast_only=forecast_only)
    except ReadingsError as error:
        if _is_a_log(table):
            raise OtherTableError.like(error) from None
        raise
    body = read_body(table, header, layout, header.titles)
    table = replace(table, rows=lambda: iter(()), data=b"")  # its rows hold the whole file
    _check_lists(body, layout, findings)

    roles = [*layout.series()]
    timing = Timing(body, header, layout.times, source, findings, table.day_zero, roles=roles)
    layout = _without_future_actuals(layout, header, source, timing, findings)
    series = layout.series()
    named = [(role, header.names[i], body[i]) for role in series for i in series[role]]
    columns, decimal = read_power(named, table.separator, source, findings)
    timed = timing.main.clock.read
    time_columns = [body[i] for i in timing.main.columns.values()]
    _account_for_untimed(timed, [power.values for power in columns], time_columns, findings)
    units = _units(body, header, layout, source, timed, findings)
    bad = {role: np.zeros(len(timed), bool) for role in series}
    for role, i in itertools.product(series, layout.quality):
        bad[role] |= bad_rows(body[i], i, header, role, findings)
    for power in columns:
        power.account_for_gaps(timed, bad[power.role], findings)
    lines = time_columns[0].lines[timed]
    if not any(np.isfinite(power.values[timed]).any() for power in columns):
        raise NoRowsError("no row has a reading", "Check the export.", file=table.name)
    intervals = timing.intervals(units)
    values = [power.values[timed] for power in columns]
    account_for_clock_changes(intervals, timing.main.clock.wall[timed], values, lines, findings)
    del values

    flagged, no_limit = curtailed_rows(
        body, header, layout, decimal, columns[0].values, timed, findings
    )
    flagged &= ~intervals.skipped
    findings.leave_out(lines[flagged], "flagged as curtailed")
    issued = timing.issued()
    if issued is None and "forecast" in series:
        _check_issue_is_not_needed(header, source)
    usable = ~(intervals.unsettled | flagged)
    length = intervals.length
    if source.recorded == "change":
        length = held_lengths(intervals, units, [power.unit for power in columns], findings)
    rows = Track(intervals.start, length, np.empty(0), lines, lines, usable, units, issued)
    tracks, keys, silent = {}, {}, {}
    recorded = source.recorded or "interval"
    for role, numbers in series.items():
        own, of_role = [power for power in columns if power.role == role], rows
        known = [np.isfinite(power.values[timed]) for power in own]
        if role in layout.unit_power:
            labels = [header.label(i) for i in numbers]
            keys[role] = frozenset(map(unit_key, labels))
            of_role = replace(rows, unit=np.full(len(lines), sum(keys[role])))
            silent[role] = [name for name, k in zip(labels, known, strict=True) if not k.any()]
        elif units is not None:
            keys[role] = frozenset(np.unique(units).tolist())
            if layout.unit_names and known[0].any():
                silent[role] = silent_units(
                    [body[i] for i in layout.unit_names], timed, units, known[0]
                )
        tracks[role] = _track(own, timed, of_role, intervals, source, findings)
    if "actual" in tracks:
        # A counter is read at one moment, which for a numbered period or a range is its end.
        at_end = bool(intervals.stamp == "end" or (timing.main.clock.length != ABSENT).any())
        name, unit = header.names[series["actual"][0]], columns[0].unit
        counter = as_counter(tracks["actual"], name, unit, at_end, source, findings)
        if counter is not None:
            tracks["actual"], recorded = counter, "counter"
        elif not source.recorded:
            warn_if_stored_on_change(tracks["actual"], findings)

    used = {role: " + ".join(map(header.label, found)) for role, found in series.items()}
    members = _members(body, header, layout, timed, findings)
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
        issued=timing.issue_name if issued is not None and "forecast" in series else None,
        turbines=max(map(len, keys.values()), default=0) // (len(members) or 1),
        summed=tuple(layout.unit_power),
        silent={role: names for role, names in silent.items() if names},
        members=members,
        recorded=recorded,
        no_limit=None if no_limit is None else f"{no_limit:g}",
    )
    curtailed = np.column_stack([intervals.start[flagged], length[flagged]])
    times = intervals.start[~intervals.skipped]
    places = lines[~intervals.skipped] if intervals.skipped.any() else lines, lines[flagged]
    return FileReadings(source, times, tracks, curtailed, report, findings, keys, *places)


def _is_a_log(table: Table) -> bool:
    """Whether a table that can't be read as readings says that it holds something else."""
    cells = [cell for _, row in itertools.islice(table.rows(), 20) for cell in row]
    name = set(words(table.name.rsplit("/", 1)[-1]))
    if any(unit_in(cell) not in (None, "W") for cell in cells):
        return bool(name & LOG_NAMES - LOG - {"status"})
    return bool(name & LOG_NAMES or any(LOG.intersection(words(cell)) for cell in cells))


def _check_lists(body: dict[int, Column], layout: Layout, findings: Findings) -> None:
    """A mistyped name in a list would leave a turbine out of the total."""
    for i, wanted in layout.where.items():
        if len(wanted) > 1 and (
            absent := wanted - {c.strip().casefold() for c in set(body[i].cells())}
        ):
            findings.warn(f"no row has {listed(sorted(absent))}, which {setting('where')} lists.")


def _without_future_actuals(
    layout: Layout, header: Header, source: Source, timing: Timing, findings: Findings
) -> Layout:
    """A vendor's plain "Power" is a forecast: nothing is measured before it happens."""
    column = layout.power.get("actual")
    if column is None or source.actual or ACTUAL.intersection(words(header.names[column])):
        return layout
    has_forecast = "forecast" in layout.series() or source.forecast
    if not timing.is_all_ahead():
        if has_forecast or not any(map(is_forecast_band, header.names)):
            return layout
        remark = "the power has a forecast's band beside it, so it was taken as the forecast"
        findings.assume("forecast", header.label(column), remark)
        return replace(layout, power={"forecast": column})
    if has_forecast:
        cause = "every row was issued before its time, so this can hardly be measured power"
        remedy = (
            f'Set {setting("actual")} to "none", and {setting("forecast")} to the right column. '
            "If it was measured, and added later, name it as `actual`."
        )
        raise header.error(cause, remedy, [column])
    remark = "every row was issued before its time, so its power was taken as the forecast"
    findings.assume("forecast", header.label(column), remark)
    return replace(layout, power={"forecast": column})


def _check_issue_is_not_needed(header: Header, source: Source) -> None:
    if is_file_name(source.issued):
        remedy = f"Name it like run_20240301T0600Z.csv, or correct {setting('issued')}."
        raise ReadingsError("the file's name doesn't hold one time", remedy, file=header.file)
    if source.lead is not None:
        cause = "`lead` is set, and no column says when a forecast was issued among the columns"
        remedy = f"Set {setting('issued')} to that column, or put the time in each file's name."
        raise header.error(cause, remedy)


def _members(
    body: dict[int, Column], header: Header, layout: Layout, timed: Mask, findings: Findings
) -> tuple[str, ...]:
    if layout.member is not None:
        names = set(itertools.compress(body[layout.member].cells(), timed))
    else:
        names = {header.names[i] for i in layout.unit_power.get("forecast", ())}
        names = names if all(map(is_member, names)) else set()
    if len(names) > 1:
        findings.warn(
            "`forecast` is an ensemble, and the mean of its members was used. To use one of them, "
            f"pick it with {setting('where' if layout.member is not None else 'forecast')}."
        )
    return tuple(sorted({name.strip() for name in names}))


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
    is_set = source.interval_minutes or source.recorded == "change"
    if role == "forecast" and 2 < len(start) < len(known) and not is_set:
        # An hourly forecast beside finer readings is written in one row of each hour.
        own = np.minimum(spacing(start), HOUR)
        if np.diff(np.unique(start)).min(initial=HOUR) >= own.max() > length.max():
            start, length = start + (length - own) * (intervals.stamp == "end"), own
    chosen = timed.copy()
    chosen[timed] = known
    is_fixed = source.interval_minutes and np.any(columns[0].is_energy)
    if is_fixed and (steps := spacing(start)).any() and (2 * steps <= length).any():
        findings.warn(
            f"some rows are closer together than {setting('interval_minutes')} says, so their "
            "energy may be read as too little power. If the interval changes, leave it out."
        )
    mw = columns[0].mw(chosen, length)
    for power in columns[1:]:
        mw = mw + power.mw(chosen, length)
    unit, issued = (None if part is None else part[known] for part in (rows.unit, rows.issued))
    file = np.broadcast_to(0, len(mw))
    return Track(start, length, mw, rows.line[known], file, rows.usable[known], unit, issued)
