"""`windmesh check`: show a farm's owner how its files are understood."""

import json
import tomllib
from dataclasses import fields, replace
from pathlib import Path

import click

from windmesh.errors import InputError
from windmesh.readings import Readings, Source, decode_text, examine, sources_from_settings
from windmesh.readings.layout import ROLES
from windmesh.readings.limits import check_size
from windmesh.readings.report import FileReport
from windmesh.series import iso_time
from windmesh_cli.reading_options import ReadingOptions, reading_options
from windmesh_cli.tables import printable

_MOST_FILES = 4


@click.command()
@click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option(
    "--forecast-file",
    type=click.Path(path_type=Path),
    help="Take the forecast from this file, and only the actual power from FILE.",
)
@click.option("--capacity", type=float, metavar="MW", help="Rated power, to screen against.")
@click.option(
    "--step-minutes", default=60, show_default=True, metavar="N", help="The cluster's step."
)
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def command(
    files: tuple[Path, ...],
    forecast_file: Path | None,
    capacity: float | None,
    step_minutes: int,
    reading: ReadingOptions,
    as_json: bool,
) -> None:
    """Show how a file of readings is understood, what is left out, and the settings for it.

    FILE is a CSV, TSV, xlsx or xls file, a folder of them, a quoted pattern, or a farm's
    member.toml, whose [[data]] tables are then used. Nothing leaves this machine.

    \b
    Examples:
      windmesh check scada.csv --timezone Europe/Berlin --capacity 48
      windmesh check 'meter/2024-*.xlsx' --actual Export --unit kWh --stamp end
      windmesh check metered.csv --actual MW --forecast-file day-ahead.csv --forecast MW
    """
    sources = [source for file in files for source in _sources(file, reading)]
    if forecast_file:
        sources = [replace(source, forecast="none") for source in sources]
        sources.append(replace(reading.source(forecast_file), actual="none", curtailed="none"))
    readings = examine(sources, capacity_mw=capacity, step_seconds=step_minutes * 60)
    if as_json:
        click.echo(json.dumps(_as_json(readings), indent=2))
    else:
        for line in _as_text(readings, capacity):
            click.echo(printable(line))


def _sources(file: Path, reading: ReadingOptions) -> tuple[Source, ...]:
    if (file / "member.toml").is_file():
        file /= "member.toml"
    if file.suffix.lower() != ".toml" or not file.is_file():
        return (reading.source(file),)
    check_size([file])
    try:
        settings = tomllib.loads(decode_text(file.read_bytes(), file=file.name))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file} is not valid TOML: {error}.") from None
    given = _settings(reading.source(file))
    sources = sources_from_settings(settings.get("data"), file.parent)
    return tuple(replace(s, **{name: reading.settings[name] for name in given}) for s in sources)


def _settings(source: Source) -> dict[str, object]:
    """The settings that differ from their defaults."""
    plain = Source(source.path)
    values = {setting.name: getattr(source, setting.name) for setting in fields(source)}
    return {name: value for name, value in values.items() if value != getattr(plain, name)}


def _tables(sources: tuple[Source, ...]) -> list[str]:
    lines = []
    for source in sources:
        settings = {"path": str(source.path.absolute()), **_settings(source)}
        lines += ["", "[[data]]", *(f"{name} = {_toml(value)}" for name, value in settings.items())]
    return lines[1:]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    # JSON's strings, numbers, booleans and lists are valid TOML.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)


def _as_json(readings: Readings) -> dict[str, object]:
    report = readings.report
    return {
        "rows": report.rows,
        "first": iso_time(report.first),
        "last": iso_time(report.last),
        **{f"{role}_sum": report.sums.get(role) for role in ROLES},
        "step_seconds": readings.series.step_seconds,
        "periods": len(readings.series),
        "files": [vars(file) | {"path": str(file.path)} for file in report.files],
        "left_out": [
            {"file": o.file, "reason": o.reason, "rows": len(o.lines), "lines": o.spans()}
            for o in report.omissions
        ],
        "warnings": readings.warnings,
        "settings": "\n".join(_tables(report.sources)) + "\n",
    }


def _as_text(readings: Readings, capacity: float | None) -> list[str]:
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
    if capacity is None:
        lines.append("  Give --capacity to screen for impossible values, as the farm will.")
    if report.omissions:
        lines += ["", "Left out"]
        lines += [f"  {o.file}, {o.where()}: {o.reason}" for o in report.omissions]
    shown = set(map(str, report.omissions))
    if warnings := [warning for warning in readings.warnings if warning not in shown]:
        lines += ["", "Warnings", *(f"  {warning}" for warning in warnings)]
    return [*lines, "", "Settings for the farm's member.toml", "", *_tables(report.sources)]


def _describe(file: FileReport) -> list[str]:
    order = {"dmy": "; day first", "mdy": "; month first", "ymd": "; year first", None: ""}
    facts = {
        "form": f"{file.form}{'; decimal commas' * (file.decimal == ',')}; "
        f"data from line {file.first_line}",
        "time": f'"{file.time}"{order[file.date_order]}; marks the {file.stamp} of '
        f"{file.interval_seconds / 60:g} minutes",
        "zone": file.zone,
    }
    for role, column in file.columns.items():
        unit = file.units.get(role, "")
        energy = " per interval" * unit.endswith("h")
        facts[role] = f'"{column}"' + f" in {unit}{energy}" * bool(unit)
    return [str(file.path), *(f"  {name:<10}{fact}" for name, fact in facts.items()), ""]
