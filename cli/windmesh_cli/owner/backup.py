"""windmesh backup"""

from pathlib import Path

import click

from windmesh.base.wording import listing
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import load_settings
from windmesh.data.series import iso_time
from windmesh_node.store.backup import back_up, outside_data, restore


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@click.argument("file", type=click.Path(path_type=Path, dir_okay=False))
@click.option("--restore", "is_restoring", is_flag=True, help="Make MEMBER_DIR from FILE.")
def command(folder: Path, file: Path, is_restoring: bool) -> None:
    """Save a member's folder in one file, or restore it. The server may run during a backup.

    The file holds the member's key and a farm's readings, unencrypted. Only you can read it.

    Restore to a new folder, or to one without state: no file is replaced. A restored farm
    releases nothing until it has caught up with the others, and then goes on by itself.

    \b
    Examples:
      windmesh backup site/farm-01 farm-01.zip
      windmesh backup new/farm-01 farm-01.zip --restore
    """
    if is_restoring:
        _restore(folder, file)
        return
    member = load_settings(folder)
    back_up(member, file)
    secrets = "key and readings" if member.role is Role.FARM else "key"
    click.echo(
        f"Saved {member.name} in {file} ({file.stat().st_size / 1e3:,.0f} kB). It holds the "
        f"member's {secrets}, so keep it as safe as the folder."
    )
    if outside := outside_data(member):
        click.echo(f"Not saved, as they lie outside the folder: {listing([*map(str, outside)])}.")


def _restore(folder: Path, file: Path) -> None:
    label, kept = restore(file, folder)
    member = load_settings(folder)
    click.echo(f"Restored {label.member} in {folder}, as it was at {iso_time(label.made_at)}.")
    if kept:
        click.echo(f"Kept the folder's own {listing(kept)}, in place of the backup's.")
    if member.role is Role.FARM:
        click.echo(
            "The farm will release nothing until it has caught up with the others. It is late for "
            "the periods whose forecasts it has released since the backup.\n"
            "See that its export reaches this folder, and that member.toml allows only what its "
            "owner still does."
        )
    if member.role is not Role.OPERATOR:
        server = "coordinator" if member.role is Role.COORDINATOR else "node"
        click.echo(
            f"Never start the old folder again. Run `windmesh doctor {folder}`, then "
            f"`windmesh {server} {folder}`."
        )
