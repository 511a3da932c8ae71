"""windmesh init"""

import shlex
import time
from pathlib import Path
from textwrap import fill

import click

from windmesh.cluster.balance import dominance_warnings, resilience
from windmesh.cluster.file import CLUSTER_FILE, read_cluster
from windmesh.cluster.fleet import COORDINATOR, DCC, OPERATOR, Cluster
from windmesh.settings.cluster import live_settings
from windmesh.settings.member import read_member_file
from windmesh_cli.options.simple import set_option
from windmesh_cli.setup.credentials import AUTHORITY_FOLDER
from windmesh_cli.setup.provision import create_cluster, create_for_owners


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@set_option
@click.option(
    "--port",
    metavar="FIRST",
    type=click.IntRange(1, 65535),
    help="The first of consecutive loopback ports.  [default: free ones]",
)
@click.option(
    "--no-inbound",
    "outbound_only",
    metavar="FARM",
    multiple=True,
    help="This farm accepts no connection, and dials all its links. May be repeated.",
)
@click.option(
    "--cluster",
    "cluster_file",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="For separate hosts: make the folders from this cluster file, without data or keys.",
)
def command(
    folder: Path,
    data: Path | None,
    port: int | None,
    cluster_file: Path | None,
    outbound_only: tuple[str, ...] = (),
) -> None:
    """Make a folder for each member of a cluster.

    Each farm, the DCC, the coordinator and the operator get a folder in DIR with only their own
    key and data. The key that signs their certificates is kept apart, in DIR/authority.

    Running it again is safe. It makes the folders of new farms, passes on changes to the cluster
    file, and replaces no key, data, state or edited file.

    \b
    Examples:
      windmesh init site --data my-farms --port 7400
      windmesh init site --cluster cluster.toml
    """
    if cluster_file and (data or port):
        raise click.UsageError("--cluster takes neither --data nor --port: owners set their own.")
    if outbound_only and (decides := cluster_file or folder / CLUSTER_FILE).exists():
        listed = read_cluster(decides).outbound_only
        if missing := [farm for farm in outbound_only if farm not in listed]:
            raise click.UsageError(
                f"--no-inbound changes no cluster file. Write `inbound = false` in the [[farm]] "
                f"table of {missing[0]} in {decides}."
            )
    if cluster_file:
        cluster = create_for_owners(folder, cluster_file, notify=_note)
    else:
        existed = (folder / CLUSTER_FILE).exists()
        ports = None if port is None else range(port, 65536)
        cluster = create_cluster(
            folder, data, ports=ports, outbound_only=outbound_only, notify=_note, **live_settings()
        )
        if existed:
            _note(f"Kept the settings and ports in {folder / CLUSTER_FILE}, and all keys and data.")
    _describe(cluster)
    click.echo()
    for sentence in resilience(cluster, time.time()):
        click.echo(fill(sentence, 100))
    for farm, warning in dominance_warnings(cluster, time.time()).items():
        if read_member_file(folder / farm).allow_dominant:
            click.echo(f"The other farms can't hide {farm}, so it has `allow_dominant = true`.")
        else:
            click.echo(fill(f"Warning: {warning}", 100))
    click.echo()
    click.echo(_for_owners(folder) if cluster_file else _for_one_machine(folder))


def _note(text: str) -> None:
    click.echo(text, err=True)


def _describe(cluster: Cluster) -> None:
    graph = cluster.topology
    bounded = graph.threshold_km is not None and not cluster.outbound_only
    within = f" of up to {graph.threshold_km:g} km" if bounded else ""
    click.echo(
        f"{len(cluster.farms)} {'synthetic ' if cluster.synthetic else ''}farms, "
        f"{cluster.capacity_of(cluster.farms):,.1f} MW, {len(graph.links)} links{within}\n"
    )
    width = max(map(len, cluster.members))
    addresses = {**cluster.addresses, **dict.fromkeys(cluster.outbound_only, "no inbound port")}
    address_width = max(map(len, addresses.values()))
    for name in cluster.members:
        row = f"  {name:<{width}}  {addresses[name]:<{address_width}}"
        if name in cluster.farms:
            row += f"  {cluster.capacity_of([name]):7.1f} MW"
        click.echo(f"{row}  key farm" if name in graph.key_farms else row.rstrip())


def _for_one_machine(folder: Path) -> str:
    here = shlex.quote(str(folder))
    return (
        "Start each server, in any order, then fit:\n"
        f"  windmesh node {here}/FARM    # once for each farm\n"
        f"  windmesh node {here}/{DCC}\n"
        f"  windmesh coordinator {here}/{COORDINATOR}\n"
        f"  windmesh fit {here}/{OPERATOR} --out model.json"
    )


def _for_owners(folder: Path) -> str:
    here = shlex.quote(str(folder))
    return (
        f"Keep {here}/{AUTHORITY_FOLDER} and {here}/{OPERATOR} private. "
        "Now get a token for each owner:\n"
        f"  windmesh invite {here} --listen HOST:PORT    # where the owners reach this machine"
    )
