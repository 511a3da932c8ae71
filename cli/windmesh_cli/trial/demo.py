"""windmesh demo"""

import asyncio
import fcntl
import shlex
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from windmesh.base.address import Address
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import DCC, OPERATOR, Cluster
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.readings.sets import read_set
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.cluster import KEY_SHARE
from windmesh_cli.control_room.outlook_text import print_served
from windmesh_cli.options.fit import fit_options, make_request
from windmesh_cli.options.simple import set_option
from windmesh_cli.output import tables
from windmesh_cli.output.progress import activity, fit_with_progress
from windmesh_cli.processes.feed import LIVE_SETTINGS, start_feeds
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.provision import create_cluster
from windmesh_cli.trial.hindsight import print_hindsight
from windmesh_node.web.listener import LOOPBACK, listen


@click.command()
@set_option
@fit_options
@click.option(
    "--threshold-km",
    type=float,
    metavar="KM",
    help="Link farms this close.  [default: the least that survives the loss of any farm]",
)
@click.option(
    "--key-share",
    type=float,
    default=KEY_SHARE,
    metavar="SHARE",
    show_default=True,
    help="The share of farms that are linked to the DCC.",
)
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="windmesh-demo",
    show_default=True,
    help="Where to write model.json and model.png.",
)
@click.option(
    "--keep-running", is_flag=True, help="Leave the cluster up until Ctrl-C, with its live page."
)
def command(
    data: Path | None,
    threshold_km: float | None,
    key_share: float,
    out: Path,
    keep_running: bool,
    **options: Any,
) -> None:
    """Run a whole cluster on this machine, and fit a model on it.

    Each farm, the DCC and the coordinator is a process of its own on a free loopback port, with
    mutual TLS. The demo prints the error's quantiles and the coming hours' reserves, writes the
    model and a plot, and stops them. With a set, the reserves are for the hours after --days.

    \b
    Examples:
      windmesh demo
      windmesh demo --data my-farms --days 30 --keep-running
    """
    request = make_request(None, **options)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with _cluster_folder(out) as folder:
        is_paper = request.method is Method.PAPER
        is_live = data is None and not is_paper
        cluster = create_cluster(
            folder,
            data,
            allow_paper=is_paper,
            threshold_km=threshold_km,
            key_share=key_share,
            **(LIVE_SETTINGS if is_live else {}),
        )
        if is_live:
            start_feeds(folder, cluster, time.time())
        request.check(cluster)
        if is_paper:
            _say(
                "The paper's method lets neighbours work out a farm's readings. This demo allows "
                "it at every farm (allow_paper = true)."
            )
        with LocalCluster(folder) as local:
            pages = _page_addresses(cluster) if keep_running else {}
            for name, address in pages.items():
                local.start(name, "--http", str(address))
            local.start_all()
            model = asyncio.run(_fit(local, request))
            _present(model, out)
            if is_live:
                print_served(asyncio.run(local.client.outlook()), model)
            else:
                print_hindsight(model, (read_set(data) if data else synthetic_set()).total())
            if keep_running:
                _keep_running(local, pages)


@contextmanager
def _cluster_folder(out: Path) -> Iterator[Path]:
    """DIR/cluster, which holds keys and copies of the data, and so ends with the demo."""
    folder, marker = out / "cluster", out / ".cluster-of-a-demo"
    if folder.exists() and not marker.exists():
        raise InputError(f"{folder} is in the way, and no demo made it. Choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    with marker.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"a demo is running in {out}. Stop it, or choose another --out."
            ) from None
        try:
            shutil.rmtree(folder, ignore_errors=True)  # left by a demo that was killed
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            marker.unlink()


def _page_addresses(cluster: Cluster) -> dict[str, Address]:
    """For the DCC and a farm, the first free ports after the members' own."""
    last = max(Address.parse(address).port for address in cluster.addresses.values())
    pages, waiting = {}, [DCC, cluster.farms[-1]]
    for port in range(last + 1, 65536):
        address = Address(LOOPBACK, port)
        with suppress(InputError), listen(address):
            pages[waiting.pop(0)] = address
        if not waiting:
            return pages
    raise WindmeshError("No loopback port is free for the page. Leave out --keep-running.")


async def _fit(local: LocalCluster, request: FitRequest) -> Model:
    cluster = local.cluster
    kind = "synthetic farms" if cluster.synthetic else "farms"
    stage = f"Starting {len(cluster.farms)} {kind}, the DCC and the coordinator"
    with activity() as show:
        await local.ready(lambda count: show(stage, f": {count} of {len(cluster.members)} linked"))
    return await fit_with_progress(local.client, request)


def _present(model: Model, out: Path) -> None:
    from windmesh_cli.output.plots import plot_model

    model.save(out / "model.json")
    _say("")
    tables.print_summary(model)
    plot_model(model, out / "model.png")
    _say(f"Wrote {out / 'model.json'} and {out / 'model.png'}.")
    click.echo()


def _keep_running(local: LocalCluster, pages: dict[str, Address]) -> None:
    operator = shlex.quote(str(local.folder / OPERATOR))
    farm = local.cluster.farms[0]
    _say("\nThe cluster is running. Ctrl-C stops it. Its live page:")
    for name, address in pages.items():
        _say(f"  http://{address}    # served by {name}")
    _say("In another terminal:")
    if local.cluster.outlook_seconds:
        _say(f"  windmesh outlook {operator}")
    _say(
        f"  windmesh status {operator}\n"
        f"  kill {local.processes[farm].pid}    # {farm}\n"
        f"  windmesh fit {operator} --pace 0.2    # slow enough to watch"
    )
    with suppress(KeyboardInterrupt):
        while True:
            signal.pause()


def _say(text: str) -> None:
    click.echo(text, err=True)
