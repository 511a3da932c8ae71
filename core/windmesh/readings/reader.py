"""From a farm's sources to its series: read each file, merge, screen, average and compare."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.readings import grid, limits
from windmesh.readings.agreement import disagreements
from windmesh.readings.all_runs import all_runs
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import alike_together, once_each
from windmesh.readings.gather import ReadingsCache, Tally, read_source
from windmesh.readings.layout import ROLES
from windmesh.readings.merge import merge
from windmesh.readings.report import Report
from windmesh.readings.runs import one_run_warnings
from windmesh.readings.screening import screen
from windmesh.readings.source import Source
from windmesh.readings.times.issue import IN_NAME, IN_TITLE
from windmesh.readings.track import FileReadings, Track
from windmesh.readings.units import in_mw

_MOST_WARNINGS = 20
_OVERSIZED = 10  # times the capacity


@dataclass(frozen=True, eq=False)
class Readings:
    """The warnings never quote a reading. The report is for the owner alone.

    unpaired: the periods that have only one value, such as tomorrow's, with NaN for the other.
    implausible: the periods that screening took a value from.
    oversized: those of them with a reading of many times the capacity.
    runs: every forecast run, if the data says when they were issued. The series has one of them.
    lead_seconds: the owner's `lead`, by which that one was chosen, or None if it is not set.
    """

    series: Series
    warnings: tuple[str, ...]
    report: Report
    unpaired: Series | None = None
    implausible: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    oversized: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    runs: Runs | None = None
    lead_seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Forecasts:
    """times: (n,) starts of the periods in seconds since 1970 UTC. forecast: (n,) MW.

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
    implausible: Integers
    oversized: Integers


def read_readings(
    sources: Iterable[Source],
    *,
    capacity_mw: float | None,
    step_seconds: int = HOUR,
    cache: ReadingsCache | None = None,
) -> Readings:
    """A farm's series, with at least one period. Without a capacity, no value is too high."""
    readings = examine(sources, capacity_mw=capacity_mw, step_seconds=step_seconds, cache=cache)
    if not len(readings.series):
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
    """As read_readings, but files that give no usable period are reported and not refused."""
    averages, warnings, report, runs = _read(sources, capacity_mw, step_seconds, cache=cache)
    series = Series(np.empty(0, np.int64), np.empty((0, 2)), step_seconds)
    unpaired = None
    named = {role for file in report.files for role in file.columns}
    if absent := [role for role in ROLES if role not in named]:
        warnings.insert(
            0,
            f"There is no `{absent[0]}` column, and a farm needs both series. Name it with "
            f"{setting(absent[0])}, or add the file that has it as another [[data]] table.",
        )
    else:
        series, unpaired = _paired(averages["actual"], averages["forecast"], step_seconds)
        if not len(series):
            spans = " and ".join(f"`{role}` covers {_span(averages[role].times)}" for role in ROLES)
            warnings.append(f"{spans}. Give both for the same hours.")
        warnings += disagreements(series, capacity_mw)
    implausible = np.unique(np.concatenate([found.implausible for found in averages.values()]))
    oversized = np.unique(np.concatenate([found.oversized for found in averages.values()]))
    shown, lead = _shortened(warnings), _lead(report)
    return Readings(series, shown, report, unpaired, implausible, oversized, runs, lead)


def _lead(report: Report) -> float | None:
    """The shortest, if sources differ, since it is the one that understates the error."""
    leads = (source.seconds("lead") for source in report.sources)
    return min((lead for lead in leads if lead is not None), default=None)


def _paired(actual: _Screened, forecast: _Screened, step: int) -> tuple[Series, Series]:
    """The periods that have both values, and those that have one."""
    if not len(own := np.concatenate([actual.times, forecast.times])):
        return (Series(own, np.empty((0, 2)), step),) * 2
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


def read_forecasts(
    source: Source, *, capacity_mw: float | None = None, step_seconds: int = HOUR
) -> Forecasts:
    """The forecasts in a source, whatever else it holds. Rows that have none are warned of."""
    averages, warnings, report, runs = _read(
        [source], capacity_mw, step_seconds, forecast_only=True
    )
    found = averages["forecast"]
    gaps = (gap for gap in report.omissions if gap.reason == "no `forecast` value")
    warnings += map(str, alike_together(gaps))
    if not len(found.times):
        remedy = " ".join(warnings[:3])
        raise ReadingsError("no period has a usable forecast", remedy, file=_names(report))
    return Forecasts(found.times, found.mw, step_seconds, _shortened(warnings), runs, _lead(report))


