"""windmesh fit"""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from windmesh.base.errors import InputError
from windmesh.cluster.member import load_member
from windmesh_cli.options.fit import fit_options, make_request
from windmesh_cli.options.simple import span_options
from windmesh_cli.output import tables
from windmesh_cli.output.progress import fit_with_progress
from windmesh_proto.client import Client


@click.command()
@click.argument("folder", metavar="MEMBER_DIR", type=click.Path(path_type=Path))
@span_options(required=False)
@fit_options
@click.option(
    "--without",
    metavar="FARM",
    multiple=True,
    help="Don't wait for this farm. What it lacks gets a stand-in until its rows come.",
)
@click.option(
    "--pace",
    type=float,
    default=0.0,
    metavar="SECONDS",
    help="Pause before each step, to watch a fit or to kill something during it.",
)
@click.option("--trial", is_flag=True, help="Make the model, but don't put it in service.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Also save the model.")
def command(
    folder: Path,
    start: int | None,
    end: int | None,
    without: tuple[str, ...],
    pace: float,
    trial: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Fit a model on the cluster. Every node then serves it.

    MEMBER_DIR is usually the operator's folder. Any live member takes the request, and it waits
    its turn if a fit is running. Once started, a fit goes on even if this command is stopped.

    \b
    Example:
      windmesh fit site/operator --from 2024-03-01 --to 2024-04-01 --out model.json
    """
    member = load_member(folder)
    request = make_request(member.cluster.components, **options)
    request = replace(
        request, start=start, end=end, without=without, pace_seconds=pace, trial=trial
    )
    if out and not out.parent.is_dir():
        raise InputError(f"can't write {out}: there is no folder {out.parent}. Make it first.")
    if without:
        request.check(member.cluster)
    client = Client(member)
    model = asyncio.run(fit_with_progress(client, request))
    tables.print_summary(model)
    if trial:
        use = f"windmesh model {folder} --fit {model.provenance.fit_id} --hold"
        click.echo(f"This trial is not in service. `{use}` puts it there.", err=True)
    elif held := asyncio.run(client.held()):
        click.echo(
            f"This model is not in service, because that of fit {held} is held. "
            f"`windmesh model {folder} --release` ends that.",
            err=True,
        )
    if out:
        model.save(out)
        click.echo(f"Wrote {out}", err=True)
