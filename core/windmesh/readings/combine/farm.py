"""From a farm's sources to its series: read each file, merge, screen, average and compare."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.readings import limits
from windmesh.readings.combine import grid
from windmesh.readings.combine.agreement import clock_shift
from windmesh.readings.combine.gather import ReadingsCache, Tally, read_source
from windmesh.readings.combine.marks import judged_together
from windmesh.readings.combine.merge import merge
from windmesh.readings.combine.runs import all_runs, one_run_warnings
from windmesh.readings.combine.screening import screen
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import alike_together, once_each
from windmesh.readings.read.track import FileReadings, Track
from windmesh.readings.report import Report
from windmesh.readings.source import ROLES, Source
from windmesh.readings.times.statements import IN_NAME, IN_TITLE
from windmesh.readings.vocabulary import SHARES

_MOST_WARNINGS = 20
_OVERSIZED = 10  # times the capacity


@dataclass(frozen=True, eq=False)
class Readings:
    """A farm's two series, with what was noticed on the way.

    series: the periods that have both values.
    warnings: never quote a reading. report: for the owner alone.
    unpaired: the periods that have only one value, such as tomorrow's, with NaN for the other.
    implausible: the periods that screening took a value from.
    oversized: those of them with a reading of many times the capacity.
    runs: every forecast run, if the data says when they were issued. The series has one of them.
    lead_seconds: the owner's `lead`, by which that one was chosen, or None if it is not set.
    open_points: what had to be assumed, each with the setting that would settle it.
    """

    series: Series
    warnings: tuple[str, ...]
    report: Report
    unpaired: Series | None = None
    implausible: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    oversized: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    runs: Runs | None = None
    lead_seconds: float | None = None
    open_points: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ForecastReadings:
    """A forecast on its own, for a command that is given no actuals.

    times: (n,) starts of the periods in seconds since 1970 UTC. forecast: (n,) MW.
    runs, lead_seconds: as in Readings.
    """

    times: Integers
    forecast: Floats
    step_seconds: int
    warnings: tuple[str, ...]
    runs: Runs | None = None
    lead_seconds: float | None = None


@dataclass(frozen=True, eq=False)
class _Screened(grid.Averages):
    """One series by period, and as in Readings, the periods that screening took from it."""

    implausible: Integers
    oversized: Integers


@dataclass(frozen=True, eq=False)
class _Combined:
    """All of a farm's files, before its two series are paired. `averages` are by role."""

    files: list[FileReadings]
    averages: dict[str, _Screened]
    warnings: list[str]
    report: Report
    runs: Runs | None


def read_readings(
    sources: Iterable[Source],
    *,
    capacity_mw: float | None,
    step_seconds: int = HOUR,
    cache: ReadingsCache | None = None,
    may_assume: bool = False,
    may_be_new: bool = False,
) -> Readings:
    """A farm's series, with at least one period. Without a capacity, no value is too high.

    may_assume: make a warning of an open point that only moves the rows in time. That is for a
        command that releases nothing.
    may_be_new: also take a farm that has only forecasts so far, and an empty column of actuals.
    """
    found = _combine(sources, capacity_mw, step_seconds, cache)
    if may_assume:
        found.warnings.extend(_assumptions(found.files))
    else:
        for file in found.files:
            if questions := _questions(file):
                raise ReadingsError.together([question for question, _ in questions])
    readings = _readings(found, step_seconds)
    is_new_farm = "actual" in found.averages and "actual" not in readings.report.sums
    if not len(readings.series) and not (may_be_new and is_new_farm and readings.unpaired):
        raise ReadingsError(
            "no period has both an actual and a forecast value",
            "`windmesh check` shows what was left out.",
            file=_names(readings.report),
            found=" ".join(readings.warnings[:3]).rstrip("."),  # "stuck" would be a reading
        )
    return readings


def examine(
    sources: Iterable[Source],
    *,
    capacity_mw: float | None,
    step_seconds: int = HOUR,
    cache: ReadingsCache | None = None,
) -> Readings:
    """As read_readings, for `check`: assumptions, and a lack of periods, are only reported."""
    return _readings(_combine(sources, capacity_mw, step_seconds, cache), step_seconds)


