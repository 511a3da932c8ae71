"""windmesh quantiles"""

import json
from pathlib import Path

import click

from windmesh import load
from windmesh.model.reserve import LEVELS, quantile_report


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.option("--forecast", type=float, required=True, metavar="MW", help="The total forecast.")
@click.option(
    "--level",
    "levels",
    type=float,
    multiple=True,
    metavar="P",
    help="A level between 0 and 1. Repeatable. Default: nine, from 0.01 to 0.99.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(model_file: Path, forecast: float, levels: tuple[float, ...], as_json: bool) -> None:
    """Print the quantiles of the error, actual - forecast, for one total forecast.

    \b
    Example:
      windmesh quantiles model.json --forecast 400
    """
    report = quantile_report(load(model_file), forecast, levels or LEVELS)
    if as_json:
        click.echo(json.dumps(report, indent=2))
        return
    from windmesh_cli.output import tables

    tables.print_quantiles(report)
    tables.print_warnings(report["warnings"])
