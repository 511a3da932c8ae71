"""The chart of a farm's part of the reserve."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from windmesh.planning.share import INTERVAL
from windmesh_cli.output.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    finish,
    save,
    titled_figure,
)
from windmesh_cli.owner.share_text import ShareReport


def plot_share(report: ShareReport, path: Path) -> None:
    """Its error against the fleet's, its reserve alone and in the fleet, and both forecasts."""
    dates = " to ".join(time[:10] for time in report.span)
    origin = f"{len(report.periods.farms)} farms, {dates}"
    title = f"The part of {report.farm} in the reserve".replace("$", r"\$")
    figure = titled_figure(title, origin, report.cluster.synthetic)
    errors, reserves, accuracy = figure.subplots(1, 3, width_ratios=(4, 2.5, 3))
    _errors(errors, report)
    _reserves(reserves, report)
    _accuracy(accuracy, report)
    save(figure, path)


def _errors(axes: Axes, report: ShareReport) -> None:
    own, total, share = report.periods.own_mw, report.periods.total_mw, report.share.share
    alpha = float(np.clip(1000 / len(own), 0.05, 0.6))
    axes.scatter(total, own, s=6, color=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    ends = np.array([total.min(), total.max()])
    line = own.mean() + share * (ends - total.mean())
    axes.plot(ends, line, color=INK, label=f"slope: its share, {share:.1%}")
    axes.set(xlabel="the fleet's error (MW)", ylabel="this farm's error (MW)")
    finish(axes)


def _reserves(axes: Axes, report: ShareReport) -> None:
    share = report.share
    names = [f"alone\n{share.alone_mw:,.1f} MW", f"in the fleet\n{share.share_mw:,.1f} MW"]
    axes.bar(names, [share.alone_mw, share.share_mw], color=[GREY, BLUE], width=0.6)
    low, high = zip(share.alone_mw_interval, share.share_mw_interval, strict=True)
    axes.vlines([0, 1], low, high, color=INK, linewidth=2, label=f"{INTERVAL:.0%} interval")
    axes.set(ylabel=f"upward reserve at {100 * report.confidence:g}% (MW)")
    finish(axes)


def _accuracy(axes: Axes, report: ShareReport) -> None:
    places = np.arange(3)
    for shift, each, colour, label in (
        (-0.2, report.own, BLUE, "this farm"),
        (0.2, report.fleet, ORANGE, "the fleet"),
    ):
        shares = np.array([each.bias_mw, each.mae_mw, each.rmse_mw]) / each.capacity_mw
        axes.bar(places + shift, shares, width=0.4, color=colour, label=label)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(places, ["bias", "mean\nabsolute", "root mean\nsquare"])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(ylabel="forecast error, as a share of capacity")
    finish(axes)