def read_forecasts(
    source: Source, *, capacity_mw: float | None = None, step_seconds: int = HOUR
) -> ForecastReadings:
    """The forecasts in a source, whatever else it holds. Gaps and assumptions are warned of."""
    source = replace(source, actual=source.actual or "none", curtailed="none")
    found = _combine([source], capacity_mw, step_seconds)
    if "forecast" not in found.averages:
        remedy = f"Name it with {setting('forecast')}."
        raise ReadingsError("there is no `forecast` column", remedy, file=source.name)
    forecast, report = found.averages["forecast"], found.report
    gaps = (gap for gap in report.omissions if gap.reason == "no `forecast` value")
    warnings = [*found.warnings, *map(str, alike_together(gaps)), *_assumptions(found.files)]
    if not len(forecast.times):
        remedy = " ".join(warnings[:3])
        raise ReadingsError("no period has a usable forecast", remedy, file=_names(report))
    shown = _shortened(warnings)
    return ForecastReadings(
        forecast.times, forecast.mw, step_seconds, shown, found.runs, _lead(report)
    )


def _combine(
    sources: Iterable[Source],
    capacity_mw: float | None,
    step: int,
    cache: ReadingsCache | None = None,
) -> _Combined:
    if step < 60 or DAY % step:
        raise InputError("The step must be a minute or more and divide a day, as 15 or 60 min do.")
    if capacity_mw is not None and not 0 < capacity_mw < math.inf:
        raise InputError("The capacity must be a positive number of MW.")
    sources = list(sources)
    files, warnings = _read_files(sources, capacity_mw, cache)
    tracks = {role: track for role in ROLES if (track := merge(files, role)) is not None}
    runs, with_runs = all_runs(files, capacity_mw, step, warnings)
    averages = {}
    for role, track in tracks.items():
        unscreened = track.usable.copy()
        warnings += screen(track, role, capacity_mw, files, tracks.get("forecast"))
        warnings += _check_step(track, role, step, files)
        averages[role] = _averages(track, unscreened, files, capacity_mw, step)
        if thin := averages[role].thin:
            warnings.append(
                f"`{role}` covers less than {grid.MIN_COVERAGE:.0%} of {thin:,} "
                f"{'periods' if thin > 1 else 'period'}, counted as missing."
            )
    completed = tuple(_completed(source, files, source in with_runs) for source in sources)
    report = _report(files, tracks, averages, completed)
    left_out = [str(o) for o in alike_together(report.omissions) if not o.routine]
    remarks = once_each((f.findings.file, text) for f in files for text in f.findings.warnings)
    warnings = [*left_out, *warnings, *remarks, *one_run_warnings(files)]
    return _Combined(files, averages, warnings, report, runs)


def _read_files(
    sources: list[Source], capacity_mw: float | None, cache: ReadingsCache | None
) -> tuple[list[FileReadings], list[str]]:
    """Every source's tables in MW, and warnings of those that give no readings."""
    if not sources:
        raise InputError('There are no readings. Add a [[data]] table with path = "FILE".')
    paths = [source.existing_files() for source in sources]
    limits.check_size(path for named in paths for path in named)
    tally, files, warnings = Tally(), [], []
    for source, named in zip(sources, paths, strict=True):
        own, passed_over = read_source(source, named, cache, tally)
        files += [_with_shares_in_mw(file, capacity_mw) for file in judged_together(own)]
        warnings += passed_over
    return files, warnings


