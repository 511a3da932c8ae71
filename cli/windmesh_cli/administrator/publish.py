"""windmesh publish"""

import asyncio
from pathlib import Path
from textwrap import fill

import click

from windmesh.base.durations import format_duration
from windmesh.base.errors import located
from windmesh.cluster.changes import differences
from windmesh.cluster.file import read_cluster
from windmesh.settings.cluster import check_outlook_size
from windmesh_cli.administrator.publish_text import publication_text
from windmesh_cli.setup.provision import create_for_owners
from windmesh_cli.setup.publishing import Publisher

_NEW_STEP = (
    "The step was {was} and becomes {becomes}, which starts a new history. No time that was summed "
    "at {was} is summed again at {becomes}, even where the farms' files still hold it. The present "
    "model serves until there is a day of new data. The next is fitted to the new periods alone, "
    "with the present one as its prior, so it takes weeks to learn the errors of the new step."
)


@click.command()
@click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "--cluster",
    "cluster_file",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="For a DIR made with `init --cluster`: the file as it is now. New farms get a folder.",
)
@click.option("--yes", is_flag=True, help="Change the step without being asked.")
def command(folder: Path, cluster_file: Path | None, yes: bool) -> None:
    """Sign DIR/cluster.toml as the next roster, and hand it to the running cluster.

    DIR is the folder that `windmesh init` made. One live member is enough: it passes the roster
    on, and all apply it without a restart. A change that weakens a farm's privacy waits until that
    farm's owner has run `windmesh accept`. A new `step` starts a new history, so it asks first.

    \b
    Examples:
      windmesh publish site
      windmesh publish site --cluster cluster.toml
    """
    publisher = Publisher(folder)
    _check(publisher, cluster_file or publisher.cluster_file, yes)
    if cluster_file:
        create_for_owners(folder, cluster_file, notify=_note_added)
    publication = asyncio.run(publisher.publish())
    roster, before = publication.roster, publication.before
    click.echo(f"Signed {publisher.cluster_file} as roster {roster.serial}.")
    if cluster := roster.cluster:
        unchanged = ["no change from the last roster"] if roster.serial > 1 else []
        for line in differences(before, cluster) or unchanged:
            click.echo(f"  {line}")
        for name in cluster.topology.cut_farms[:5]:
            click.echo(f"Warning: the loss of {name} would split the graph. Add links.", err=True)
    click.echo(publication_text(publication, f"windmesh publish {folder}"))


def _check(publisher: Publisher, cluster_file: Path, yes: bool) -> None:
    """Before anything is signed or written."""
    new = read_cluster(cluster_file)
    with located(cluster_file):
        check_outlook_size(new, publisher.last_cluster)
    step_seconds = asyncio.run(publisher.step_in_force())
    if new.step_seconds == step_seconds:
        return
    was, becomes = format_duration(step_seconds), format_duration(new.step_seconds)
    click.echo(fill(_NEW_STEP.format(was=was, becomes=becomes), 100))
    if not yes:
        click.confirm("Change the step? (A script says so with --yes.)", abort=True)


def _note_added(text: str) -> None:
    """The other notes are about copies of the cluster file, which a roster makes needless."""
    if text.startswith("Added"):
        click.echo(text, err=True)
