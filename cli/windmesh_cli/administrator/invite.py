"""windmesh invite"""

import asyncio
import shlex
import socket
from pathlib import Path

import click

from windmesh.base.address import Address
from windmesh.base.durations import DAY, parse_duration
from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.wording import listing
from windmesh.data.series import iso_time
from windmesh_cli.setup import credentials
from windmesh_cli.setup.joining.listener import Listener
from windmesh_node.web.listener import listen

LONGEST_SECONDS = 30 * DAY


@click.command()
@click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option(
    "--listen",
    "where",
    metavar="HOST:PORT",
    required=True,
    help="Where the owners reach this machine. A host name listens on all interfaces.",
)
@click.option(
    "--valid-for", default="24h", metavar="TIME", show_default=True, help="How long tokens last."
)
def command(folder: Path, names: tuple[str, ...], where: str, valid_for: str) -> None:
    """Print a token for each member, and listen until their owners have joined.

    DIR is the folder that `windmesh init` made. With no NAME, it invites every member that has no
    certificate. Name a member to renew its certificate.

    Whoever has a token can become that member, so send each only to its owner. Stopping this
    command withdraws them all.

    \b
    Examples:
      windmesh invite site --listen office.example.org:7399
      windmesh invite site north --listen office.example.org:7399
    """
    address, seconds = Address.parse(where), parse_duration(valid_for)
    if address.is_wildcard:
        raise InputError(
            f"The tokens tell the owners what to dial, and they can't dial {address.host}. Give "
            "--listen this machine's name or address."
        )
    if seconds > LONGEST_SECONDS:
        raise InputError("A token may last 30 days at most. Give --valid-for a shorter time.")
    home = credentials.authority_home(folder)
    listener = Listener(home, address, seconds, _note)
    invited = dict.fromkeys(names or credentials.members_without_certificate(home))
    if not invited:
        raise InputError("Every member has a certificate. Name those to invite again.")
    tokens = [listener.invite(name) for name in invited]

    with _open_port(address) as port:
        for token in tokens:
            click.echo(f"{token.name} {token}")
        _note(
            "Send each owner its token, in private. The owner runs `windmesh join TOKEN`.\n"
            f"Listening at {address} until {iso_time(listener.expires_at)}, or until all join."
        )
        try:
            asyncio.run(listener.serve(port))
            ending = "The tokens have expired"
        except KeyboardInterrupt:
            ending = "The tokens are withdrawn"
    if awaited := listener.awaited:
        again = shlex.join(["windmesh", "invite", str(folder), *awaited, "--listen", where])
        raise WindmeshError(f"{ending}. Not joined: {listing(awaited)}. For new ones: {again}")
    _note("All have joined.")


def _open_port(address: Address) -> socket.socket:
    """Behind NAT a name is not local, and on many hosts their own name stands for loopback."""
    if address.is_name and not address.is_loopback:
        address = Address("::" if socket.has_dualstack_ipv6() else "0.0.0.0", address.port)
    return listen(address, "--listen", "invitations")


def _note(text: str) -> None:
    click.echo(text, err=True)
