"""windmesh node"""

import asyncio
from pathlib import Path

import click

from windmesh.base.address import Address
from windmesh.cluster.member import Member, load_member
from windmesh_cli.processes.feed import keep_feeding
from windmesh_cli.processes.serve import run_until_stopped, server_options
from windmesh_node.logs import start_logging
from windmesh_node.node import running_node
from windmesh_node.web.host_names import host_names
from windmesh_node.web.listener import http_address, listen


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option(
    "--http",
    metavar="[HOST:]PORT",
    help="Serve the page, the API and metrics here, with no login. A bare port is on loopback.",
)
@click.option(
    "--http-names",
    metavar="NAME,...",
    default="",
    envvar="WINDMESH_HTTP_NAMES",
    show_envvar=True,
    help="Also answer HTTP to these host names, besides IP addresses and the node's own names.",
)
@server_options
def command(
    folder: Path, http: str | None, http_names: str, log_level: str, log_json: bool, tethered: bool
) -> None:
    """Run a farm or the control centre (DCC) until it is stopped.

    Members may start in any order. A node keeps its state in MEMBER_DIR/state.

    \b
    Examples:
      windmesh node site/farm-01
      windmesh node site/dcc --http 8080
    """
    address = None if http is None else http_address(http)
    names = host_names(http_names)
    member = load_member(folder, any_date=True)
    start_logging(member.name, log_level, log_json)
    server = _serve_with_http(member, address, names) if address else _serve(member)
    run_until_stopped(server, tethered)


async def _serve(member: Member) -> None:
    async with running_node(member):
        await _run(member)


async def _serve_with_http(member: Member, address: Address, names: frozenset[str]) -> None:
    # aiohttp takes 11 MB, which a farm without the page need not pay.
    from windmesh_node.web.app import serving_http

    with listen(address) as listener:
        async with running_node(member) as server, serving_http(server, address, listener, names):
            await _run(member)


async def _run(member: Member) -> None:
    if member.cluster.synthetic:
        await keep_feeding(member.folder)
    await asyncio.Event().wait()
