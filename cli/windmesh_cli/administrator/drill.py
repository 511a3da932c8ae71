"""windmesh drill"""

import json
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

import click

from windmesh.base.errors import WindmeshError
from windmesh_cli.administrator.drilling.failures import ContainerFault, each_member, failure_table

if TYPE_CHECKING:
    from windmesh_cli.administrator.drilling.project import Project
    from windmesh_cli.administrator.drilling.trial import Verdict

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@click.command()
@click.option(
    "--project",
    "-p",
    metavar="NAME",
    help="The compose project.  [default: the one started from this folder]",
)
@click.option(
    "--each",
    "faults",
    type=click.Choice(
        [ContainerFault.KILL.value, ContainerFault.PAUSE.value, ContainerFault.DISCONNECT.value]
    ),
    multiple=True,
    help="Do this to each member in turn, in place of the table. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(project: str | None, faults: tuple[str, ...], as_json: bool) -> None:
    """Break the compose cluster on purpose, and time its recovery.

    For each failure it starts a slowed fit, kills, freezes or unplugs containers while that runs,
    and compares every node's model with that of an undisturbed fit. It touches only the one compose
    project, and puts everything back, also after Ctrl-C. Its fits replace the model in service.

    \b
    Examples, after `docker compose up -d`:
      windmesh drill
      windmesh drill --each kill
    """
    if not (spec := find_spec("docker")) or not spec.origin:
        raise WindmeshError(
            "the drill needs the Docker SDK. In a checkout, run: pip install '.[drill]'"
        )
    from windmesh_cli.administrator.drilling.trial import Drill

    verdicts = []
    with _breakable(project) as containers:
        click.echo(f"Fitting once on {containers.name} with nothing broken", err=True)
        drill = Drill(containers)
        failures = each_member(drill.farms, list(map(ContainerFault, faults))) or failure_table(
            drill.farms
        )
        width = max(len(failure.title) for failure in failures)
        click.echo(f"\n{'failure':<{width}}  recovery  model", err=as_json)
        for failure in failures:
            verdicts.append(drill.run(failure))
            click.echo(f"{failure.title:<{width}}  {_outcome(verdicts[-1])}", err=as_json)
    if as_json:
        click.echo(json.dumps({"format": 1, "failures": list(map(_record, verdicts))}, indent=2))
    click.echo(
        "\nRecovery is the time until iterations advance again. In brackets is the largest move of "
        f"any\nquantile, as a share of capacity. Load average here: {os.getloadavg()[1]:.1f} on "
        f"{os.cpu_count()} cores.",
        err=True,
    )
    if failed := sum(not verdict.passed for verdict in verdicts):
        raise WindmeshError(f"{failed} of {len(verdicts)} failed. See `docker compose logs`.")


@contextmanager
def _breakable(name: str | None) -> Iterator["Project"]:
    """The project, which is repaired however the block ends."""
    from docker.errors import DockerException

    from windmesh_cli.administrator.drilling.project import Project, choose_project, connect

    def interrupt(*_: object) -> None:
        ignore_signals()
        raise KeyboardInterrupt

    def ignore_signals() -> None:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    engine = connect()
    try:
        project = Project(engine, choose_project(engine, name))
        handlers = {number: signal.signal(number, interrupt) for number in _STOP_SIGNALS}
        try:
            yield project
        finally:
            ignore_signals()  # a second Ctrl-C must not leave the repair half done
            project.close()
            for number, handler in handlers.items():
                signal.signal(number, handler)
    except DockerException as error:
        raise WindmeshError(
            f"Docker failed: {error}. If a container is left broken, `docker compose down`, then "
            "`up -d`, mends it and keeps keys and models."
        ) from None


def _outcome(verdict: "Verdict") -> str:
    if verdict.error:
        return f"{'-':>8}  FAILED: {verdict.error}"
    model = "same" if verdict.passed else "CHANGED"
    return f"{verdict.recovery_seconds:6.1f} s  {model} ({verdict.gap:.1g})"


def _record(verdict: "Verdict") -> dict[str, object]:
    return {
        "failure": verdict.failure.title,
        "fault": verdict.failure.fault,
        "victims": verdict.failure.victims,
        "recovery_seconds": verdict.recovery_seconds,
        "quantile_gap": verdict.gap,
        "passed": verdict.passed,
        "error": verdict.error or None,
    }
