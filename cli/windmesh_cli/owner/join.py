"""windmesh join"""

import shlex
import time
from pathlib import Path
from textwrap import fill

import click

from windmesh.base.errors import WindmeshError
from windmesh.base.wording import listing
from windmesh.cluster.authority import key_fingerprint
from windmesh.cluster.balance import dominance_warnings
from windmesh.cluster.consent import to_accept
from windmesh.cluster.fleet import Cluster
from windmesh.cluster.identity import parse_key
from windmesh.data.series import iso_time
from windmesh.settings.member import MEMBER_FILE
from windmesh_cli.output.terminal import printable
from windmesh_cli.setup.joining.owner import Joining
from windmesh_cli.setup.joining.token import Token
from windmesh_cli.setup.services import server_arguments


@click.command()
@click.argument("token", envvar="WINDMESH_TOKEN")
@click.option(
    "--into",
    "home",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default=".",
    help="Make the member's folder in DIR.  [default: here]",
)
@click.option(
    "--proxy",
    metavar="URL",
    help="Dial through this HTTP CONNECT proxy. A new member keeps it for its links.",
)
@click.option("--yes", is_flag=True, help="Join without being asked.")
def command(token: str, home: Path, proxy: str | None, yes: bool) -> None:
    """Join a cluster with a token from its administrator, or renew a certificate with one.

    It shows what the cluster's settings let others learn, asks, and makes the member's folder.
    The key is made here and never leaves. Run it as the user who will run the server.

    If it is cut off, run it again. The token may also be given in WINDMESH_TOKEN.

    \b
    Examples:
      windmesh join wm1.laVub3J0aL...
      windmesh join wm1.laVub3J0aL... --proxy http://proxy.example.org:3128
    """
    joining = Joining(Token.parse(token), home, proxy)
    folder, name = joining.folder, joining.name
    if joining.is_complete:
        click.echo(f"{folder} has already joined with this token. Nothing was changed.")
        _confirm(joining)
        return

    offer, is_renewal = joining.offer(), joining.is_renewal
    cluster = joining.member.cluster if joining.member else offer.handout.cluster
    if not is_renewal:
        for paragraph in _terms(cluster, name):
            click.echo(fill(printable(paragraph), 100) + "\n")
        if offer.is_member:
            click.echo(
                f"Warning: {name} already has a certificate, and this would make a new folder. To "
                "renew, run this beside its folder. Never run two servers for one member.",
                err=True,
            )
        if not yes:
            click.confirm(f"Join as {name}?", abort=True)
    identity = joining.complete(offer)
    _confirm(joining)

    key = key_fingerprint(parse_key(identity.key_pem).public_key())
    click.echo(f"{name} has a certificate until {iso_time(identity.expires_at)}, for key {key}.")
    if is_renewal:
        click.echo("A server that is running takes it up by itself.")
    else:
        click.echo(_next_steps(cluster, name, folder))


def _terms(cluster: Cluster, name: str) -> list[str]:
    """What an owner agrees to: all that `accept` would ask about, had the settings been off."""
    farms = [f"{farm} ({cluster.capacity_of([farm]):g} MW)" for farm in cluster.farms]
    without_settings = Cluster(cluster.sites, cluster.topology)
    farm = name if name in cluster.farms else cluster.farms[0]
    return [
        f'You are invited to the cluster "{cluster.name}" as {name}. Its farms are '
        f"{listing(farms)}.",
        "A farm's readings leave it only masked, as part of a sum. Every member learns the fleet's "
        "total forecast and total error for each period, and the model that is fitted to them.",
        *to_accept(without_settings, cluster, time.time(), farm),
        *dominance_warnings(cluster, time.time()).values(),
    ]


def _confirm(joining: Joining) -> None:
    """The member can run even if this fails."""
    try:
        joining.confirm()
    except WindmeshError:
        click.echo(
            "Warning: `windmesh invite` was not told that this member has joined, and may still "
            "wait. Run this again, or tell the administrator.",
            err=True,
        )


def _next_steps(cluster: Cluster, name: str, folder: Path) -> str:
    here = shlex.quote(str(folder))
    if name not in cluster.members:
        return f"To see the cluster:\n  windmesh status {here}"
    lines = []
    if name in dominance_warnings(cluster, time.time()):
        lines.append(f"To let sums begin, set `allow_dominant = true` in {folder / MEMBER_FILE}.")
    if name in cluster.farms:
        lines += ["Name the farm's export:", f"  windmesh check EXPORT --save {here}"]
    lines += [
        f"{folder} has files for Docker, systemd and Kubernetes. Or start the server here:",
        f"  windmesh {shlex.join(server_arguments(name, str(folder)))}",
    ]
    return "\n".join(lines)
