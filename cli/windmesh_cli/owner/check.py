"""windmesh check"""

import json
import time
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.readings.combine.farm import Readings, examine
from windmesh.readings.health.assessment import assess
from windmesh.readings.limits import check_size
from windmesh.readings.source import Source
from windmesh.readings.text import decode_text
from windmesh.settings.member import MEMBER_FILE
from windmesh.settings.source import (
    data_tables,
    given_settings,
    save_sources,
    sources_from_settings,
)
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output.terminal import printable
from windmesh_cli.owner.check_report import report_json, report_lines
from windmesh_cli.owner.health_text import doubt_warnings, health_json, health_lines

if TYPE_CHECKING:
    from windmesh.cluster.member import MemberSettings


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
@click.option("--step-minutes", type=int, metavar="N", help="The cluster's step. Default: 60.")
@click.option(
    "--save",
    type=click.Path(path_type=Path),
    metavar="MEMBER_DIR",
    help="Write the settings into this farm's member.toml, in place of those for the same series.",
)
@partial(reading_options, listed=True)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def command(
    files: tuple[Path, ...],
    forecast_file: Path | None,
    capacity: float | None,
    step_minutes: int | None,
    save: Path | None,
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
      windmesh check scada.csv --timezone Europe/Berlin --stamp end --save farm-01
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
    step_seconds = HOUR if step_minutes is None else step_minutes * 60
    if farm := _farm(save) if save else None:
        capacity = capacity or farm.cluster.capacity_of([farm.name])
        step_seconds = farm.cluster.step_seconds
    readings = examine(sources, capacity_mw=capacity, step_seconds=step_seconds)
    assessment = assess(readings, capacity, time.time()) if capacity else None
    if assessment:
        readings = replace(readings, warnings=readings.warnings + doubt_warnings(assessment))
    saved = _save(readings, farm) if farm else []
    if as_json:
        held_back = health_json(assessment) if assessment else None
        click.echo(json.dumps(report_json(readings) | {"held_back": held_back}, indent=2))
    else:
        health = health_lines(assessment) if assessment else []
        settings = data_tables(readings.report.sources).splitlines()
        closing = saved or [
            "Settings for the farm's member.toml, which --save writes",
            "",
            *settings,
        ]
        for line in [*report_lines(readings, capacity, health), "", *closing]:
            click.echo(printable(line))


def _farm(folder: Path) -> "MemberSettings":
    from windmesh.cluster.member import load_settings  # slow to import, and only --save needs it

    farm = load_settings(folder)
    if not farm.sources:
        raise InputError(f"{farm.name} is no farm, and only farms have readings.")
    return farm


def _save(readings: Readings, farm: "MemberSettings") -> list[str]:
    """Write the sources into the farm's member file, and return the lines that say so."""
    report, member_file = readings.report, farm.folder / MEMBER_FILE
    if readings.open_points:
        raise InputError("\n".join(["Nothing was saved.", *readings.open_points]))
    if report.sums and not any(report.periods.values()):
        raise InputError(" ".join(["Nothing was saved: no period is usable.", *readings.warnings]))
    kept = [old for old in farm.sources if _gives_only_another_series(old, set(report.periods))]
    save_sources(member_file, [*kept, *report.sources])
    lines = [f"Saved in {member_file}. Restart the farm's server if it is running.", ""]
    lines += data_tables([*kept, *report.sources], farm.folder).splitlines()
    if replaced := [old.name for old in farm.sources if old not in kept and old.files()]:
        lines += ["", f"This replaces the settings for {', '.join(replaced)}."]
    return lines


def _gives_only_another_series(old: Source, roles: set[str]) -> bool:
    """Whether a table is to stay, as a vendor's forecasts do when the meter's export is saved."""
    if len(roles) > 1 or not (old.url or old.files()):
        return False
    try:
        given = set(examine([old], capacity_mw=None).report.periods)
    except InputError:  # its settings may still tell
        named = {"actual": old.actual, "forecast": old.forecast}
        given = {role for role, column in named.items() if column not in (None, "none")}
    return bool(given) and not given & roles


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
