"""The paper's Fig. 3–11 and the sweeps, drawn from the contents of results.json."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from windmesh.base.wording import how_many
from windmesh.cluster.fleet import DCC
from windmesh.studies.cases import Record
from windmesh.studies.measures import MARGINALS
from windmesh.studies.plan import METHODS

_GREY, _PALE = "#6b7280", "#dde1e6"
_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": "#d55e00", "label": "paper"},
    "exact": {"color": "#0072b2", "label": "exact"},
    "em": {"color": "#009e73", "label": "centralized EM", "linewidth": 1},
}
_SETTINGS: Any = {
    "svg.fonttype": "none",  # the browser has the glyphs of any farm's name
    "svg.hashsalt": "windmesh",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "font.size": 9.5,
}
_MOST_NAMED = 31  # nodes; the names of more would overlap
_LONGEST_NAME = 18


def to_svg(draw: Callable[[Figure, Record], None], results: Record) -> bytes:
    """One of the figures below, with one legend for all its panels."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 3.7), layout="constrained")
        draw(figure, results)
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        columns = len(entries) if len(entries) <= 4 else 3
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
        if results["data"]["synthetic"]:
            figure.text(0.995, 0.01, "synthetic data", color=_GREY, ha="right", size=8)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return svg.getvalue()


def graph(figure: Figure, results: Record) -> None:
    data, axes = results["data"], figure.subplots()
    figure.set_figheight(4.6)
    sites, keys = data["sites"], data["key_farms"]
    if data["threshold_km"] is None:
        angles = 2 * np.pi * np.arange(len(sites)) / len(sites)
        points = np.column_stack([1.6 * np.sin(angles), np.cos(angles)])
    else:
        points = np.array([(site["lon"], site["lat"]) for site in sites])
        points[:, 0] *= math.cos(math.radians(points[:, 1].mean()))
    place = {site["name"]: point for site, point in zip(sites, points, strict=True)}
    size = float(np.ptp(points, axis=0).max()) or 1.0
    place[DCC] = points.max(axis=0) + np.array([0.25 * size, 0])
    cuts = [link["farms"] for link in results["case3"]["links"]]
    for link in (*data["links"], *([DCC, farm] for farm in keys)):
        style: dict[str, Any] = {"color": "#b4bac3", "label": "link"}
        if link in cuts:
            style = {"color": _STYLES["paper"]["color"], "label": "link cut in case 3"}
        elif DCC in link:
            style = {"color": _STYLES["exact"]["color"], "ls": "--", "label": "link to a key farm"}
        axes.plot(*np.transpose([place[end] for end in link]), linewidth=1, **style)
    for name, (x, y) in place.items():
        fill = "black" if name in (*keys, DCC) else "white"
        axes.plot(x, y, "s" if name == DCC else "o", color="black", markerfacecolor=fill)
        if len(place) <= _MOST_NAMED:
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            axes.annotate(_short(name), (x, y), (5, 6), textcoords="offset points", bbox=box)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set_axis_off()


def node_errors(figure: Figure, results: Record) -> None:
    case = results["case1"]
    gaps, estimates = figure.subplots(1, 2)
    by_node = {
        method: {
            name: n["rmse_to_benchmark"]["actual"] for name, n in case[method]["nodes"].items()
        }
        for method in METHODS
    }
    _ranked(gaps, {str(method): values for method, values in by_node.items()})
    gaps.axhline(0.006, color=_GREY, linestyle=":", label="the paper's bound")
    gaps.set(title="Each node against centralized MAP", ylabel="RMSE of the actual's density")
    _ranked(estimates, {method: case[method]["estimate_rms"] for method in METHODS})
    estimates.set(title="Stage 1 against the true total", ylabel="RMS error, share of capacity")
    estimates.yaxis.set_major_formatter(PercentFormatter(1))


def training_marginals(figure: Figure, results: Record) -> None:
    case, x = results["case1"], results["marginal_points"]
    for axes, name in _marginal_panels(figure, results, case["histogram"], "training"):
        for alone in case["alone"].values():
            label = "a farm alone, on its estimate"
            axes.plot(x, alone["density"][name], ":", color=_GREY, linewidth=0.8, label=label)
        for method in METHODS:
            axes.plot(x, case[method]["nodes"][DCC]["density"][name], lw=2, **_STYLES[method])
        pooled = case["centralized_on_estimates"]["density"][name]
        axes.plot(x, pooled, "k--", linewidth=1, label="centralized MAP on all estimates")


def heaviest_components(figure: Figure, results: Record) -> None:
    for column, (axes, name) in enumerate(zip(figure.subplots(1, 2), MARGINALS, strict=True)):
        for method in METHODS:
            means = results["case2"][method]["means"]
            for rank, marker in enumerate("os^"):
                values = [of_node[rank][column] for of_node in means.values()]
                label = f"{method}, {('heaviest', 'second', 'third')[rank]}"
                fill = "none" if method == "exact" else None
                axes.plot(values, marker=marker, mfc=fill, **_STYLES[method] | {"label": label})
        _name_nodes(axes, list(means))
        axes.set(ylabel=f"mean {name}, share of capacity")
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def cut_links(figure: Figure, results: Record) -> None:
    x = results["marginal_points"]
    for axes, name in _marginal_panels(figure, results):
        for method in METHODS:
            case, style = results["case3"][method], _STYLES[method]
            intact: Record = {"label": f"{method}, intact", "linewidth": 5, "alpha": 0.25}
            axes.plot(x, case["intact"][name], **style | intact)
            for cut in case["cuts"]:
                one: Record = {"label": f"{method}, one link cut", "linewidth": 0.7}
                axes.plot(x, cut["density"][name], **style | one)
        axes.set_ylim(0)


