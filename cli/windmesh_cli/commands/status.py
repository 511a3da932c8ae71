"""windmesh status"""

import asyncio
import json
from pathlib import Path

import click

from windmesh.base.errors import WindmeshError
from windmesh.cluster.member import load_member
from windmesh.protocol.overview import overview
from windmesh_cli.output.status_text import status_text
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(folder: Path, as_json: bool) -> None:
    """Show who is up, who leads, each node's model, and any problems.

    It asks every member, and exits with 1 only if none answers.

    \b
    Example:
      windmesh status site/operator
    """
    member = load_member(folder)
    view = overview(member.cluster, asyncio.run(Client(member).survey()))
    click.echo(json.dumps(view, indent=2) if as_json else status_text(member.cluster, view))
    if not any(entry["up"] for entry in view["members"]):
        raise WindmeshError(
            "no member answers. Start them with `windmesh node` and `windmesh coordinator`, or "
            f"look for the cause with `windmesh doctor {folder}`."
        )
