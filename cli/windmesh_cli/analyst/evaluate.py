"""windmesh evaluate"""

import asyncio
import json
import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click
import numpy as np

from windmesh.base.durations import HOUR, format_duration, parse_duration
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.member import load_member
from windmesh.data.detailed import USUAL_OUTLOOK_SECONDS, DetailedSeries
from windmesh.data.runs import Runs
from windmesh.data.series import Series, iso_time
from windmesh.estimation.fitting import read_settings
from windmesh.estimation.problem import FitSettings
from windmesh.model.reserve import CONFIDENCE
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.findings import relevant
from windmesh.readings.sets import read_set
from windmesh.readings.source import Source
from windmesh.scoring.evaluation import Evaluation, backtest
from windmesh.scoring.gate import REACH_SECONDS, Gate
from windmesh.scoring.rolling import RollingEvaluation, rolling_backtest
from windmesh.settings.member import MEMBER_FILE
from windmesh_cli.analyst.rolling_text import print_rolling, rolling_json
from windmesh_cli.options.fit import model_options
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.output import tables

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
@click.option(
    "--gate",
    "gate_time",
    metavar="HH:MM",
    help="Buy the next day's reserves at this time each day, and show what windmesh saves.",
)
@click.option(
    "--zone", metavar="ZONE", help="Of the gate and the day: Europe/Berlin.  [default: UTC]"
)
@click.option("--block", metavar="LENGTH", help="Buy at the gate in blocks from midnight: 4h.")
@click.option("--price", type=float, metavar="P", help="Of holding one MW for an hour.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write one page: report.html.",
)
@click.option("--confidence", type=float, metavar="P", help="Of the reserves.  [default: 0.99]")
@click.option(
    "--step-minutes",
    type=click.IntRange(1, 1440),
    metavar="N",
    help="The length of a period, for a file or a set.  [default: 60]",
)
@model_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw the calibration: cal.png.")
@reading_options
def command(
    data: Path,
    capacity: float | None,
    train_days: int,
    rolling: bool,
    gate_time: str | None,
    zone: str | None,
    block: str | None,
    price: float | None,
    report: Path | None,
    confidence: float | None,
    step_minutes: int | None,
    prior: Path | None,
    prior_strength: float | None,
    components: int | None,
    as_json: bool,
    plot: Path | None,
    reading: ReadingOptions,
) -> None:
    """Test windmesh on the past, beside simpler methods.

    By default it fits on the first days and scores the distribution on all later ones. --rolling
    and --gate judge the reserves, against a histogram by forecast level and a fixed reserve.

    DATA is a file of totals, such as timestamp,actual_mw,forecast_mw; a set: a folder with
    sites.csv and a file for each farm; or a member's folder, and then a farm runs the backtest
    on the cluster's ledger and returns only the scores. Where forecasts are reissued, each
    outlook is given the runs that were out at its time.

    \b
    Examples:
      windmesh evaluate site/operator
      windmesh evaluate totals.csv --capacity 1000 --train-days 15 --plot cal.png
      windmesh evaluate my-farms --rolling --confidence 0.99
      windmesh evaluate my-farms --gate 08:00 --block 4h --price 12 --report report.html
    """
    if gate_time is None and (zone, block, report) != (None, None, None):
        raise click.UsageError(
            "--zone, --block and --report belong to --gate, such as --gate 08:00."
        )
    judges_reserves = rolling or gate_time is not None
    if judges_reserves and plot is not None:
        raise click.UsageError("--rolling and --gate draw no calibration: leave out --plot.")
    if not judges_reserves and (confidence, price) != (None, None):
        raise click.UsageError("--confidence and --price belong to --rolling and --gate.")
    if price is not None and not 0 <= price < 1e12:
        raise click.UsageError("--price is what one MW costs to hold for an hour, such as 12.")
    if report is not None and report.suffix.lower() not in (".html", ".htm"):
        raise click.UsageError("--report writes a page: give a name that ends in .html.")
    history = _PastData(data, reading, capacity, step_minutes)
    settings = read_settings(prior, prior_strength, components)
    if not judges_reserves:
        _show_once(_once(history, train_days, settings), as_json, plot)
        return
    gate = None
    if gate_time is not None:
        gate = Gate(gate_time, zone or "UTC", math.ceil(parse_duration(block)) if block else 0)
    wanted = CONFIDENCE if confidence is None else confidence
    evaluation = _rolling(history, train_days, settings, wanted, gate)
    if as_json:
        click.echo(json.dumps(rolling_json(evaluation, price), indent=2))
    else:
        print_rolling(evaluation, price)
        tables.print_warnings(evaluation.warnings)
    if report is not None:
        from windmesh_cli.analyst.rolling_page import write_page

        write_page(evaluation, history.name(), price, report)
        click.echo(f"Wrote {report}", err=True)


