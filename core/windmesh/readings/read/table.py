"""One table to its readings, in MW and UTC, as they stand before any screening."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import NoRowsError, ReadingsError, listed, setting
from windmesh.readings.findings import Findings
from windmesh.readings.formats.table import TextTable
from windmesh.readings.guess.extract import Extract, extract_columns
from windmesh.readings.guess.format import ACTUAL_OR_FORECAST, Format, guess, is_plain_power
from windmesh.readings.numbers import TOLERATED_SHARE
from windmesh.readings.read.clock_changes import account_for_clock_changes
from windmesh.readings.read.curtailment import curtailed_rows
from windmesh.readings.read.power import Power, read_power
from windmesh.readings.read.quality import bad_rows, quality_marks
from windmesh.readings.read.track import FileReadings, Track
from windmesh.readings.read.turbines import (
    NOT_A_TURBINE,
    ensemble_members,
    farm_turbines,
    turbine_keys,
)
from windmesh.readings.report import FileReport
from windmesh.readings.source import Source, is_file_name
from windmesh.readings.times.intervals import Intervals, find_intervals, spacing
from windmesh.readings.times.stamps import ABSENT


def read_table(table: TextTable, path: Path, source: Source, no_limit: float = 0) -> FileReadings:
    """Read the columns as the format says. It stops at an open point, and names them all.

    no_limit: as in `curtailed_rows`, for a table that has only some of its source's rows.
    """
    findings = Findings(table.name)
    extract = extract_columns(table, source)
    del table  # its rows hold the whole file
    form = guess(extract, source, findings)
    if form.points.open:
        raise ReadingsError.together(form.points.open + form.points.assumed)
    _check_lists(extract, findings)
    powers = [
        read_power(cells, extract.cells[i], form.units[i], form.decimal, source)
        for i, cells in extract.power.items()
    ]
    timed, turbine, names = _timed_rows(extract, powers, source, findings)
    quality = _account_for_gaps(extract, powers, timed, findings)
    index, lines = np.flatnonzero(timed), extract.clock.column.lines[timed]
    issued = _issued(extract, form, timed, source)
    ends = extract.end.rows(timed) if extract.end else None
    series = _series_numbers(extract, turbine, issued)
    intervals = find_intervals(extract.clock.rows(timed), form.time, ends, series)
    _check_actuals_are_past(extract, source, intervals, issued)

    values = [power.values[timed] for power in powers]
    account_for_clock_changes(intervals, form.time, values, lines, findings)
    flagged, free = curtailed_rows(extract, form.decimal, values[0], timed, no_limit)
    del values
    flagged &= ~intervals.skipped
    findings.leave_out(lines[flagged], "flagged as curtailed")

    length = intervals.length
    if source.recorded == "change":
        length = _held_lengths(intervals, turbine, form, findings)
    usable, no_file = ~(intervals.unsettled | flagged), np.broadcast_to(0, len(lines))
    rows = Track(
        intervals.start, length, np.zeros(len(lines)), lines, no_file, usable, turbine, issued
    )
    rows, index = rows.rows(~intervals.skipped), index[~intervals.skipped]
    tracks, turbines, silent = {}, {}, {}
    for role in extract.layout.series:
        own = [power for power in powers if power.role == role]
        tracks[role] = _track(own, rows, index, extract, form, source, findings)
        has_value = [np.isfinite(power.values[timed]) for power in own]
        turbines[role], silent[role] = farm_turbines(extract, role, has_value, turbine, names)
        if role in extract.layout.summed:  # each of its rows stands for them all
            keys = np.full(len(tracks[role]), sum(turbines[role]))
            tracks[role] = replace(tracks[role], turbine=keys)

    members = ensemble_members(extract, timed, findings)
    report = replace(
        _report(extract, form, path, source, int(np.median(intervals.length))),
        units={power.role: power.unit for power in powers},
        turbines=max(map(len, turbines.values()), default=0) // (len(members) or 1),
        silent={role: unheard for role, unheard in silent.items() if unheard},
        members=members,
        no_limit=None if free is None else np.format_float_positional(free, trim="-"),
    )
    curtailed = np.column_stack([intervals.start[flagged], length[flagged]])
    return FileReadings(
        source,
        rows.start,
        rows.line,
        tracks,
        turbines,
        curtailed,
        lines[flagged],
        quality,
        report,
        findings,
        form.points,
        intervals.shows_step or source.recorded == "change",
        extract.table.revision,
    )


def _check_lists(extract: Extract, findings: Findings) -> None:
    """A mistyped name in a list would leave a turbine out of the total."""
    for column, wanted in extract.layout.where.items():
        if len(wanted) > 1:
            found = {cell.strip().casefold() for cell in set(extract.cells[column].cells())}
            if absent := sorted(wanted - found - {""}):
                findings.warn(f"no row has {listed(absent)}, which {setting('where')} lists.")


def _timed_rows(
    extract: Extract, powers: list[Power], source: Source, findings: Findings
) -> tuple[Flags, Integers | None, dict[int, str]]:
    """The rows that have a time and are no total, their turbines' keys, and the names by key."""
    timed = extract.clock.read.copy()
    _account_for_untimed(extract, powers, findings)
    keys, names = turbine_keys(extract, source)
    if keys is not None:
        totals = timed & (keys == NOT_A_TURBINE)
        reason = "a total, or a row that names no turbine"
        findings.leave_out(extract.clock.column.lines[totals], reason)
        timed &= ~totals
    return timed, None if keys is None else keys[timed], names


