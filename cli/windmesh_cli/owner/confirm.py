"""windmesh confirm"""

import sys
from pathlib import Path

import click

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import MemberSettings, load_settings
from windmesh.data.periods import Periods
from windmesh.data.series import parse_time
from windmesh.readings.health.assessment import Assessment
from windmesh.readings.health.stored import load_confirmed, save_confirmed
from windmesh_cli.owner.health_text import doubt_warnings, health_lines
from windmesh_cli.owner.ownership import keeping_owner
from windmesh_node.files import assess_once, read_farm

_CONSEQUENCE = (
    "Once summed, they can't be taken back. Other members see which periods come late, so they "
    "may work out that the farm stood still in these."
)


@click.command()
@click.argument("folder", metavar="FARM_DIR", type=click.Path(path_type=Path))
@click.option(
    "--from", "start", type=parse_time, metavar="TIME", help="Only periods from this time."
)
@click.option("--to", "end", type=parse_time, metavar="TIME", help="Only periods before this time.")
@click.option("--yes", is_flag=True, help="Don't ask.")
@click.option("--undo", is_flag=True, help="Withdraw confirmations. What was summed stays.")
def command(folder: Path, start: int | None, end: int | None, yes: bool, undo: bool) -> None:
    """Show the periods that a farm holds back or doubts, and confirm that they are real.

    The farm offers them at the next fit, with no restart. With both --from and --to, the whole
    span is confirmed, so it can cover an outage that is planned or still goes on.

    \b
    Examples:
      windmesh confirm site/farm-01
      windmesh confirm site/farm-01 --from 2025-03-01 --to 2025-03-04 --yes
    """
    farm = load_settings(folder)
    if farm.role is not Role.FARM:
        raise InputError(f"{folder} is the {farm.role}'s folder. Only a farm has readings.")
    if not (span := Periods.between(start, end)):
        raise InputError("--from must be earlier than --to.")
    confirmed = load_confirmed(farm.state_folder)
    if undo:
        withdrawn = confirmed & span
        if withdrawn:
            _save(farm, confirmed - span)
        click.echo(f"Withdrew {withdrawn.describe()}." if withdrawn else "None were confirmed.")
        return

    assessment = assess_once(farm, read_farm(farm), confirmed)
    lines = [*health_lines(assessment), *doubt_warnings(assessment)]
    click.echo("\n".join(lines) or f"{farm.name} holds nothing back.")
    chosen = span if start is not None and end is not None else _confirmable(assessment) & span
    if not chosen - confirmed:
        if assessment.holds:
            click.echo("There is nothing to confirm in that span. Mend the files instead.")
        return
    click.echo(f"\nTo confirm as real: {chosen.describe()}. {_CONSEQUENCE}")
    if not yes and not sys.stdin.isatty():
        click.echo("Nothing was confirmed. Add --yes to confirm.")
    elif yes or click.confirm("Confirm them?"):
        _save(farm, load_confirmed(farm.state_folder) | chosen)
        click.echo("Confirmed. The next fit will use them.")


def _save(farm: MemberSettings, confirmed: Periods) -> None:
    with keeping_owner(farm.state_folder):
        save_confirmed(farm.state_folder, confirmed)


def _confirmable(assessment: Assessment) -> Periods:
    periods = assessment.waiting
    for hold in assessment.holds + assessment.doubts:
        if hold.fault.can_be_real:
            periods |= hold.periods
    return periods