def _readings(found: _Combined, step: int) -> Readings:
    averages, warnings = found.averages, [*found.warnings]
    series, unpaired = Series(np.empty(0, np.int64), np.empty((0, 2)), step), None
    if absent := [role for role in ROLES if role not in averages]:
        warnings.insert(
            0,
            f"There is no `{absent[0]}` column, and a farm needs both series. Name it with "
            f"{setting(absent[0])}, or add the file that has it as another [[data]] table.",
        )
    else:
        series, unpaired = _paired(averages["actual"], averages["forecast"], step)
        if not len(series) and "actual" in found.report.sums:
            spans = " and ".join(f"`{role}` covers {_span(averages[role].times)}" for role in ROLES)
            warnings.append(f"{spans}. Give both for the same hours.")
        warnings += clock_shift(series)
    return Readings(
        series,
        _shortened(warnings),
        found.report,
        unpaired,
        implausible=np.unique(np.concatenate([own.implausible for own in averages.values()])),
        oversized=np.unique(np.concatenate([own.oversized for own in averages.values()])),
        runs=found.runs,
        lead_seconds=_lead(found.report),
        open_points=tuple(_assumptions(found.files)),
    )


def _questions(file: FileReadings) -> list[tuple[ReadingsError, str]]:
    """The points that are open though the table could be read, each with what was assumed."""
    found = [
        (error, f"the times are taken as {file.report.stamp}s") for error in file.points.assumed
    ]
    if not file.shows_step:
        cause = "the rows show no step of an hour or less"
        remedy = f"Set {setting('interval_minutes')} to the time that one row covers."
        error = ReadingsError(cause, remedy, file=file.findings.file)
        found.append((error, "each row is taken to cover an hour"))
    return found


def _assumptions(files: list[FileReadings]) -> list[str]:
    return once_each(
        (error.file, f"{error.public} Here {assumed}.")
        for file in files
        for error, assumed in _questions(file)
    )


def _with_shares_in_mw(file: FileReadings, capacity_mw: float | None) -> FileReadings:
    for role in [role for role, unit in file.report.units.items() if unit in SHARES]:
        said = f"`{role}` is {'in per cent' if file.report.units[role] == '%' else 'per unit'}"
        remedy = (
            f"give it a [[data]] table of its own, with {setting('unit')} set to what 1 in that "
            'column means, such as "0.8 MW".'
        )
        if capacity_mw is None:
            remedy = f"Give the capacity that it is a share of (--capacity), or {remedy}"
            raise ReadingsError(said, remedy, file=file.findings.file)
        if not file.source.unit:
            file.findings.warn(
                f"{said}, and was taken as a share of {capacity_mw:g} MW. If it is of another "
                f"power, or the capacity may change, {remedy}"
            )
        scaled = replace(file.tracks[role], mw=file.tracks[role].mw * capacity_mw)
        file = replace(file, tracks=file.tracks | {role: scaled})
    return file


def _averages(
    track: Track, unscreened: Flags, files: list[FileReadings], capacity_mw: float | None, step: int
) -> _Screened:
    """`unscreened` is what `usable` was before screening. One curtailed row costs its period."""
    found = grid.average(track, step)
    curtailed = grid.touched(np.concatenate([file.curtailed for file in files]), step)
    free = ~np.isin(found.times, curtailed)
    dropped = track.rows(np.flatnonzero(unscreened & ~track.usable))
    oversized = dropped.rows(np.abs(dropped.mw) > _OVERSIZED * (capacity_mw or math.inf))
    lost = (_lost(rows, found.times, step) for rows in (dropped, oversized))
    return _Screened(found.times[free], found.mw[free], found.thin, *lost)


def _report(
    files: list[FileReadings],
    tracks: dict[str, Track],
    averages: dict[str, _Screened],
    sources: tuple[Source, ...],
) -> Report:
    times = np.concatenate([file.times for file in files])
    times.sort(kind="stable")  # quick where they are in order already
    if not len(times):
        cause = "no row has a reading"
        raise ReadingsError(cause, "Check the export.", file=files[0].findings.file)
    return Report(
        files=tuple(file.report for file in files),
        rows=int(np.count_nonzero(times[1:] != times[:-1])) + 1,
        first=int(times[0]),
        last=int(times[-1]),
        sums={role: _total(track.mw) for role, track in tracks.items() if len(track)},
        periods={role: len(found.times) for role, found in averages.items()},
        omissions=tuple(omission for file in files for omission in file.findings.omissions),
        sources=sources,
    )