def _account_for_gaps(
    extract: Extract, powers: list[Power], timed: Flags, findings: Findings
) -> dict[tuple[str, str], set[str]]:
    """Note the rows with no reading, or a bad one. Returns the `quality` of FileReadings."""
    quality: dict[tuple[str, str], set[str]] = {}
    for role in extract.layout.series:
        own = [power for power in powers if power.role == role]
        marks = quality_marks(extract, role, timed & np.isfinite(own[0].values))
        bad = bad_rows(extract, marks)
        for power in own:
            power.account_for_gaps(timed, bad, findings)
        quality |= {(role, extract.header.names[i]): found for i, found in marks.items()}
    if not any(np.isfinite(power.values[timed]).any() for power in powers):
        raise NoRowsError("no row has a reading", "Check the export.", file=findings.file)
    return quality


def _account_for_untimed(extract: Extract, powers: list[Power], findings: Findings) -> None:
    """Rows with no time are footers and repeated headers, unless they hold a reading mid-table."""
    timed, lines = extract.clock.read, extract.clock.column.lines
    if timed.all():
        return
    columns = [extract.cells[i] for i in extract.layout.times.main.values()]
    damaged = ~timed & np.any([np.isfinite(power.values) for power in powers], axis=0)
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
        remedy = (
            f"Write it like 2024-03-01 14:00, give its spelling in {setting('time_format')}, or "
            f"set {setting('time')} to another column."
        )
        raise ReadingsError("the time can't be read", remedy, **place)
    findings.leave_out(lines[damaged], "the time can't be read")
    findings.leave_out(lines[~timed & ~damaged], "a heading, note or total", routine=True)


def _issued(extract: Extract, form: Format, timed: Flags, source: Source) -> Integers | None:
    """When each timed row was issued, in UTC, or ABSENT."""
    if extract.issue is not None and form.issue is not None:
        issued, stated = np.full(len(timed), ABSENT), extract.issue.read
        try:
            issued[stated] = find_intervals(extract.issue.rows(stated), form.issue).start
        except ReadingsError:
            if source.needs_issue:
                raise
            return None  # a column that isn't needed is no reason to refuse a file
        return issued[timed]
    if "forecast" in extract.layout.series and is_file_name(source.issued):
        remedy = f"Name it like run_20240301T0600Z.csv, or correct {setting('issued')}."
        cause = "the file's name doesn't hold one time"
        raise ReadingsError(cause, remedy, file=extract.table.name)
    if "forecast" in extract.layout.series and source.lead is not None:
        cause = "`lead` is set, and no column says when a forecast was issued among the columns"
        remedy = f"Set {setting('issued')} to that column, or put the time in each file's name."
        raise extract.header.error(cause, remedy)
    return None


def _series_numbers(
    extract: Extract, turbine: Integers | None, issued: Integers | None
) -> Integers | None:
    """A number for each run of each turbine, which passes through the repeated hour on its own."""
    offset = extract.clock.parts["offset"]
    if issued is None or (offset != ABSENT).all():
        return turbine
    runs = np.unique(issued, return_inverse=True)[1]
    own = runs if turbine is None else np.unique(turbine, return_inverse=True)[1] * len(runs) + runs
    # A time of saving, which differs from row to row, makes no runs.
    return turbine if len(np.unique(own)) > len(own) / 2 else own


def _check_actuals_are_past(
    extract: Extract, source: Source, intervals: Intervals, issued: Integers | None
) -> None:
    """A vendor's plain "Power" is a forecast: nothing is measured before it happens."""
    if issued is None or not is_plain_power(extract, source):
        return
    ahead = (intervals.start - issued)[issued != ABSENT]
    if len(ahead) and ahead.min() >= -HOUR and np.median(ahead) > 0:
        cause = "every row was issued before its time, so this can hardly be measured power"
        raise extract.header.error(cause, ACTUAL_OR_FORECAST, extract.layout.series["actual"])


def _held_lengths(
    intervals: Intervals, turbine: Integers | None, form: Format, findings: Findings
) -> Integers:
    """Each row lasts until the next one, with or without a value. The last shows only a moment."""
    if form.time.stamp == "end" or any(unit.endswith("h") for unit in form.units.values()):
        cause = "only power, stamped at the start, can be held until the next row"
        remedy = f"Correct {setting('recorded')}, {setting('stamp')} or {setting('unit')}."
        raise ReadingsError(cause, remedy, file=findings.file)
    # Each turbine gets a stretch of one axis, far from the others.
    number = 0 if turbine is None else np.unique(turbine, return_inverse=True)[1]
    times, index = np.unique(intervals.start + number * 2**36, return_inverse=True)
    held = np.diff(times, append=times[-1] + 1)
    return np.where(held > 2**35, 1, held)[index]


