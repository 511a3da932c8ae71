"""windmesh node"""

import asyncio
from pathlib import Path

import click

from windmesh.cluster.address import Address
from windmesh.cluster.member import Member, load_member
from windmesh_cli.processes.serve import run_until_stopped, server_options
from windmesh_node.logs import start_logging
from windmesh_node.node import running_node
from windmesh_node.web.listener import http_address, listen


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option(
    "--http",
    metavar="[HOST:]PORT",
    help="Serve the page, the API and metrics here, with no login. A bare port is on loopback.",
)
@server_options
def command(folder: Path, http: str | None, log_level: str, log_json: bool, tethered: bool) -> None:
    """Run a farm or the control centre (DCC) until it is stopped.

    Members may start in any order. A node keeps its state in MEMBER_DIR/state.

    \b
    Examples:
      windmesh node site/farm-01
      windmesh node site/dcc --http 8080
    """
    address = None if http is None else http_address(http)
    member = load_member(folder)
    start_logging(member.name, log_level, log_json)
    run_until_stopped(_serve_with_http(member, address) if address else _serve(member), tethered)


async def _serve(member: Member) -> None:
    async with running_node(member):
        await asyncio.Event().wait()


async def _serve_with_http(member: Member, address: Address) -> None:
    # aiohttp takes 11 MB, which a farm without the page need not pay.
    from windmesh_node.web.app import serving_http

    with listen(address) as listener:
        async with running_node(member) as server, serving_http(server, address, listener):
            await asyncio.Event().wait()
