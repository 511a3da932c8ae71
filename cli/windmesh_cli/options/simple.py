"""Options that need no logic of their own: a confidence, a set of farms, and a span of time."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from windmesh.data.series import parse_time
from windmesh.model.reserve import CONFIDENCE

F = TypeVar("F", bound=Callable[..., Any])

confidence_option = click.option(
    "--confidence",
    type=float,
    default=CONFIDENCE,
    show_default=True,
    metavar="P",
    help="The probability with which each reserve suffices.",
)
set_option = click.option(
    "--data",
    metavar="SET",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with sites.csv and one file for each farm.  [default: ten synthetic farms]",
)


def span_options(required: bool) -> Callable[[F], F]:
    """Adds `start` and `end`, in seconds since 1970."""
    shared: dict[str, Any] = {"type": parse_time, "metavar": "T", "required": required}
    start = click.option("--from", "start", help="The first time, in UTC.", **shared)
    end = click.option("--to", "end", help="The end, which is left out.", **shared)
    return lambda command: start(end(command))