def _read(
    sources: Iterable[Source],
    capacity_mw: float | None,
    step_seconds: int,
    *,
    forecast_only: bool = False,
    cache: ReadingsCache | None = None,
) -> tuple[dict[str, _Screened], list[str], Report, Runs | None]:
    if step_seconds < 60 or DAY % step_seconds:
        raise InputError("The step must be a minute or more and divide a day, as 15 or 60 min do.")
    if capacity_mw is not None and not 0 < capacity_mw < math.inf:
        raise InputError("The capacity must be a positive number of MW.")
    paths = [(source, source.existing_files()) for source in sources]
    if not paths:
        raise InputError('There are no readings. Add a [[data]] table with path = "FILE".')
    limits.check_size(path for _, found in paths for path in found)
    warnings: list[str] = []
    tally = Tally()
    groups = []
    for source, named in paths:
        group = read_source(source, named, forecast_only, warnings, cache, tally)
        groups.append((source, [in_mw(file, capacity_mw) for file in group]))
    files = [file for _, group in groups for file in group]
    tracks = {role: track for role in ROLES if (track := merge(files, role)) is not None}
    runs, with_runs = all_runs(files, capacity_mw, step_seconds, warnings)

    curtailed = grid.touched(np.concatenate([file.curtailed for file in files]), step_seconds)
    averages = {}
    for role, track in tracks.items():
        unscreened = track.usable.copy()
        warnings += screen(track, role, capacity_mw, files, tracks.get("forecast"))
        warnings += _check_step(track, role, step_seconds, files)
        found = grid.average(track, step_seconds)
        free = ~np.isin(found.times, curtailed)
        dropped = track.rows(np.flatnonzero(unscreened & ~track.usable))
        oversized = dropped.rows(np.abs(dropped.mw) > _OVERSIZED * (capacity_mw or math.inf))
        averages[role] = _Screened(
            found.times[free],
            found.mw[free],
            found.thin,
            _lost(dropped, found.times, step_seconds),
            _lost(oversized, found.times, step_seconds),
        )
        if found.thin:
            warnings.append(
                f"`{role}` covers less than {grid.MIN_COVERAGE:.0%} of {found.thin:,} "
                f"period{'s' * (found.thin > 1)}, counted as missing."
            )

    times = np.concatenate([file.times for file in files])
    times.sort(kind="stable")  # quick where they are in order already
    if not len(times):
        raise ReadingsError(
            "no row has a reading", "Check the export.", file=files[0].findings.file
        )
    omissions = tuple(omission for file in files for omission in file.findings.omissions)
    report = Report(
        files=tuple(file.report for file in files),
        rows=int(np.count_nonzero(times[1:] != times[:-1])) + 1,
        first=int(times[0]),
        last=int(times[-1]),
        sums={role: _total(track.mw) for role, track in tracks.items() if len(track)},
        periods={role: len(found.times) for role, found in averages.items()},
        omissions=omissions,
        sources=tuple(_completed(source, group, source in with_runs) for source, group in groups),
    )
    left_out = [str(o) for o in alike_together(omissions) if not o.routine]
    remarks = once_each((f.findings.file, text) for f in files for text in f.findings.warnings)
    return averages, [*left_out, *warnings, *remarks, *one_run_warnings(files)], report, runs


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
    """The source with what all its files agree on, so that later exports are read the same way."""
    found: dict[str, set[str | None]] = {
        **{role: {f.report.columns.get(role) for f in files} for role in (*ROLES, "curtailed")},
        "unit": {f.findings.assumed.get("unit") for f in files},
        "date_order": {f.report.date_order for f in files},
        "recorded": {"counter" if f.report.recorded == "counter" else None for f in files},
        "stamp": {"end" if f.report.stamp == "end" else None for f in files},
        "decimal": {
            f.report.decimal if f.report.decimal == "," or "decimal" in f.findings.assumed else None
            for f in files
        },
    }
    if all("forecast" in f.findings.assumed for f in files):
        found["actual"] = {"none"}
    if has_runs:
        named = {IN_NAME: "file", IN_TITLE: None}
        found["issued"] = {named.get(f.report.issued or "", f.report.issued) for f in files}
    if any(unit != "MW" for file in files for unit in file.report.units.values()):
        del found["unit"]  # the setting would override the header that does state a unit
    for role in {role for file in files for role in file.report.summed}:
        del found[role]  # `sum_over` names its columns
    settings: dict[str, Any] = {
        name: values.pop()
        for name, values in found.items()
        if len(values) == 1 and getattr(source, name) is None
    }
    return replace(source, **settings)


def _shortened(warnings: list[str]) -> tuple[str, ...]:
    if (more := len(warnings) - _MOST_WARNINGS) > 1:
        last = f"There are {more:,} more warnings. Run `windmesh check` on fewer files to see them."
        return (*warnings[:_MOST_WARNINGS], last)
    return tuple(warnings)


def _span(times: Integers) -> str:
    return f"{iso_time(times[0])} to {iso_time(times[-1])}" if len(times) else "no period"


def _names(report: Report) -> str:
    return ", ".join(source.name for source in report.sources)