def _lead(report: Report) -> float | None:
    """The shortest, if sources differ, since it is the one that understates the error."""
    leads = (source.seconds("lead") for source in report.sources)
    return min((lead for lead in leads if lead is not None), default=None)


def _paired(actual: _Screened, forecast: _Screened, step: int) -> tuple[Series, Series]:
    """The periods that have both values, and those that have one."""
    if not len(own := np.concatenate([actual.times, forecast.times])):
        empty = Series(own, np.empty((0, 2)), step)
        return empty, empty
    own.sort(kind="stable")  # which merges two sorted halves in one pass
    times = own[np.r_[True, own[1:] != own[:-1]]]
    power = np.full((len(times), 2), np.nan)
    for column, found in enumerate((actual, forecast)):
        rows = slice(None) if len(found.times) == len(times) else times.searchsorted(found.times)
        power[rows, column] = found.mw
    both = ~np.isnan(power[:, 0] + power[:, 1])
    paired, unpaired = (
        Series(times[rows], power.compress(rows, axis=0), step) for rows in (both, ~both)
    )
    return paired, unpaired


def _total(mw: Floats) -> float:
    """A short file's sum is exact, so that it prints as its owner would add it up."""
    return math.fsum(mw) if len(mw) < 10_000 else float(mw.sum())


def _lost(dropped: Track, kept: Integers, step_seconds: int) -> Integers:
    """The periods that have no average without these rows."""
    if not len(dropped):
        return dropped.start
    touched = grid.touched(np.column_stack([dropped.start, dropped.length]), step_seconds)
    return np.setdiff1d(touched, kept, assume_unique=True)


def _check_step(track: Track, role: str, step: int, files: list[FileReadings]) -> list[str]:
    """Spreading a reading over several periods hides variation, and so understates the error."""
    coarse = track.length > step * 1.1
    if role == "actual" and coarse.any():
        coarse &= np.array([file.report.recorded != "change" for file in files])[track.file]
    if role == "actual" and coarse.any():
        row = int(coarse.argmax())
        raise ReadingsError(
            f"`actual` comes every {track.length[row] / 60:g} min and the step is {step / 60:g}",
            "Export finer readings, or use a longer step.",
            file=files[track.file[row]].findings.file,
            line=int(track.line[row]),
        )
    into = track.start[track.length == step] % step
    astride = np.minimum(into, step - into) > step / 10
    if astride.sum() * 2 <= len(track):
        return []
    return [
        f"The rows of `{role}` straddle the periods, which follow UTC, so neighbours were "
        "averaged. That understates the error. Export finer readings if you can."
    ]


def _completed(source: Source, files: list[FileReadings], has_runs: bool) -> Source:
    """The source with what all its files prove, so that later exports are read the same way."""
    files = [file for file in files if file.source is source]
    found: dict[str, set[Any]] = {}
    for file in files:
        columns = {role: file.report.columns.get(role) for role in (*ROLES, "curtailed")}
        columns |= dict.fromkeys(file.report.summed)  # `sum_over` names those
        if has_runs:
            issued = file.report.issued
            columns["issued"] = {IN_NAME: "file", IN_TITLE: None}.get(issued or "", issued)
        for name, value in (columns | file.points.proven).items():
            found.setdefault(name, set()).add(value)
    unset = (name for name in found if getattr(source, name) is None)
    return replace(source, **{name: found[name].pop() for name in unset if len(found[name]) == 1})


def _shortened(warnings: list[str]) -> tuple[str, ...]:
    if (more := len(warnings) - _MOST_WARNINGS) > 1:
        last = f"There are {more:,} more warnings. Run `windmesh check` on fewer files to see them."
        return (*warnings[:_MOST_WARNINGS], last)
    return tuple(warnings)


def _span(times: Integers) -> str:
    return f"{iso_time(times[0])} to {iso_time(times[-1])}" if len(times) else "no period"


def _names(report: Report) -> str:
    return ", ".join(source.name for source in report.sources)
