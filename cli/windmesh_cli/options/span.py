"""The --from and --to of the commands that act on a span of time."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from windmesh.data.series import parse_time

F = TypeVar("F", bound=Callable[..., Any])


def span_options(required: bool) -> Callable[[F], F]:
    """Adds `start` and `end`, in seconds since 1970."""
    shared: dict[str, Any] = {"type": parse_time, "metavar": "T", "required": required}
    start = click.option("--from", "start", help="The first time, in UTC.", **shared)
    end = click.option("--to", "end", help="The end, which is left out.", **shared)
    return lambda command: start(end(command))
