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


def _filters(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, object]:
    if not all("=" in condition for condition in given):
        raise click.BadParameter("write it as COLUMN=VALUE, such as turbine=T1.")
    values: dict[str, list[str]] = {}
    for column, value in (condition.split("=", 1) for condition in given):
        values.setdefault(column, []).append(value)
    return {column: tuple(found) if found[1:] else found[0] for column, found in values.items()}


def _one_of(name: str) -> dict[str, str]:
    return {"metavar": f"[{'|'.join(CHOICES[name])}]"}


_OPTIONS: dict[str, dict[str, Any]] = {
    "timezone": {"metavar": "ZONE", "help": "Zone of times with no offset: Europe/Berlin, +01:00."},
    "time": {"metavar": "COL", "help": "Time column, by name or number. Join several with +."},
    "actual": {"metavar": "COL", "help": "Column of measured power."},
    "forecast": {"metavar": "COL", "help": "Column of forecast power."},
    "unit": {
        "metavar": "UNIT",
        "help": "W to GW, Wh to GWh per interval, '10 MW', or % or pu of capacity. Default: from "
        "the header.",
    },
    "recorded": {
        **_one_of("recorded"),
        "help": "A row is one interval's value, a counter's reading, or holds until the next.",
    },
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
        "help": "Keep only the rows with this value. Repeat it for more columns or values.",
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


def reading_options(command: Callable[..., None], *, listed: bool = False) -> Callable[..., None]:
    """Add the options to a command, which receives them together as `reading`.

    Unless they are to be `listed`, its help has one line that points to `check` in their place.
    """

    @functools.wraps(command)
    def gather(*arguments: object, no_screening: bool, **options: object) -> None:
        settings = {name: options.pop(name) for name in _OPTIONS}
        reading = ReadingOptions(settings | {"screening": not no_screening})
        command(*arguments, reading=reading, **options)

    screening = {"is_flag": True, "help": "Keep stuck and implausible values."}
    first, *rest = (_OPTIONS | {"no_screening": screening}).items()
    for name, details in reversed(rest):
        click.option(f"--{name.replace('_', '-')}", hidden=not listed, **details)(gather)
    click.option(f"--{first[0]}", cls=click.Option if listed else _Pointer, **first[1])(gather)
    return gather


class _Pointer(click.Option):
    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        text = "How to read a file. `windmesh check --help` lists these options."
        return f"{self.opts[0]}, --unit, ...", text
