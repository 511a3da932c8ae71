"""The options that say how to read a file, for every command that reads one.

@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@reading_options
def command(file: Path, reading: ReadingOptions) -> None:
    read_forecasts(reading.source(file))
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from windmesh.readings import Source
from windmesh.readings.source import CHOICES


@dataclass(frozen=True)
class ReadingOptions:
    """The settings that were given on the command line."""

    settings: dict[str, Any]

    def source(self, path: Path) -> Source:
        return Source(path, **self.settings)


def _filters(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in condition for condition in given):
        raise click.BadParameter("write it as COLUMN=VALUE, such as turbine=T1.")
    return dict(condition.split("=", 1) for condition in given)


def _one_of(name: str) -> dict[str, str]:
    return {"metavar": f"[{'|'.join(CHOICES[name])}]"}


_OPTIONS: dict[str, dict[str, Any]] = {
    "timezone": {"metavar": "ZONE", "help": "Zone of times with no offset: Europe/Berlin, +01:00."},
    "time": {"metavar": "COL", "help": "Time column, by name or number. Join several with +."},
    "actual": {"metavar": "COL", "help": "Column of measured power."},
    "forecast": {"metavar": "COL", "help": "Column of forecast power."},
    "unit": {**_one_of("unit"), "help": "Power, or energy per interval. Default: from the header."},
    "date_order": {**_one_of("date_order"), "help": "Order of day, month and year."},
    "stamp": {**_one_of("stamp"), "help": "Which end of its interval a time marks."},
    "interval_minutes": {"type": float, "metavar": "N", "help": "Time that one row covers."},
    "decimal": {**_one_of("decimal"), "help": "The decimal mark."},
    "encoding": {"metavar": "NAME", "help": "Code page of a text file, such as cp1250."},
    "sheet": {"metavar": "NAME", "help": "Sheet of a workbook, by name or number."},
    "where": {
        "metavar": "COL=VALUE",
        "multiple": True,
        "callback": _filters,
        "help": "Keep only the rows with this value. Repeatable.",
    },
    "curtailed": {"metavar": "COL", "help": "Column that flags curtailment."},
    "missing": {"metavar": "MARK", "multiple": True, "help": "Mark for no reading. Repeatable."},
    "duplicates": {**_one_of("duplicates"), "help": "Which of two rows for one time to keep."},
    "lead": {"metavar": "TIME", "help": "Use the last forecast run issued this long before: 24h."},
    "issued": {"metavar": "COL", "help": "Column of the issue time, or 'file' for its name."},
    "sum_over": {
        "metavar": "COL",
        "multiple": True,
        "help": "Add up turbines: the column that names them, their columns ('T*'), or 'file'.",
    },
    "force_timezone": {"is_flag": True, "help": "Use --timezone whatever the headers state."},
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which receives them together as `reading`."""

    @functools.wraps(command)
    def gather(*arguments: object, no_screening: bool, **options: object) -> None:
        settings = {name: options.pop(name) for name in _OPTIONS}
        reading = ReadingOptions(settings | {"screening": not no_screening})
        command(*arguments, reading=reading, **options)

    click.option("--no-screening", is_flag=True, help="Keep stuck and implausible values.")(gather)
    for name, details in reversed(_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", **details)(gather)
    return gather
