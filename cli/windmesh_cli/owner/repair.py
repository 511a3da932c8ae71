"""windmesh repair"""

import shutil
from pathlib import Path

import click

from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import load_settings
from windmesh.data.periods import Periods
from windmesh_cli.owner.ownership import keeping_owner
from windmesh_node.store.database import DamageError
from windmesh_node.store.privacy_record import PRIVACY_FILE
from windmesh_node.store.state import open_state


@click.command()
@click.argument("folder", metavar="FARM_DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Replace a farm's damaged or lost privacy record. Stop the node first.

    In the new record, every period of the ledger counts as released, so the farm gives no second
    value for any of them unless its owner allows it. A sound record is left alone.

    \b
    Example:
      windmesh repair site/farm-01
    """
    farm = load_settings(folder)
    if farm.role is not Role.FARM:
        raise InputError(f"{folder} is the {farm.role}'s folder. Only a farm has a privacy record.")
    state = farm.state_folder
    with keeping_owner(state), open_state(state, True, farm.cluster) as (store, record):
        path = record.database.path
        try:
            record.database.upgrade()
            record.read(farm.cluster.step_seconds)
        except DamageError:
            pass
        else:
            click.echo(f"{path} is sound, and was left as it is.")
            return
        ledger, summed = store.load_ledger(farm.cluster.step_seconds), Periods()
        for book in (ledger.book, *ledger.other_books()):
            summed |= book.error.periods
        if path.exists():
            kept = path.with_name(f"{PRIVACY_FILE}.damaged")
            try:
                shutil.copy2(path, kept)
            except OSError as error:
                raise StoreError(f"can't keep a copy as {kept}: {error.strerror}.") from None
            click.echo(f"Kept the damaged file as {kept}.")
        record.create(summed)
    released = summed.describe() if summed else "no periods"
    click.echo(
        f"Made a new {path}, in which {released} count as released. Start the node. If a sum was "
        "under way when the record was lost, leave the files as they are until a fit has ended."
    )
