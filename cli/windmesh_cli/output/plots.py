"""Charts of a model, reserves, an outlook and a backtest, written to files with no display."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.model.fitted import Model
from windmesh.model.reserve import Reserves
from windmesh.planning.day import market_zone
from windmesh.planning.report import OutlookReport
from windmesh.scoring.evaluation import Evaluation
from windmesh_cli.output.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    finish,
    save,
    titled_figure,
)
from windmesh_cli.output.outlook_text import forecast_age
from windmesh_cli.output.tables import EXTRAPOLATED, minute, percent, periods, round_forecasts

_FAN = {0.98: "#d3e3f3", 0.9: "#a3c6e6", 0.5: "#5f9bd0"}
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
    edges, line = _steps(times, reserves.forecast_mw, model.provenance.step_seconds)
    with rc_context({"date.converter": "concise", "timezone": "UTC"}):
        _fan(axes, model, edges, forecast, base=line)
    axes.plot(edges, line, color=INK, label="forecast")
    axes.plot(edges, line - reserves.up_mw[rows], color=RED, label="less upward reserve")
    axes.plot(edges, line + reserves.down_mw[rows], color=GREEN, label="plus downward reserve")
    axes.set(xlabel="time (UTC)", ylabel="total output (MW)", xmargin=0)
    axes.set_ylim(-0.02 * model.capacity_mw, 1.02 * model.capacity_mw)
    finish(axes, columns=6)
    save(figure, path)


def plot_outlook(report: OutlookReport, path: Path) -> None:
    """The last day's output, the fan of the coming periods, and their reserves below."""
    if not report.periods:
        raise InputError(f"there is nothing to draw in {path}: {' '.join(report.warnings[:1])}")
    until = report.actuals_until
    origin = f"actuals up to {minute(until)} UTC" if until else "no actual is known"
    if not report.coming:
        origin += "; it has run out"
    elif report.served_at and until:
        origin += f" ({(report.served_at - until) / 3600:,.1f} h old)"
    served = f"as served by {report.served_by} at {minute(report.served_at or 0)} UTC"
    if more := list(
        filter(None, (forecast_age(report).partition(";")[0], served * report.replayed))
    ):
        origin += "\n" + "; ".join(more)
    day = f" for {report.delivery_day.date}" if report.delivery_day else ""
    title = f"Outlook{day} at {percent(report.confidence)} confidence"
    figure = titled_figure(title, origin, report.synthetic, height=7)
    output, held = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    periods, recent, step = report.periods, report.recent, report.step_seconds
    if report.delivery_day:
        recent = tuple(p for p in recent if p.start >= report.delivery_day.start)
    coming, known = [p.start for p in periods], [p.start for p in recent]

    def draw(axes: Axes, starts: list[int], values: list[float], colour: str, label: str) -> None:
        if starts:
            axes.plot(*_steps(starts, values, step), color=colour, label=label)

    with rc_context({"date.converter": "concise", "timezone": "UTC"}):
        for share, colour in _FAN.items():
            level = report.levels.index(round((1 - share) / 2, 9))
            (edges, low), (_, high) = (
                _steps(coming, [p.forecast_mw + p.error_mw[k] for p in periods], step)
                for k in (level, -1 - level)
            )
            label = f"{share:.0%} interval"
            output.fill_between(edges, low, high, color=colour, linewidth=0, label=label)
        latest = [p.forecast_mw for p in periods]
        first = [
            p.forecast_mw if p.first_forecast_mw is None else p.first_forecast_mw for p in periods
        ]
        before = [p.forecast_mw for p in recent]
        if first == latest:
            draw(output, known + coming, before + latest, INK, "forecast")
        else:
            faint = _steps(known + coming, before + first, step)
            output.plot(*faint, color=INK, alpha=0.3, linewidth=1, label="first forecast")
            draw(output, coming, latest, INK, "latest forecast")
        draw(output, known, [p.actual_mw for p in recent], ORANGE, "actual")
        if came := report.outcomes:
            since = _steps([p.start for p in came], [p.actual_mw for p in came], step)
            output.plot(*since, color=ORANGE, linestyle="--", label="actual since")
        draw(held, coming, [p.up_mw for p in periods], RED, "upward reserve")
        draw(held, coming, [p.down_mw for p in periods], GREEN, "downward reserve")
        if report.rest:
            alone = [p.wind_up_mw or 0 for p in periods], [p.wind_down_mw or 0 for p in periods]
            for values, colour in zip(alone, (RED, GREEN), strict=True):
                held.plot(*_steps(coming, values, step), color=colour, linestyle=":")
            held.set_title(
                "The whole imbalance, its parts independent. Dotted: wind alone", size=10
            )
    zone = market_zone(report.zone)
    held.xaxis.set_major_locator(ticks := AutoDateLocator(zone))  # type: ignore[no-untyped-call]
    # The offset names the last tick's date, which is the day after a delivery day.
    labels = ConciseDateFormatter(ticks, zone, show_offset=not day)  # type: ignore[no-untyped-call]
    held.xaxis.set_major_formatter(labels)
    output.set(ylabel="total output (MW)", xmargin=0)
    output.set_ylim(-0.02 * report.capacity_mw, 1.02 * report.capacity_mw)
    held.set(
        xlabel=f"time ({report.zone or 'UTC'})", ylabel="reserve (MW)", xmargin=0, ylim=(0, None)
    )
    for axes in (output, held):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=8, frameon=False, columnspacing=1)
    save(figure, path)


def _steps(
    starts: ArrayLike, values: ArrayLike, step: int
) -> tuple[NDArray[np.datetime64], Floats]:
    """Each period is drawn from start to end, and a third point breaks the line at a gap."""
    times = np.asarray(starts)
    edges = (times[:, None] + [0, step, step]).ravel().astype("datetime64[s]")
    line = np.repeat(np.asarray(values, np.float64), 3)
    line[2::3][np.append(np.diff(times) > step, True)] = np.nan
    return edges, line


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
    for share, colour in _FAN.items():
        low, high = base + error.ppf([[(1 - share) / 2], [(1 + share) / 2]])
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{share:.0%} interval")


def _origin(model: Model) -> str:
    farms = f"{len(model.farms)} farms, " if model.farms else ""
    return f"{farms}{model.capacity_mw:,.10g} MW, fitted to {periods(model)}"
