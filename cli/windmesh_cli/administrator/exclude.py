"""windmesh exclude"""

import asyncio
from pathlib import Path

import click

from windmesh.cluster.member import load_member
from windmesh.data.periods import Periods
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.ledger import Exclusion
from windmesh.protocol.jobs import FitRequest
from windmesh_cli.options.simple import span_options
from windmesh_cli.output import tables
from windmesh_cli.output.progress import fit_with_progress
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="OPERATOR_DIR", type=click.Path(path_type=Path))
@span_options(required=True)
@click.option("--undo", is_flag=True, help="Use the periods again.")
def command(folder: Path, start: int, end: int, undo: bool) -> None:
    """Leave bad periods out of all fits from now on, and refit without them.

    Their totals stay in the ledger, so this reveals nothing and can be undone. As with any refit,
    a model from under half as much data does not replace the one in service.

    \b
    Example:
      windmesh exclude site/operator --from 2025-03-01 --to 2025-03-08
    """
    exclusion, member = Exclusion(0, start, end, undo), load_member(folder)
    settings = FitSettings(components=member.cluster.components)
    request = FitRequest(settings=settings, exclusion=exclusion)
    model = asyncio.run(fit_with_progress(Client(member), request))
    span = Periods.between(start, end).describe()
    click.echo(f"Fits use {span} again." if undo else f"Fits leave out {span}.")
    tables.print_summary(model)
