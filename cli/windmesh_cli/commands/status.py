"""windmesh status"""

import asyncio
import json
from pathlib import Path

import click

from windmesh.base.errors import WindmeshError
from windmesh.cluster.identity import expiry_warning
from windmesh.cluster.member import load_member
from windmesh.status.overview import overview
from windmesh_cli.output.status_text import status_text
from windmesh_cli.setup.publishing import caught_up
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(folder: Path, as_json: bool) -> None:
    """Show who is up, who leads, each member's model and roster, and any problems.

    It asks every member, and exits with 1 only if none answers.

    \b
    Example:
      windmesh status site/operator
    """
    member = load_member(folder)
    survey = asyncio.run(Client(member).survey())
    if (current := asyncio.run(caught_up(member, survey))) is not member:
        member, survey = current, asyncio.run(Client(current).survey())
    view = overview(member.cluster, survey)
    click.echo(json.dumps(view, indent=2) if as_json else status_text(member.cluster, view))
    if member.name not in survey and (warning := expiry_warning(member.identity.expires_at)):
        click.echo(f"{member.name}: {warning}", err=True)
    if not any(entry["up"] for entry in view["members"]):
        raise WindmeshError(
            "no member answers. Start them with `windmesh node` and `windmesh coordinator`, or "
            f"look for the cause with `windmesh doctor {folder}`."
        )
