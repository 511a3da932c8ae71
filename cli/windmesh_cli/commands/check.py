"""windmesh check"""

import json
import time
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from windmesh.base.errors import InputError
from windmesh.readings import Source, decode_text, examine, sources_from_settings
from windmesh.readings.health import assess
from windmesh.readings.limits import check_size
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output.check_report import given_settings, report_json, report_lines
from windmesh_cli.output.health_text import doubt_warnings, health_json, health_lines
from windmesh_cli.output.terminal import printable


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
@partial(reading_options, listed=True)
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

    FILE is a CSV, TSV, xlsx, xls, Parquet, JSON or IEC 62325 file, a zip or gzip archive, a folder
    of them, a quoted pattern, or a farm's member.toml, whose [[data]] tables are then used,
    databases included. No reading leaves this machine.

    \b
    Examples:
      windmesh check scada.csv --timezone Europe/Berlin --capacity 48
      windmesh check 'meter/2024-*.xlsx' --actual Export --unit kWh --stamp end
      windmesh check metered.csv --actual MW --forecast-file day-ahead.csv --forecast MW
      windmesh check turbines.csv --sum-over Turbine --forecast-file runs.zip --issued file
    """
    sources = [source for file in files for source in _sources(file, reading)]
    if forecast_file:
        sources = [replace(source, forecast="none", issued=None, lead=None) for source in sources]
        # `sum_over` describes the turbines' readings. A vendor's file is for the whole farm.
        vendor = reading.source(forecast_file)
        sources.append(replace(vendor, actual="none", curtailed="none", sum_over=()))
    readings = examine(sources, capacity_mw=capacity, step_seconds=step_minutes * 60)
    assessment = assess(readings, capacity, time.time()) if capacity else None
    if assessment:
        readings = replace(readings, warnings=readings.warnings + doubt_warnings(assessment))
    if as_json:
        held_back = health_json(assessment) if assessment else None
        click.echo(json.dumps(report_json(readings) | {"held_back": held_back}, indent=2))
    else:
        health = health_lines(assessment) if assessment else []
        for line in report_lines(readings, capacity, health):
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
    given = given_settings(reading.source(file))
    sources = sources_from_settings(settings.get("data"), file.parent)
    return tuple(replace(s, **{name: reading.settings[name] for name in given}) for s in sources)
