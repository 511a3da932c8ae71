"""windmesh evaluate"""

import asyncio
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click
import numpy as np

from windmesh import InputError
from windmesh.cluster.member import MEMBER_FILE, load_member
from windmesh.data.detailed import DetailedSeries
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.estimation.fitting import FitSettings, read_settings
from windmesh.model.reserve import CONFIDENCE
from windmesh.planning.export import lead_json
from windmesh.readings import Source, read_readings
from windmesh.readings.runs import relevant
from windmesh.readings.sets import read_set
from windmesh.scoring.evaluation import Evaluation, backtest
from windmesh.scoring.rolling import RollingEvaluation, rolling_backtest
from windmesh_cli.options.fit import model_options
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output import tables
from windmesh_cli.output.outlook_text import print_rolling

if TYPE_CHECKING:
    from windmesh_proto.client import Client


@click.command()
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--capacity", type=float, metavar="MW", help="Total rated power. Needed for a file.")
@click.option(
    "--train-days",
    type=click.IntRange(1, 100_000),
    default=30,
    show_default=True,
    metavar="N",
    help="Fit on the first N days, and test on the rest.",
)
@click.option(
    "--rolling",
    is_flag=True,
    help="Judge the outlook's reserves at each lead, refitting weekly to the last N days.",
)
@click.option("--confidence", type=float, metavar="P", help="Of those reserves.  [default: 0.99]")
@model_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw the calibration: cal.png.")
@reading_options
def command(
    data: Path,
    capacity: float | None,
    train_days: int,
    rolling: bool,
    confidence: float | None,
    prior: Path | None,
    prior_strength: float | None,
    components: int | None,
    as_json: bool,
    plot: Path | None,
    reading: ReadingOptions,
) -> None:
    """Fit on the first days and score on all later ones, beside two simple baselines.

    DATA is a file of totals, such as timestamp,actual_mw,forecast_mw; a set: a folder with
    sites.csv and a file for each farm; or a member's folder, and then a farm runs the backtest
    on the cluster's ledger and returns only the scores. Where forecasts are reissued, --rolling
    gives each outlook the runs that were out at its time.

    \b
    Examples:
      windmesh evaluate site/operator
      windmesh evaluate totals.csv --capacity 1000 --train-days 15 --plot cal.png
      windmesh evaluate my-farms --rolling --confidence 0.99
    """
    if rolling and plot is not None:
        raise click.UsageError("--rolling draws no chart: leave out --plot.")
    if confidence is not None and not rolling:
        raise click.UsageError("--confidence belongs to --rolling.")
    settings = read_settings(prior, prior_strength, components)
    if rolling:
        wanted = CONFIDENCE if confidence is None else confidence
        _print_rolling(_rolling(data, reading, capacity, train_days, settings, wanted), as_json)
        return
    evaluation = _once(data, reading, capacity, train_days, settings)
    if plot is not None:
        from windmesh_cli.output.plots import plot_calibration

        plot_calibration(evaluation, plot)
    if as_json:
        click.echo(_json(evaluation))
    else:
        tables.print_evaluation(evaluation)
        tables.print_warnings(evaluation.warnings)


def _once(
    data: Path, reading: ReadingOptions, capacity: float | None, days: int, settings: FitSettings
) -> Evaluation:
    if (data / MEMBER_FILE).is_file():
        from windmesh_proto.calls import EvaluateCall

        return asyncio.run(_client(data, capacity).evaluate(EvaluateCall(days, settings)))
    totals = _read(data, reading, capacity)
    result = backtest(totals.series, totals.capacity_mw, days, settings)
    return replace(result, synthetic=totals.synthetic, warnings=totals.warnings + result.warnings)


def _rolling(
    data: Path,
    reading: ReadingOptions,
    capacity: float | None,
    days: int,
    settings: FitSettings,
    confidence: float,
) -> RollingEvaluation:
    if (data / MEMBER_FILE).is_file():
        from windmesh_proto.calls import RollingCall

        call = RollingCall(days, settings, confidence)
        return asyncio.run(_client(data, capacity).evaluate_rolling(call))
    totals = _read(data, reading, capacity)
    series = DetailedSeries.from_runs(totals.series, totals.runs)
    result = rolling_backtest(series, totals.capacity_mw, days, settings, confidence)
    told = relevant(totals.warnings, uses_runs=totals.runs is not None)
    return replace(result, synthetic=totals.synthetic, warnings=(*told, *result.warnings))


def _client(folder: Path, capacity: float | None) -> "Client":
    from windmesh_proto.client import Client

    if capacity is not None:
        raise InputError("the cluster file lists the capacities: leave out --capacity")
    return Client(load_member(folder))


class _Totals(NamedTuple):
    series: Series
    capacity_mw: float
    warnings: tuple[str, ...]
    synthetic: bool = False
    runs: Runs | None = None


def _read(data: Path, reading: ReadingOptions, capacity: float | None) -> _Totals:
    """A set or a file."""
    source = reading.source(data)
    if any(data.glob("sites.*")):
        if capacity is not None:
            raise InputError(f"{data} lists the capacities in sites.csv: leave out --capacity")
        if source != Source(data):
            raise InputError(f"{data} is a set: leave out the options for reading a single file")
        farms = read_set(data)
        return _Totals(
            farms.total(), farms.capacity_mw, farms.warnings, farms.synthetic, farms.total_runs()
        )
    source.existing_files()
    if capacity is None or not 0 < capacity < np.inf:
        raise InputError("give the farms' total rated power in MW, such as --capacity 1000")
    readings = read_readings([source], capacity_mw=capacity)
    runs = readings.runs if readings.lead_seconds is None else None
    return _Totals(readings.series, capacity, readings.warnings, runs=runs)


def _print_rolling(evaluation: RollingEvaluation, as_json: bool) -> None:
    if as_json:
        report = asdict(evaluation) | {
            "test_start": iso_time(evaluation.test_start),
            "test_end": iso_time(evaluation.test_end),
            "leads": [lead_json(score) for score in evaluation.leads],
        }
        click.echo(json.dumps(report, indent=2))
    else:
        print_rolling(evaluation)
        tables.print_warnings(evaluation.warnings)


def _json(evaluation: Evaluation) -> str:
    report = asdict(evaluation)
    for key in ("train_start", "test_start", "test_end"):
        report[key] = iso_time(report[key])
    return json.dumps(report, indent=2, default=np.ndarray.tolist)
