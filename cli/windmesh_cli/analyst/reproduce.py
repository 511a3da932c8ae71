"""windmesh reproduce"""

import json
import os
import signal
import tempfile
from contextlib import closing
from pathlib import Path

import click
from rich import progress
from rich.console import Console

from windmesh.base.errors import InputError
from windmesh.readings.sets import read_set
from windmesh.readings.synthetic import synthetic_set
from windmesh.studies.cases import Record
from windmesh.studies.plan import METHODS, TRAINING_DAYS, Plan
from windmesh.studies.results import gather
from windmesh.studies.trial import Run, Trial
from windmesh_cli.analyst.reproduction.workers import run_trials
from windmesh_cli.options.simple import set_option
from windmesh_cli.output.tables import print_warnings
from windmesh_cli.processes.signals import END_SIGNALS

MOST_JOBS = 8  # a few long fits bound the time, so more processes only take memory


@click.command()
@set_option
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="Where to write report.html and results.json.",
)
@click.option(
    "--days",
    type=click.IntRange(2, TRAINING_DAYS),
    default=TRAINING_DAYS,
    show_default=True,
    metavar="N",
    help="The longest training. Fewer days are quicker.",
)
@click.option(
    "--note",
    default="",
    metavar="TEXT",
    help="Shown at the top of the report: the data's credit, and whether it is measured, "
    "simulated or model-derived.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 60),
    metavar="N",
    help=f"Processes to use.  [default: one for each core, up to {MOST_JOBS}]",
)
def command(data: Path | None, out: Path, days: int, note: str, jobs: int | None) -> None:
    """Run the paper's five case studies and three sweeps, and judge each of its claims.

    The paper's method and the exact one run side by side on an in-memory network, trained on the
    set's first 30 days and tested on the next 100. Ten farms take a few minutes on two cores.
    A claim that fails is a result: the exit code is still 0.

    \b
    Examples:
      windmesh reproduce --out study
      windmesh reproduce --data my-farms --out study --note "Measured power, from our SCADA"
    """
    for number in END_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    farm_set = read_set(data) if data else synthetic_set()
    print_warnings(farm_set.warnings)
    plan = Plan.of(farm_set, days)
    _check_writable(out)

    runs = _run_with_progress(plan, jobs or min(os.cpu_count() or 1, MOST_JOBS))
    click.echo("Fitting the centralized baselines and drawing the figures", err=True)
    results = gather(plan, runs, data.resolve().name if data else "synthetic farms", note)
    (out / "results.json").write_text(json.dumps(results, allow_nan=False) + "\n")

    from windmesh_cli.analyst.reproduction.page import render

    (out / "report.html").write_text(render(results), encoding="utf-8", errors="replace")
    _print_claims(results)
    print_warnings(results["warnings"])
    click.echo(f"Wrote {out / 'report.html'} and {out / 'results.json'}.", err=True)


def _check_writable(out: Path) -> None:
    """Before minutes of work, not after."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"can't write to {out}: {error.strerror}. Choose another --out.") from None


def _run_with_progress(plan: Plan, jobs: int) -> dict[Trial, Run]:
    """A live bar on a terminal, and elsewhere a line at each tenth."""
    console, total = Console(stderr=True, highlight=False), len(plan.trials())
    farms = "synthetic farms" if plan.cluster.synthetic else "farms"
    title = f"Fitting {len(plan.cluster.farms)} {farms}"
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(title, *columns, console=console, disable=not console.is_terminal)
    runs: dict[Trial, Run] = {}

    def line() -> None:
        tenths = 10 * len(runs) // total
        if not console.is_terminal and tenths != 10 * (len(runs) - 1) // total:
            click.echo(f"{title} [{'#' * tenths:.<10}] {len(runs)}/{total} fits", err=True)

    with bar, closing(run_trials(plan, jobs)) as finished:
        task = bar.add_task("", total=total)
        line()
        for trial, run in finished:
            runs[trial] = run
            bar.advance(task)
            line()
    return runs


def _print_claims(results: Record) -> None:
    from windmesh_cli.analyst.reproduction.page import VERDICTS, tally

    if results["data"]["synthetic"]:
        click.echo("These figures are from synthetic data.\n")
    for claim in results["claims"]:
        click.echo(f"{claim['claim']} ({claim['section']})\n  {claim['criterion']}")
        for method in METHODS:
            verdict = claim[method]
            click.echo(f"  {method}: {VERDICTS[verdict['held']]:6}  {verdict['measured']}")
    click.echo(f"\n{tally(results)}")
