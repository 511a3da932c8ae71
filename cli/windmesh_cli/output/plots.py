"""Charts of a model, reserves and a backtest, written to files with no display."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from windmesh.base.arrays import Floats, Integers
from windmesh.model.fitted import Model
from windmesh.model.reserve import Reserves
from windmesh.scoring.evaluation import Evaluation
from windmesh_cli.output.charts import (
    BLUE,
    FAN,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    finish,
    save,
    steps,
    titled_figure,
)
from windmesh_cli.output.tables import EXTRAPOLATED, percent, periods, round_forecasts

_ERROR_AXIS = "error = actual − forecast (MW)"


def plot_model(model: Model, path: Path) -> None:
    """The error's fan against the forecast, and its density at three forecasts."""
    figure = titled_figure("Forecast error", _origin(model), model.provenance.synthetic)
    fan, densities = figure.subplots(1, 2, width_ratios=(3, 2))
    forecasts = np.linspace(0, model.capacity_mw, 301)
    _fan(fan, model, forecasts, forecasts, base=0.0)
    fan.plot(forecasts, model.error_given(forecasts).ppf(0.5), color=INK, label="median")
    fan.axhline(0, color=GREY, linewidth=0.8)
    if (unseen := model.extrapolates(forecasts)).any():
        fan.fill_between(
            forecasts,
            0,
            1,
            where=unseen.tolist(),
            transform=fan.get_xaxis_transform(),
            color=GREY,
            alpha=0.1,
            linewidth=0,
            label=EXTRAPOLATED,
        )
    fan.set(xlim=(0, model.capacity_mw), xlabel="total forecast (MW)", ylabel=_ERROR_AXIS)
    finish(fan)

    chosen = round_forecasts(model, (0.2, 0.5, 0.8))
    reach = model.error_given(chosen).quantiles([0.002, 0.998])
    for forecast, colour in zip(chosen, (ORANGE, BLUE, GREEN), strict=True):
        error = model.error_given(forecast)
        least, greatest = error.support()
        # The bands at the limits are spikes that would flatten the rest of the curve.
        errors = np.linspace(reach.min(), reach.max(), 500)
        errors = errors[(errors > least + model.band_mw) & (errors < greatest - model.band_mw)]
        density = error.pdf(errors)
        densities.plot(errors, density, color=colour, label=f"forecast {forecast:g} MW")
        densities.fill_between(errors, density, color=colour, alpha=0.1, linewidth=0)
    densities.set(xlabel=_ERROR_AXIS, ylabel="probability density (per MW)", ylim=(0, None))
    finish(densities, columns=2)
    save(figure, path)


def plot_reserves(model: Model, times: Integers, reserves: Reserves, path: Path) -> None:
    """The fan of total output in each period, and the range that the reserves cover."""
    title = f"Output and reserves at {percent(reserves.confidence)} confidence"
    figure = titled_figure(title, _origin(model), model.provenance.synthetic)
    axes = figure.subplots()
    rows = np.repeat(np.arange(len(times)), 3)
    forecast = reserves.forecast_mw[rows]
    edges, line = steps(times, reserves.forecast_mw, model.provenance.step_seconds)
    with rc_context({"date.converter": "concise", "timezone": "UTC"}):
        _fan(axes, model, edges, forecast, base=line)
    axes.plot(edges, line, color=INK, label="forecast")
    axes.plot(edges, line - reserves.up_mw[rows], color=RED, label="less upward reserve")
    axes.plot(edges, line + reserves.down_mw[rows], color=GREEN, label="plus downward reserve")
    axes.set(xlabel="time (UTC)", ylabel="total output (MW)", xmargin=0)
    axes.set_ylim(-0.02 * model.capacity_mw, 1.02 * model.capacity_mw)
    finish(axes, columns=6)
    save(figure, path)


def plot_calibration(evaluation: Evaluation, path: Path) -> None:
    """How often the output fell below each quantile, and the same as a gap from the ideal."""
    origin = (
        f"trained on {evaluation.train_samples:,} periods, "
        f"tested on the next {evaluation.test_samples:,}"
    )
    figure = titled_figure("Calibration", origin, evaluation.synthetic)
    curve, gap = figure.subplots(1, 2)
    curve.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="ideal")
    gap.axhline(0, color=GREY, linestyle=":", label="ideal")
    levels = evaluation.levels
    for scores, colour in zip(evaluation.scores, (BLUE, ORANGE, GREEN), strict=False):
        for axes, values in ((curve, scores.calibration), (gap, scores.calibration - levels)):
            axes.plot(levels, values, color=colour, marker="o", markersize=3, label=scores.name)
    curve.set(ylabel="share of periods at or below the quantile", ylim=(0, 1))
    gap.set(ylabel="that share − the level")
    for axes in (curve, gap):
        axes.set(xlabel="level of the quantile", xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        finish(axes, columns=4)
    save(figure, path)


def _fan(axes: Axes, model: Model, x: ArrayLike, forecasts: Floats, base: Floats | float) -> None:
    error = model.error_given(forecasts)
    for share, colour in FAN.items():
        low, high = base + error.ppf([[(1 - share) / 2], [(1 + share) / 2]])
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{share:.0%} interval")


def _origin(model: Model) -> str:
    farms = f"{len(model.farms)} farms, " if model.farms else ""
    return f"{farms}{model.capacity_mw:,.10g} MW, fitted to {periods(model)}"
