"""The options that `fit`, `demo` and `evaluate` share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click

from windmesh.base.errors import InputError
from windmesh.estimation.fitting import read_settings
from windmesh.protocol.consensus_filter import PaperSettings
from windmesh.protocol.jobs import FitRequest, Method

F = TypeVar("F", bound=Callable[..., Any])

_MODEL_OPTIONS = [
    click.option(
        "--components", type=int, metavar="J", help="The number of Gaussians.  [default: 20]"
    ),
    click.option(
        "--prior",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="An earlier model to adapt, or the paper's hyperparameters.",
    ),
    click.option(
        "--prior-strength", type=float, metavar="N", help="Periods that the prior is worth."
    ),
]
_FIT_OPTIONS = [
    click.option(
        "--days",
        type=click.IntRange(1, 1_000_000),
        metavar="N",
        help="Use only N days from the first shared hour.",
    ),
    click.option(
        "--method",
        type=click.Choice([method.value for method in Method]),
        default=Method.EXACT.value,
        show_default=True,
        help="exact is private. paper is as published, and shows readings to neighbours.",
    ),
    *_MODEL_OPTIONS,
    click.option(
        "--tolerance",
        type=float,
        metavar="X",
        help="Stop when no averaged statistic moves by more.  [default: 1e-10; for paper, 1e-4]",
    ),
    click.option(
        "--max-iterations", type=int, metavar="N", help="Stop after this many.  [default: 2000]"
    ),
    click.option(
        "--rate",
        type=float,
        metavar="ETA",
        help="The paper's updating rate η.  [default: a stable one from the graph]",
    ),
]


def fit_options(command: F) -> F:
    """Adds the keyword arguments of `make_request`."""
    return _add(_FIT_OPTIONS, command)


def model_options(command: F) -> F:
    """Adds `components`, `prior` and `prior_strength`."""
    return _add(_MODEL_OPTIONS, command)


def _add(options: Sequence[Callable[[F], F]], command: F) -> F:
    for option in reversed(options):
        command = option(command)
    return command


def make_request(
    default_components: int | None,
    *,
    days: int | None,
    method: str,
    components: int | None,
    prior: Path | None,
    prior_strength: float | None,
    tolerance: float | None,
    max_iterations: int | None,
    rate: float | None,
) -> FitRequest:
    if rate is not None and method != Method.PAPER:
        raise InputError(
            "--rate belongs to the paper's filter. Add --method paper, or leave it out."
        )
    if components is None and prior is None:
        components = default_components
    given: dict[str, Any] = {"tolerance": tolerance, "max_iterations": max_iterations}
    stopping = {name: value for name, value in given.items() if value is not None}
    return FitRequest(
        method=Method(method),
        days=days,
        settings=replace(read_settings(prior, prior_strength, components), **stopping),
        paper=PaperSettings(rate, **stopping) if method == Method.PAPER else PaperSettings(),
    )
