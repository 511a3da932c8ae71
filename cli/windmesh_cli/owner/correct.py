"""windmesh correct"""

import sys
import time
from pathlib import Path

import click

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import load_member
from windmesh.data.periods import Periods
from windmesh.privacy.forecasts import Forecasts
from windmesh.privacy.offer import Offer, Permissions
from windmesh.privacy.timing import Timing
from windmesh.protocol.summing.readings import with_unpaired
from windmesh.readings.health.stored import load_confirmed
from windmesh_cli.options.simple import span_options
from windmesh_node.files import assess_once, read_farm
from windmesh_node.store.privacy_record import SqlitePrivacyRecord
from windmesh_node.store.state import STATE_FILE, SqliteStore

_CONSEQUENCE = """\
The other farms have the first totals. From the second ones they will learn exactly how much this
farm's values changed in each period. That can give its readings away:
  - if the old values were zeros or another filler, the change is the reading itself;
  - if the times were shifted, a running sum of the changes is the farm's output.
This can't be taken back. The operator's `windmesh exclude` drops the periods instead, and
reveals nothing."""


@click.command()
@click.argument("folder", metavar="FARM_DIR", type=click.Path(path_type=Path))
@span_options(required=True)
@click.option("--yes", is_flag=True, help="Don't ask.")
def command(folder: Path, start: int, end: int, yes: bool) -> None:
    """Allow a farm's changed values to be summed again. It first says what the others will learn.

    A farm releases one value for a period. Run this on the farm's host after mending its files.
    It allows the values that they hold now, and no later change. The node needs no restart.

    \b
    Example:
      windmesh correct site/farm-01 --from 2025-03-01 --to 2025-03-08
    """
    farm = load_member(folder)
    if farm.role is not Role.FARM:
        raise InputError(f"{folder} is the {farm.role}'s folder. Only a farm's owner can correct.")
    if not Periods.between(start, end):
        raise InputError("--from must be earlier than --to.")
    if not (farm.state_folder / STATE_FILE).exists():
        click.echo(f"{farm.name} has never run from this folder, so there is nothing to correct.")
        return
    step, record = farm.cluster.step_seconds, SqlitePrivacyRecord(farm.state_folder)
    released, ledger = record.read(step), SqliteStore(farm.state_folder).load_ledger(step)
    files = read_farm(farm)
    found = assess_once(farm, files, load_confirmed(farm.state_folder))
    readings = with_unpaired(found.series, found.unpaired)
    timing = Timing(farm.cluster, time.time())
    forecasts = Forecasts().having_read(readings, found.runs, files.lead_seconds, timing)
    offer = Offer(farm.name, timing, readings, forecasts, released, ledger, Permissions())
    if not (changed := offer.changed.between(start, end)):
        click.echo("In that span the files have nothing that differs from what was released.")
        return

    if differing := changed.periods & offer.differing:
        click.echo(f"The files differ from what was released for {differing.describe()}.")
    if unknown := changed.periods - offer.differing:
        click.echo(
            f"The values released for {unknown.describe()} are not on record, so they may or may "
            "not differ. They are summed again once every farm in that position has allowed it."
        )
    click.echo(f"\n{_CONSEQUENCE}\n")
    if not yes and not sys.stdin.isatty():
        raise InputError("nothing was allowed, as there is no terminal to ask on. Add --yes.")
    if not yes:
        click.confirm("Allow the second sum?", abort=True)
    record.allow(changed)
    click.echo("Allowed. The next sum takes them again, if all the farms of the first sum are up.")
