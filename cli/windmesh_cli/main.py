"""The entry point. A subcommand's module is imported only when it runs, so --help is instant."""

import atexit
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from windmesh_cli.output.terminal import tolerate_any_encoding

# The packages of commands, each with its heading in --help.
HEADINGS = {
    "trial": "Try it",
    "control_room": "For the control room",
    "owner": "For a farm's owner",
    "administrator": "For the cluster's administrator",
    "analyst": "For an analyst",
}

# By package. Each is `command` in the module of its name, and its summary fits one line.
COMMANDS = {
    "trial": {
        "demo": "Run a whole cluster on this machine and fit a model.",
    },
    "control_room": {
        "outlook": "Give the coming hours' reserves, blocks and scenarios.",
        "status": "Show who is up, and what needs attention.",
    },
    "owner": {
        "join": "Join a cluster with a token, or renew a certificate.",
        "check": "Show how a file of readings is understood.",
        "report": "Give the farm's part of the reserve, or all that left it.",
        "confirm": "Release held-back readings that are real, as in an outage.",
        "correct": "Let mended readings be summed again. Others see the change.",
        "accept": "Agree to a change of the cluster's members or rules.",
        "repair": "Rebuild a farm's damaged or lost record of what it released.",
        "backup": "Save a member's folder in one file, or restore it.",
    },
    "administrator": {
        "init": "Make a folder for each member of a cluster.",
        "invite": "Print a token for each owner, and wait for them to join.",
        "cert": "Revoke certificates, or exchange them as files.",
        "doctor": "Find what is wrong with a member's set-up.",
        "node": "Run a farm or the control centre (DCC).",
        "coordinator": "Run the coordinator.",
        "fit": "Fit a model on the cluster.",
        "exclude": "Leave periods with bad totals out of fits. Reveals nothing.",
        "publish": "Send a change of members or rules to the running cluster.",
        "drill": "Break the compose cluster on purpose and time its recovery.",
    },
    "analyst": {
        "model": "Fetch a model from the cluster.",
        "quantiles": "Print the error's quantiles for a forecast.",
        "reserve": "Size reserves from forecasts alone, without recent errors.",
        "evaluate": "Score the model on hours it has not seen.",
        "reproduce": "Run the paper's five case studies and write a report.",
    },
}

# They run servers, which need Unix's file locks and signals.
UNIX_COMMANDS = ("demo", "drill", "node", "coordinator", "correct", "repair")


@contextmanager
def errors_explained() -> Iterator[None]:
    """Turn a failure that the user can act on into its message and exit code."""
    from windmesh.base.errors import InputError, WindmeshError

    try:
        yield
    except BrokenPipeError:
        raise  # click ends quietly when the reader of a pipe has gone
    except (WindmeshError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _is_unix() -> bool:
    try:
        importlib.import_module("fcntl")
    except ImportError:
        return False
    return True


def _needs_unix(name: str) -> click.Command:
    text = (
        f"`windmesh {name}` needs Unix, such as Linux or macOS. On Windows, run it in WSL or use "
        "`docker compose up`."
    )

    @click.command(name, help=text, context_settings={"ignore_unknown_options": True})
    @click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
    def refuse(arguments: tuple[str, ...]) -> None:
        raise click.ClickException(text)

    return refuse


class _Commands(click.Group):
    """The group of all subcommands, which imports only the one that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        package = next((name for name in COMMANDS if cmd_name in COMMANDS[name]), None)
        if package is None:
            return None
        if cmd_name in UNIX_COMMANDS and not _is_unix():
            return _needs_unix(cmd_name)
        command: click.Command = importlib.import_module(
            f"windmesh_cli.{package}.{cmd_name}"
        ).command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for package, section in COMMANDS.items():
            with formatter.section(HEADINGS[package]):
                formatter.write_dl([(name.ljust(11), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> None:
        with errors_explained():
            super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="windmesh")
@click.pass_context
def cli(ctx: click.Context) -> None:
    """The distribution of wind farms' total forecast error, without sharing their data.

    Power is in MW, time in UTC, and error = actual - forecast. Start with `windmesh demo`.
    """
    # The subcommand is now imported. The control room's end too soon to gain from collecting.
    if not gc.isenabled() and ctx.invoked_subcommand not in COMMANDS["control_room"]:
        gc.freeze()
        gc.enable()


def main() -> None:
    # The matrices are small, and a machine may run a dozen members: BLAS threads only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # gRPC logs every failed dial. windmesh reports lost links itself.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    tolerate_any_encoding()
    # What imports make is never garbage, and searching it took a fifth of a short command's time.
    gc.disable()
    atexit.register(gc.freeze)  # Python would search it all once more as it exits
    cli(prog_name="windmesh")
