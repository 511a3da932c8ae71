"""What `windmesh check` says of a farm's files, as text and as JSON."""

from collections.abc import Sequence

import numpy as np

from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import Readings
from windmesh.readings.errors import listed
from windmesh.readings.findings import alike_together
from windmesh.readings.report import FileReport
from windmesh.readings.source import ROLES
from windmesh.readings.times.statements import IN_NAME, IN_TITLE
from windmesh.settings.source import data_tables

_MOST_FILES = 4


def report_json(readings: Readings) -> dict[str, object]:
    report = readings.report
    return {
        "rows": report.rows,
        "first": iso_time(report.first),
        "last": iso_time(report.last),
        **{f"{role}_sum": report.sums.get(role) for role in ROLES},
        "step_seconds": readings.series.step_seconds,
        "periods": len(readings.series),
        "runs": None if readings.runs is None else len(np.unique(readings.runs.issued)),
        "files": [vars(file) | {"path": str(file.path)} for file in report.files],
        "left_out": [
            {"file": o.file, "reason": o.reason, "rows": len(o.lines), "lines": o.spans()}
            for o in report.omissions
        ],
        "warnings": [*readings.warnings, *readings.open_points],
        "open": readings.open_points,
        "settings": data_tables(report.sources),
    }


def report_lines(
    readings: Readings, capacity: float | None, health: Sequence[str] = ()
) -> list[str]:
    report, series = readings.report, readings.series
    lines = [line for file in report.files[:_MOST_FILES] for line in _describe(file)]
    if len(report.files) > _MOST_FILES:
        lines += [f"... and {len(report.files) - _MOST_FILES} more, which --json lists.", ""]
    lines.append(f"Read {report.rows:,} rows, {iso_time(report.first)} to {iso_time(report.last)}")
    unit = "hours" if series.step_seconds == 3600 else f"periods of {series.step_seconds // 60} min"
    for role in ROLES:
        if role in report.sums:
            found = f"{report.periods[role]:,} {unit}; rows sum to {report.sums[role]:,.2f} MW"
        lines.append(f"  {role:<10}{found if role in report.sums else 'none'}")
    usable = f"{len(series):,} {unit} have both"
    if len(series):
        means = series.power.mean(axis=0)
        usable += f"; mean actual {means[0]:,.2f} MW, mean forecast {means[1]:,.2f} MW"
    lines.append(f"  {'usable':<10}{usable}")
    if end := _end_of_coming_forecasts(readings):
        ahead = f"forecasts after the last actual serve the outlook, up to {iso_time(end)}"
        lines.append(f"  {'ahead':<10}{ahead}")
    if (runs := readings.runs) is not None:
        hours = (runs.times - runs.issued).max() / 3600
        count = len(np.unique(runs.issued))
        latest = f"the latest issued {iso_time(runs.issued[-1])}"
        lines.append(f"  {'runs':<10}{count:,}, {latest}; they reach up to {hours:.0f} h ahead")
    if capacity is None:
        lines.append("  Give --capacity to screen for impossible values, as the farm will.")
    if omissions := alike_together(report.omissions):
        lines += ["", "Left out"]
        lines += [f"  {o.file}, {o.where()}{o.elsewhere()}: {o.reason}" for o in omissions]
    if health:
        lines += ["", "Health, before any confirmation", *(f"  {line}" for line in health)]
    shown = set(map(str, omissions))
    if warnings := [warning for warning in readings.warnings if warning not in shown]:
        lines += ["", "Warnings", *(f"  {warning}" for warning in warnings)]
    if readings.open_points:
        lines += ["", "Open: a farm releases nothing from these files until this is set"]
        lines += [f"  {point}" for point in readings.open_points]
    return lines


def _end_of_coming_forecasts(readings: Readings) -> int | None:
    """None if the forecasts reach no further than the actuals."""
    series, unpaired = readings.series, readings.unpaired
    if unpaired is None or not len(unpaired) or not len(series):
        return None
    last = int(unpaired.times[-1])
    is_coming = last > series.times[-1] and np.isnan(unpaired.actual[-1])
    return last + series.step_seconds if is_coming else None


def _describe(file: FileReport) -> list[str]:
    order = {"dmy": "; day first", "mdy": "; month first", "ymd": "; year first", None: ""}
    covers = f"marks the {file.stamp} of {file.interval_seconds / 60:g} minutes"
    if file.recorded == "change":
        covers = "each value holds until the next"
    commas = "; decimal commas" if file.decimal == "," else ""
    facts = {
        "form": f"{file.form}{commas}; data from line {file.first_line}",
        "time": f'"{file.time}"{order[file.date_order]}; {covers}',
        "zone": file.zone,
    }
    for role, column in file.columns.items():
        facts[role] = f'"{column}"'
        if unit := file.units.get(role):
            facts[role] += f" in {unit}"
            if unit.endswith("h"):
                is_counter = role == "actual" and file.recorded == "counter"
                facts[role] += ", a counter" if is_counter else " per interval"
    if file.turbines > bool(file.members):
        facts["turbines"] = f"{file.turbines}, added up"
    for role, names in file.silent.items():
        facts["turbines"] = f"{file.turbines}, of which these have no {role}: {listed(names)}"
    if file.members:
        facts["ensemble"] = f"{len(file.members)} members, averaged"
    if file.issued:
        facts["issued"] = file.issued if file.issued in (IN_NAME, IN_TITLE) else f'"{file.issued}"'
    return [str(file.path), *(f"  {name:<10}{fact}" for name, fact in facts.items()), ""]