class _ReadTotals(NamedTuple):
    """What a file or a set holds. finest_step_seconds: the shortest step that it could serve."""

    series: Series
    capacity_mw: float
    warnings: tuple[str, ...]
    finest_step_seconds: int
    synthetic: bool = False
    runs: Runs | None = None

    def remarks(self) -> tuple[str, ...]:
        """The reader's warnings, after a note if finer readings were averaged."""
        finest, step = self.finest_step_seconds, self.series.step_seconds
        if not 0 < finest < step:
            return self.warnings
        averaged = (
            f"Readings of {format_duration(finest)} were averaged into periods of "
            f"{format_duration(step)}, which hides the swings within each. Give the step in which "
            f"your imbalance is settled, as in --step-minutes {finest // 60}."
        )
        return averaged, *self.warnings


@dataclass(frozen=True)
class _PastData:
    """DATA and the options for reading it: a file, a set, or a member's folder."""

    path: Path
    reading: ReadingOptions
    capacity_mw: float | None
    step_minutes: int | None

    @property
    def is_cluster(self) -> bool:
        return (self.path / MEMBER_FILE).is_file()

    def name(self) -> str:
        return load_member(self.path).cluster.name if self.is_cluster else self.path.resolve().name

    def client(self) -> "Client":
        from windmesh_proto.client import Client

        if self.capacity_mw is not None:
            raise InputError("the cluster file lists the capacities: leave out --capacity")
        member = load_member(self.path)
        step = member.cluster.step_seconds
        if self.step_minutes is not None and self.step_minutes * 60 != step:
            raise InputError(
                f"the cluster has summed periods of {format_duration(step)}: leave out "
                "--step-minutes, or give a file of totals"
            )
        return Client(member)

    def totals(self) -> _ReadTotals:
        """Of a set or a file."""
        path, capacity = self.path, self.capacity_mw
        source = self.reading.source(path)
        step = HOUR if self.step_minutes is None else self.step_minutes * 60
        if any(path.glob("sites.*")):
            if capacity is not None:
                raise InputError(f"{path} lists the capacities in sites.csv: leave out --capacity")
            if source != Source(path):
                raise InputError(
                    f"{path} is a set: leave out the options for reading a single file"
                )
            farms = read_set(path, step)
            told = farms.warnings, farms.finest_step_seconds, farms.synthetic
            return _ReadTotals(farms.total(), farms.capacity_mw, *told, farms.total_runs())
        source.existing_files()
        if capacity is None or not 0 < capacity < np.inf:
            raise InputError("give the farms' total rated power in MW, such as --capacity 1000")
        readings = read_readings([source], may_assume=True, capacity_mw=capacity, step_seconds=step)
        runs = readings.runs if readings.lead_seconds is None else None
        finest = readings.report.finest_step_seconds
        return _ReadTotals(readings.series, capacity, readings.warnings, finest, runs=runs)


def _once(history: _PastData, days: int, settings: FitSettings) -> Evaluation:
    if history.is_cluster:
        from windmesh_proto.calls import EvaluateCall

        return asyncio.run(history.client().evaluate(EvaluateCall(days, settings)))
    totals = history.totals()
    result = backtest(totals.series, totals.capacity_mw, days, settings)
    return replace(result, synthetic=totals.synthetic, warnings=totals.remarks() + result.warnings)


def _rolling(
    history: _PastData, days: int, settings: FitSettings, confidence: float, gate: Gate | None
) -> RollingEvaluation:
    if history.is_cluster:
        from windmesh_proto.calls import RollingCall

        call = RollingCall(days, settings, confidence, gate)
        result = asyncio.run(history.client().evaluate_rolling(call))
        if not (result.comparisons or result.at_gate):
            raise WindmeshError("the farm that answered runs an earlier windmesh: upgrade it first")
        return result
    totals = history.totals()
    reach = REACH_SECONDS if gate else USUAL_OUTLOOK_SECONDS
    series = DetailedSeries.from_runs(totals.series, totals.runs, reach)
    result = rolling_backtest(series, totals.capacity_mw, days, settings, confidence, gate=gate)
    told = relevant(totals.remarks(), uses_runs=totals.runs is not None)
    return replace(result, synthetic=totals.synthetic, warnings=(*told, *result.warnings))


def _show_once(evaluation: Evaluation, as_json: bool, plot: Path | None) -> None:
    if plot is not None:
        from windmesh_cli.output.plots import plot_calibration

        plot_calibration(evaluation, plot)
    if as_json:
        click.echo(_json(evaluation))
    else:
        tables.print_evaluation(evaluation)
        tables.print_warnings(evaluation.warnings)


def _json(evaluation: Evaluation) -> str:
    report = asdict(evaluation)
    for key in ("train_start", "test_start", "test_end"):
        report[key] = iso_time(report[key])
    return json.dumps(report, indent=2, default=np.ndarray.tolist)
