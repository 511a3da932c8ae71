"""What `windmesh check` says of a farm's files, as text and as JSON."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from windmesh.cluster.settings_file import toml_value
from windmesh.data.series import iso_time
from windmesh.readings import Readings, Source
from windmesh.readings.errors import listed
from windmesh.readings.findings import alike_together
from windmesh.readings.layout import ROLES
from windmesh.readings.report import FileReport
from windmesh.readings.times.issue import IN_NAME, IN_TITLE

_MOST_FILES = 4


def given_settings(source: Source) -> dict[str, object]:
    """The settings that differ from their defaults."""
    plain = Source(source.path)
    values = {setting.name: getattr(source, setting.name) for setting in fields(source)}
    return {name: value for name, value in values.items() if value != getattr(plain, name)}


def _tables(sources: tuple[Source, ...]) -> list[str]:
    lines = []
    for source in sources:
        place = {"url": source.url} if source.url else {"path": str(source.path.absolute())}
        settings = place | given_settings(source)
        lines += [
            "",
            "[[data]]",
            *(f"{name} = {toml_value(value)}" for name, value in settings.items()),
        ]
    return lines[1:]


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
        "warnings": readings.warnings,
        "settings": "\n".join(_tables(report.sources)) + "\n",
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
    return [*lines, "", "Settings for the farm's member.toml", "", *_tables(report.sources)]


def _describe(file: FileReport) -> list[str]:
    order = {"dmy": "; day first", "mdy": "; month first", "ymd": "; year first", None: ""}
    covers = f"marks the {file.stamp} of {file.interval_seconds / 60:g} minutes"
    if file.recorded == "change":
        covers = "each value holds until the next"
    facts = {
        "form": f"{file.form}{'; decimal commas' * (file.decimal == ',')}; "
        f"data from line {file.first_line}",
        "time": f'"{file.time}"{order[file.date_order]}; {covers}',
        "zone": file.zone,
    }
    for role, column in file.columns.items():
        unit = file.units.get(role, "")
        is_counter = role == "actual" and file.recorded == "counter"
        energy = ", a counter" if is_counter else " per interval" * unit.endswith("h")
        facts[role] = f'"{column}"' + f" in {unit}{energy}" * bool(unit)
    if file.turbines > bool(file.members):
        facts["turbines"] = f"{file.turbines}, added up"
    for role, names in file.silent.items():
        facts["turbines"] = f"{file.turbines}, of which these have no {role}: {listed(names)}"
    if file.members:
        facts["ensemble"] = f"{len(file.members)} members, averaged"
    if file.issued:
        facts["issued"] = file.issued if file.issued in (IN_NAME, IN_TITLE) else f'"{file.issued}"'
    return [str(file.path), *(f"  {name:<10}{fact}" for name, fact in facts.items()), ""]
