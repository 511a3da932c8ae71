"""windmesh publish"""

import asyncio
from pathlib import Path

import click

from windmesh.cluster.changes import differences
from windmesh_cli.output.publication import publication_text
from windmesh_cli.setup.provision import create_for_owners
from windmesh_cli.setup.publishing import Publisher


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
def command(folder: Path, cluster_file: Path | None) -> None:
    """Sign DIR/cluster.toml as the next roster, and hand it to the running cluster.

    DIR is the folder that `windmesh init` made. One live member is enough: it passes the roster
    on, and all apply it without a restart. A change that weakens a farm's privacy waits until that
    farm's owner has run `windmesh accept`.

    \b
    Examples:
      windmesh publish site
      windmesh publish site --cluster cluster.toml
    """
    publisher = Publisher(folder)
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


def _note_added(text: str) -> None:
    """The other notes are about copies of the cluster file, which a roster makes needless."""
    if text.startswith("Added"):
        click.echo(text, err=True)
