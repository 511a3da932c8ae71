"""windmesh accept"""

import time
from pathlib import Path

import click

from windmesh.base.errors import InputError
from windmesh.cluster.changes import differences
from windmesh.cluster.consent import to_accept
from windmesh.cluster.member import load_settings
from windmesh.cluster.roster_file import write_acceptance
from windmesh.data.series import iso_time


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.option("--serial", type=int, help="Accept only if this is the roster that waits.")
@click.option("--yes", is_flag=True, help="Accept without being asked.")
def command(folder: Path, serial: int | None, yes: bool) -> None:
    """Show what the waiting roster would change, and accept it as this member's owner.

    A roster waits if it turns on `outlook`; turns on or shortens `settle_after`, `deadline` or
    `updates`; or drops this farm's `required`. One that takes a farm out or rates it lower waits
    for that farm's owner, or else for all who stay. With `rosters = "manual"` in member.toml,
    every change waits.

    \b
    Example:
      windmesh accept north
    """
    member = load_settings(folder)
    roster = member.roster.newest
    # If its file was copied in since, the folder has passed the roster but the server still waits.
    unanswered = roster and roster.cluster and member.name not in member.roster.accepted
    if not roster or not (member.roster.pending or (unanswered and member.listen)):
        if serial not in (None, member.roster.serial):
            raise InputError(f"Roster {serial} is not waiting at {member.name}. Is its server up?")
        held = f"Roster {member.roster.serial}" if member.roster.serial else "Its own cluster file"
        click.echo(f"No roster is waiting at {member.name}. {held} is in force.")
        return
    if serial not in (None, roster.serial):
        raise InputError(
            f"The roster that waits is {roster.serial}, not {serial}. Look at it anew."
        )
    if not (new := roster.cluster):
        raise InputError(f"This version can't read roster {roster.serial}. Upgrade windmesh.")
    if not (new.role_of(member.name) or member.cluster.role_of(member.name)):
        raise InputError(f"Roster {roster.serial} does not list {member.name}: nothing to accept.")
    click.echo(f"Roster {roster.serial}, signed at {iso_time(roster.issued_at)}:")
    for line in differences(member.cluster, new):
        click.echo(f"  {line}")
    for reason in to_accept(member.cluster, new, min(roster.issued_at, time.time()), member.name):
        click.echo(f"\n{reason}")
    click.echo()
    if member.name not in member.roster.accepted:
        if not yes:
            click.confirm(f"Accept it for {member.name}?", abort=True)
        write_acceptance(folder, roster)
    click.echo(
        f"{member.name} accepts roster {roster.serial}. It comes into force, with no restart, once "
        "every owner whom it concerns has accepted."
    )
