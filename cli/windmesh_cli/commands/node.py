"""windmesh node"""

import asyncio
from pathlib import Path

import click

from windmesh.member import Member, load_member
from windmesh_cli.serve import run_until_stopped, server_options
from windmesh_node.logs import start_logging
from windmesh_node.node import running_node


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@server_options
def command(folder: Path, log_level: str, log_json: bool, tethered: bool) -> None:
    """Run a farm or the control centre (DCC) until it is stopped.

    Members may start in any order. A node keeps its state in MEMBER_DIR/state.

    \b
    Example:
      windmesh node site/farm-01
    """
    member = load_member(folder)
    start_logging(member.name, log_level, log_json)
    run_until_stopped(_serve(member), tethered)


async def _serve(member: Member) -> None:
    async with running_node(member):
        await asyncio.Event().wait()
