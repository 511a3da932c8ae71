"""windmesh evaluate"""

import asyncio
import json
from dataclasses import asdict, replace
from pathlib import Path

import click
import numpy as np

from windmesh import InputError
from windmesh.cluster.member import MEMBER_FILE, load_member
from windmesh.data.series import iso_time
from windmesh.estimation.fitting import FitSettings, read_settings
from windmesh.readings import Source, read_readings
from windmesh.readings.sets import read_set
from windmesh.scoring.evaluation import Evaluation, backtest
from windmesh_cli.options.fit import model_options
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output import tables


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
@model_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw the calibration: cal.png.")
@reading_options
def command(
    data: Path,
    capacity: float | None,
    train_days: int,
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
    on the cluster's stored aggregate and returns only the scores.

    \b
    Examples:
      windmesh evaluate site/operator
      windmesh evaluate totals.csv --capacity 1000 --train-days 15 --plot cal.png
    """
    settings = read_settings(prior, prior_strength, components)
    if (data / MEMBER_FILE).is_file():
        evaluation = _of_cluster(data, capacity, train_days, settings)
    elif any(data.glob("sites.*")):
        evaluation = _of_set(data, reading, capacity, train_days, settings)
    else:
        evaluation = _of_file(data, reading, capacity, train_days, settings)
    if plot is not None:
        from windmesh_cli.output.plots import plot_calibration

        plot_calibration(evaluation, plot)
    if as_json:
        click.echo(_json(evaluation))
    else:
        tables.print_evaluation(evaluation)
        tables.print_warnings(evaluation.warnings)


def _of_cluster(
    folder: Path, capacity: float | None, train_days: int, settings: FitSettings
) -> Evaluation:
    from windmesh_proto.calls import EvaluateCall
    from windmesh_proto.client import Client

    if capacity is not None:
        raise InputError("the cluster file lists the capacities: leave out --capacity")
    return asyncio.run(Client(load_member(folder)).evaluate(EvaluateCall(train_days, settings)))


def _of_set(
    folder: Path,
    reading: ReadingOptions,
    capacity: float | None,
    train_days: int,
    settings: FitSettings,
) -> Evaluation:
    if capacity is not None:
        raise InputError(f"{folder} lists the capacities in sites.csv: leave out --capacity")
    if reading.source(folder) != Source(folder):
        raise InputError(f"{folder} is a set: leave out the options for reading a single file")
    farm_set = read_set(folder)
    evaluation = backtest(farm_set.total(), farm_set.capacity_mw, train_days, settings)
    return replace(
        evaluation,
        synthetic=farm_set.synthetic,
        warnings=(*farm_set.warnings, *evaluation.warnings),
    )


def _of_file(
    path: Path,
    reading: ReadingOptions,
    capacity: float | None,
    train_days: int,
    settings: FitSettings,
) -> Evaluation:
    source = reading.source(path)
    source.existing_files()
    if capacity is None or not 0 < capacity < np.inf:
        raise InputError("give the farms' total rated power in MW, such as --capacity 1000")
    readings = read_readings([source], capacity_mw=capacity)
    evaluation = backtest(readings.series, capacity, train_days, settings)
    return replace(evaluation, warnings=(*readings.warnings, *evaluation.warnings))


def _json(evaluation: Evaluation) -> str:
    report = asdict(evaluation)
    for key in ("train_start", "test_start", "test_end"):
        report[key] = iso_time(report[key])
    return json.dumps(report, indent=2, default=np.ndarray.tolist)
