"""`python -m windmesh_cli.compose`: the services `setup`, `first-fit` and `operator`."""

import asyncio
import signal
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import OPERATOR
from windmesh.cluster.member import load_member
from windmesh.settings.member import MEMBER_FILE
from windmesh_cli.compose.first_fit import current_model, next_steps, settle
from windmesh_cli.compose.volumes import REFUSAL_FILE, fill_volumes
from windmesh_cli.control_room.outlook_text import print_served
from windmesh_cli.main import cli as windmesh
from windmesh_cli.main import errors_explained
from windmesh_cli.output import tables
from windmesh_cli.setup.credentials import write_file
from windmesh_proto.client import Client

_PATH = click.Path(path_type=Path)
_TAKE_A_MEMBER = ("outlook", "status", "fit", "model", "evaluate", "doctor")
_TAKE_A_MODEL = ("quantiles", "reserve")


@click.group()
def services() -> None:
    """The one-shot services of docker-compose.yml."""


@services.command()
@click.argument("volumes", type=_PATH)
@click.argument("data", type=_PATH)
@click.option("--strict", is_flag=True, help="Exit with 2 if the set is refused.")
def setup(volumes: Path, data: Path, strict: bool) -> None:
    """Fill the VOLUMES from the set in DATA. /dev/null stands for no set."""
    refusal = volumes / OPERATOR / REFUSAL_FILE
    try:
        fill_volumes(volumes, None if data.is_char_device() else data, click.echo)
    except InputError as error:
        if strict:
            raise
        # Had we failed, Compose 1.29 would show an exit code and hide this message. `first-fit`
        # fails in our place, at the end of the log.
        write_file(refusal, str(error).encode())
        click.echo(f"Error: {error}", err=True)
    else:
        refusal.unlink(missing_ok=True)


@services.command()
@click.argument("folder", type=_PATH)
@click.option("--port", default=8080)
@click.option("--farm-port", default=8081)
def first_fit(folder: Path, port: int, farm_port: int) -> None:
    """Wait for the cluster, and print its model, its outlook and what to try."""
    refusal = folder / REFUSAL_FILE
    if refusal.exists() and not (folder / MEMBER_FILE).exists():
        raise InputError(refusal.read_text(encoding="utf-8"))
    operator = load_member(folder)
    click.echo(f"Waiting for {len(operator.cluster.members)} members to link and fit", err=True)
    if lack := asyncio.run(settle(operator)):
        click.echo(f"Warning: {lack}. See `docker compose logs`.", err=True)
    if refusal.exists():
        raise InputError(refusal.read_text(encoding="utf-8"))
    model = asyncio.run(current_model(operator))
    click.echo()
    tables.print_summary(model)
    has_outlook = False
    if operator.cluster.outlook_seconds:
        click.echo()
        report = asyncio.run(Client(operator).outlook())
        print_served(report, model)
        has_outlook = not report.run_out
    click.echo(f"\n{next_steps(operator.cluster, model, has_outlook, port, farm_port)}")


@services.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("folder", type=_PATH)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def operator(folder: Path, arguments: tuple[str, ...]) -> None:
    """Run a windmesh command, supplying the operator's folder or the model in service."""
    name, *options = arguments or ["status"]
    with TemporaryDirectory(prefix="windmesh-") as scratch:
        if name in (*_TAKE_A_MEMBER, *_TAKE_A_MODEL) and {"-h", "--help"}.isdisjoint(options):
            if not (folder / MEMBER_FILE).exists():
                raise InputError("There is no cluster yet. Start one with `docker compose up`.")
            subject = folder
            if name in _TAKE_A_MODEL:
                subject = Path(scratch, "model.json")
                asyncio.run(Client(load_member(folder)).model()).save(subject)
            options.insert(0, str(subject))
        windmesh([name, *options], prog_name="windmesh")


if __name__ == "__main__":
    # A container's first process gets no signal that it has no handler for.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    with errors_explained():
        services()