def errors_by_days(figure: Figure, results: Record) -> None:
    case = results["case4"]
    for axes, name in zip(figure.subplots(1, 2, sharey=True), MARGINALS, strict=True):
        for method, style in _STYLES.items():
            axes.plot(case["days"], case[method]["rmse"][name], marker=".", **style)
        axes.set(title=f"Total {name}", xlabel="days of training")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[0].set(ylabel="RMSE to the test histogram", ylim=(0, None))


def marginals_on_test(figure: Figure, results: Record) -> None:
    case = results["case4"]
    for axes, name in _marginal_panels(figure, results, case["histogram"], "test"):
        for method, style in _STYLES.items():
            axes.plot(results["marginal_points"], case[method]["density"][name], **style)


def errors_by_bin(figure: Figure, results: Record) -> None:
    case = results["case5"]
    panels = figure.subplots(1, len(case["days"]), sharey=True)
    bins = range(1, len(case["forecasts"]) + 1)
    for row, (axes, days) in enumerate(zip(panels, case["days"], strict=True)):
        for method, style in _STYLES.items():
            axes.plot(bins, np.array(case[method]["rmse"][row], dtype=float), marker=".", **style)
        axes.set(title=how_many(days, "day"), xlabel="forecast bin", xticks=bins)
    panels[0].set(ylabel="RMSE to the test histogram", ylim=(0, None))


def conditional_densities(figure: Figure, results: Record) -> None:
    case = results["case5"]
    figure.set_figheight(7.5)
    panels = figure.subplots(3, 3, sharex=True)
    for index, axes in enumerate(panels.flat):
        heights = [max(case[method]["density"][index]) for method in METHODS]
        if histogram := case["histograms"][index]:
            axes.stairs(histogram, case["edges"], fill=True, color=_PALE, label="test histogram")
            heights.append(max(histogram))
        for method, style in _STYLES.items():
            axes.plot(case["points"], case[method]["density"][index], **style)
        forecast, periods = case["forecasts"][index], case["periods"][index]
        axes.set_title(f"Bin {index + 1}: forecast {forecast:.0%}, n = {periods:,}", size=10)
        axes.set_ylim(0, 1.6 * max(*heights, 1))  # EM's spikes would flatten the rest
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels[1, 0].set(ylabel="density")
    panels[2, 1].set(xlabel="error = actual − forecast, share of capacity")


def sweeps(figure: Figure, results: Record) -> None:
    figure.set_figheight(5.2)
    panels = figure.subplots(2, 3, sharex="col", sharey="row")
    titles = {
        "components": "components",
        "key_share": "key share",
        "threshold": f"threshold ({results['sweeps']['threshold_unit']})",
    }
    for (top, bottom), (setting, title) in zip(panels.T, titles.items(), strict=True):
        for method in METHODS:
            rows = results["sweeps"][setting][method]
            values = [row["value"] for row in rows]
            for axes, score in ((top, "rmse"), (bottom, "crps")):
                axes.plot(values, [row[score] for row in rows], marker="o", **_STYLES[method])
        bottom.set(xlabel=title)
        bottom.set_xticks(values, [f"{value:.4g}" for value in values])
    panels[0, 0].set(ylabel="RMSE to the test histograms")
    panels[1, 0].set(ylabel="CRPS, share of capacity")
    panels[1, 0].yaxis.set_major_formatter(PercentFormatter(1, decimals=2))


def _marginal_panels(
    figure: Figure, results: Record, histograms: Record | None = None, period: str = ""
) -> Iterator[tuple[Axes, str]]:
    for axes, name in zip(figure.subplots(1, 2), MARGINALS, strict=True):
        if histograms:
            label = f"{period} histogram"
            edges = results["marginal_edges"]
            axes.stairs(histograms[name], edges, fill=True, color=_PALE, label=label)
        axes.set(xlabel=f"total {name}, share of capacity", ylabel="density", xlim=(0, 1))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        yield axes, name


def _ranked(axes: Axes, by_method: dict[str, dict[str, float]]) -> None:
    """Bars for `paper`, falling. Those of `exact` would have no height, so it gets dots."""
    paper, exact = by_method["paper"], by_method["exact"]
    names = sorted(paper, key=lambda name: -paper[name])
    axes.bar(range(len(names)), [paper[name] for name in names], 0.6, **_STYLES["paper"])
    axes.plot([exact[name] for name in names], "o", clip_on=False, zorder=3, **_STYLES["exact"])
    _name_nodes(axes, names)


def _name_nodes(axes: Axes, names: Sequence[str]) -> None:
    named = [i for i, name in enumerate(names) if len(names) <= _MOST_NAMED or name == DCC]
    labels = [_short(names[i]) for i in named]
    axes.set_xticks(named, labels, rotation=45, ha="right", rotation_mode="anchor")


def _short(name: str) -> str:
    if name == DCC:
        return "DCC"
    return name if len(name) <= _LONGEST_NAME else f"{name[:10]}…{name[-7:]}"
