"""windmesh reserve"""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from windmesh import InputError, Model, load
from windmesh.base.csv_text import csv_text
from windmesh.data.series import iso_time
from windmesh.model.reserve import POWERS, Reserves, size_reserves
from windmesh.readings.combine.farm import ForecastReadings, read_forecasts
from windmesh_cli.options.reading import ReadingOptions, reading_options
from windmesh_cli.options.simple import confidence_option
from windmesh_cli.output import tables

NOTE = (
    "These reserves rest on each period's forecast alone, which suits studies. For the reserves "
    "to buy, use `windmesh outlook`: it also uses the latest errors, the lead and the ramps."
)


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.argument("forecast_file", metavar="FORECASTS", type=click.Path(path_type=Path))
@confidence_option
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--plot", type=click.Path(path_type=Path), help="Also draw a fan chart: fan.png.")
@reading_options
def command(
    model_file: Path,
    forecast_file: Path,
    confidence: float,
    as_csv: bool,
    as_json: bool,
    plot: Path | None,
    reading: ReadingOptions,
) -> None:
    """Size upward and downward reserves for each period in a file of total forecasts.

    FORECASTS has a column of times and one of forecasts, such as timestamp,forecast_mw.
    Upward reserve covers output below the forecast. The expected shortfall is the mean deficit in
    the worst 1 - P of outcomes. The expected unserved power is the mean deficit beyond the reserve.

    It sizes each period from its forecast alone, which suits studies and periods over a week
    away. For the reserves to buy, use `windmesh outlook`: it also uses the latest errors, the
    lead and the forecast's ramps, so its figures differ.

    \b
    Example:
      windmesh reserve model.json tomorrow.csv --confidence 0.99 --plot fan.png
    """
    if as_csv and as_json:
        raise click.UsageError("choose one of --csv and --json.")
    model = load(model_file)
    forecasts = read_forecasts(
        reading.source(forecast_file),
        capacity_mw=model.capacity_mw,
        step_seconds=model.provenance.step_seconds,
    )
    _check(model, forecasts, forecast_file)
    reserves = size_reserves(model, forecasts.forecast, confidence)
    warnings = [*forecasts.warnings, *_gaps(forecasts), *reserves.warnings]
    if plot is not None:
        from windmesh_cli.output.plots import plot_reserves

        plot_reserves(model, forecasts.times, reserves, plot)
    if as_json:
        report = {
            "confidence": confidence,
            "capacity_mw": model.capacity_mw,
            "step_seconds": forecasts.step_seconds,
            "periods": _rows(model, forecasts, reserves),
            "warnings": warnings,
            "note": NOTE,
        }
        click.echo(json.dumps(report, indent=2))
        return
    if as_csv:
        rows = _rows(model, forecasts, reserves)
        click.echo(csv_text(list(rows[0]), rows), nl=False)
    else:
        tables.print_reserves(model, forecasts.times, reserves)
    click.echo(f"Note: {NOTE}", err=as_csv)
    tables.print_warnings(warnings)


def _check(model: Model, forecasts: ForecastReadings, path: Path) -> None:
    if not len(forecasts.times):
        raise InputError(f"{path} has no forecasts: give rows of timestamp,forecast_mw")
    # The first refused forecast, or else any, so that a refusal can name its time.
    row = model.accepts(forecasts.forecast).argmin()
    try:
        model.error_given(forecasts.forecast[row])
    except InputError as error:
        raise InputError(f"{path}, {iso_time(forecasts.times[row])}: {error}") from None


def _gaps(forecasts: ForecastReadings) -> list[str]:
    skipped = np.diff(forecasts.times) // forecasts.step_seconds - 1
    if not skipped.any():
        return []
    first = forecasts.times[np.flatnonzero(skipped)[0]] + forecasts.step_seconds
    return [f"Periods with no forecast get no reserve: {skipped.sum():,}, from {iso_time(first)}."]


def _rows(model: Model, forecasts: ForecastReadings, reserves: Reserves) -> list[dict[str, Any]]:
    columns = {
        "timestamp": [iso_time(time) for time in forecasts.times.tolist()],
        **{name: getattr(reserves, name).tolist() for name in POWERS},
        "extrapolated": model.extrapolates(reserves.forecast_mw).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