def _track(
    powers: list[Power],
    rows: Track,
    index: Integers,
    extract: Extract,
    form: Format,
    source: Source,
    findings: Findings,
) -> Track:
    """The sum of one role's columns. `rows` has all else, and `index` their places in the table."""
    role = powers[0].role
    count = np.sum([np.isfinite(power.values[index]) for power in powers], axis=0, dtype=np.int32)
    reason = f"`{role}` lacks one of the {len(powers)} turbines at this time"
    findings.leave_out(rows.line[(count > 0) & (count < len(powers))], reason)
    known = count == len(powers)
    if source.recorded != "change":
        totals = _totals(rows.rows(known))
        findings.leave_out(rows.line[known][totals], f"`{role}` is a total over other rows")
        known[known] = ~totals
    track, index = rows.rows(known), index[known]
    if source.recorded == "counter" and role == "actual":
        return _counter(powers, track, index, extract, form)
    if source.recorded != "change":
        if source.interval_minutes and not extract.clock.counted:
            _check_spacing(track, findings)
        elif role == "forecast" and 2 < len(track) < len(rows):
            track = _with_own_step(track, form)
    mw = powers[0].mw(index, track.length)
    for power in powers[1:]:
        mw = mw + power.mw(index, track.length)
    return replace(track, mw=mw)


def _totals(track: Track) -> Flags:
    """The rows that span shorter ones of the same turbine and run, as a day's total does."""
    totals: Flags = track.length > DAY + HOUR
    if not len(track) or track.length.min() == track.length.max():
        return totals
    keys = [key for key in (track.turbine, track.issued) if key is not None]
    order = np.lexsort([-track.length, track.start, *keys])
    start, end = track.start[order], (track.start + track.length)[order]
    holds_next = (end[1:] <= end[:-1]) & (2 * (end - start)[1:] <= (end - start)[:-1])
    for key in keys:
        holds_next &= np.diff(key[order]) == 0
    totals[order[:-1]] |= holds_next
    return totals


def _counter(
    powers: list[Power], track: Track, index: Integers, extract: Extract, form: Format
) -> Track:
    """A counter is read at one moment, which for a numbered period or a range is its end."""
    if not all(np.all(power.is_energy) for power in powers):
        remedy = f'Set {setting("unit")} to the counter\'s, such as "kWh".'
        cause = "a counter's unit must be one of energy"
        raise ReadingsError(cause, remedy, file=extract.table.name)
    clock = extract.clock
    has_range = clock.counted or extract.end or (clock.parts["length"] != ABSENT).any()
    moments = track.start + track.length if has_range or form.time.stamp == "end" else track.start
    return replace(track, start=moments, mw=np.sum([p.values[index] for p in powers], axis=0))


def _check_spacing(track: Track, findings: Findings) -> None:
    """Rows that are read as longer than they are give too little power, and periods too soon."""
    steps = spacing(track.start)
    if track.issued is None and (close := (steps > 0) & (2 * steps <= track.length)).any():
        raise ReadingsError(
            "the rows are closer together than `interval_minutes` says",
            f"Correct {setting('interval_minutes')}, or if the interval changes, leave it out.",
            file=findings.file,
            line=int(track.line[close.argmax()]),
        )


def _with_own_step(forecast: Track, form: Format) -> Track:
    """An hourly forecast beside finer readings is written in one row of each hour."""
    own = np.minimum(spacing(forecast.start), HOUR)
    closest = np.diff(np.unique(forecast.start)).min(initial=HOUR)
    if not closest >= own.max() > forecast.length.max():
        return forecast
    start = forecast.start + forecast.length - own if form.time.stamp == "end" else forecast.start
    return replace(forecast, start=start, length=own)


def _report(extract: Extract, form: Format, path: Path, source: Source, step: int) -> FileReport:
    table, header, layout, time = extract.table, extract.header, extract.layout, form.time
    columns = {role: " + ".join(map(header.label, own)) for role, own in layout.series.items()}
    if layout.marks.curtailed is not None:
        columns["curtailed"] = header.label(layout.marks.curtailed)
    zone = f"{time.zone}, as the file states" if time.zone_is_stated else time.zone
    return FileReport(
        path=path if table.name == path.name or source.url else path.parent / table.name,
        form=table.form,
        first_line=header.first_line,
        time=header.labels(layout.times.main),
        zone=zone if zone and time.zone else "as each time states",
        stamp=time.stamp,
        interval_seconds=step,
        columns=columns,
        units={},
        decimal=form.decimal,
        date_order=time.date_order,
        issued=extract.issue_name if form.issue and "forecast" in layout.series else None,
        summed=layout.summed,
        recorded=source.recorded or "interval",
    )
