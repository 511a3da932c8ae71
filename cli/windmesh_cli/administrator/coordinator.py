"""windmesh coordinator"""

import asyncio
from pathlib import Path

import click

from windmesh.cluster.member import Member, load_member
from windmesh_cli.processes.serve import run_until_stopped, server_options
from windmesh_coordinator.service import running_coordinator
from windmesh_node.logs import start_logging


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@server_options
def command(folder: Path, log_level: str, log_json: bool, tethered: bool) -> None:
    """Run the coordinator until it is stopped.

    It starts fits and steps their iterations. It stores only the roster, and a farm takes over
    while it is down.

    \b
    Example:
      windmesh coordinator site/coordinator
    """
    member = load_member(folder, any_date=True)
    start_logging(member.name, log_level, log_json)
    run_until_stopped(_serve(member), tethered)


async def _serve(member: Member) -> None:
    async with running_coordinator(member):
        await asyncio.Event().wait()
