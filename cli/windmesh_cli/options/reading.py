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

from windmesh.readings.source import CHOICES, DATABASE_SETTINGS, Source
from windmesh.settings.schema import declarations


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


_METAVARS = {name: f"[{'|'.join(choices)}]" for name, choices in CHOICES.items()} | {
    "timezone": "ZONE",
    "time_format": "PATTERN",
    "unit": "UNIT",
    "interval_minutes": "N",
    "encoding": "NAME",
    "sheet": "NAME",
    "where": "COL=VALUE",
    "missing": "MARK",
    "lead": "TIME",
}


def _options() -> dict[str, dict[str, Any]]:
    """By name, the arguments of an option for each setting that a file takes."""
    options = {}
    for name, declared in declarations(Source).items():
        if name in ("path", "screening", *DATABASE_SETTINGS):
            continue
        option: dict[str, Any] = {"help": declared.setting.meaning}
        if declared.written is bool:
            option["is_flag"] = True
        else:
            option["metavar"] = _METAVARS.get(name, "COL")
        if name in ("where", "missing", "sum_over"):
            option |= {"multiple": True, "help": f"{option['help']} Repeatable."}
        options[name] = option
    options["where"]["callback"] = _filters
    options["interval_minutes"]["type"] = float
    return options


_OPTIONS = _options()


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
    """The one line of --help that stands for all the options for reading a file."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        text = "How to read a file. `windmesh check --help` lists these options."
        return f"{self.opts[0]}, --unit, ...", text
