"""windmesh status"""

import asyncio
import json
from pathlib import Path

import click

from windmesh.base.errors import WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.identity import expiry_warning
from windmesh.cluster.member import load_member
from windmesh.status.alarms import grouped
from windmesh.status.overview import overview
from windmesh_cli.control_room.status_text import status_text
from windmesh_cli.setup.publishing import caught_up
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--check", is_flag=True, help="Exit with 1 if a person must act.")
def command(folder: Path, as_json: bool, check: bool) -> None:
    """Show who is up, each member's model and roster, and any problems.

    It asks every member, and exits with 1 if none answers. With --check, it does so whenever a
    person must act: a member is down, a link is cut, a fit has failed, or a member or the outlook
    has a problem that does not mend itself. Those are the `alarms` of --json.

    \b
    Examples:
      windmesh status site/operator
      windmesh status site/operator --check
    """
    member = load_member(folder)
    survey = asyncio.run(Client(member).survey())
    if (current := asyncio.run(caught_up(member, survey))) is not member:
        member, survey = current, asyncio.run(Client(current).survey())
    view = overview(member.cluster, survey)
    warning = "" if member.name in survey else expiry_warning(member.identity.expires_at)
    if warning:
        view["alarms"] += grouped([(member.name, Trouble(Code.EXPIRY.value, warning))])
        click.echo(f"{member.name}: {warning}", err=True)
    click.echo(json.dumps(view, indent=2) if as_json else status_text(member.cluster, view))
    if not any(entry["up"] for entry in view["members"]):
        raise WindmeshError(
            "no member answers. If they are stopped, start them with `windmesh node` and "
            f"`windmesh coordinator`. Otherwise run `windmesh doctor {folder}`."
        )
    if check and view["alarms"]:
        codes = dict.fromkeys(alarm["code"] for alarm in view["alarms"])
        raise WindmeshError(f"a person must act: {', '.join(codes)}.")
