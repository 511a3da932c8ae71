"""A backtest at a gate as one HTML page that needs no other file, for a reader who has only it."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windmesh.base.arrays import Floats
from windmesh.base.atomic import replacing
from windmesh.base.durations import format_duration
from windmesh.base.errors import InputError
from windmesh.scoring.comparison import INTERVAL, Comparison, SideScore
from windmesh.scoring.rolling import RollingEvaluation
from windmesh_cli.analyst.rolling_text import (
    LEGEND,
    METHODS,
    SIDES,
    describe_gate,
    megawatts,
    schedules,
    table,
    verdict,
)
from windmesh_cli.output.charts import BLUE, GREY, INK, ORANGE
from windmesh_cli.output.tables import minute, percent

_COLOURS = (BLUE, ORANGE, GREY)  # in the order of METHODS
_FEWEST_MONTHS = 3  # that make a line


def write_page(evaluation: RollingEvaluation, name: str, price: float | None, path: Path) -> None:
    """`name` says whose data it is."""
    page = _page(evaluation, name, price)
    try:
        with replacing(path) as file:
            file.write(page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"can't write the report to {path}: {error.strerror}") from None


def _page(evaluation: RollingEvaluation, name: str, price: float | None) -> str:
    assert evaluation.gate and evaluation.at_gate
    capacity, risk = evaluation.capacity_mw, round(1 - evaluation.confidence, 12)
    charts = _Charts(evaluation.at_gate, capacity, risk)
    headline, *rest = verdict(evaluation.at_gate, capacity, price)
    first, last = (minute(t)[:10] for t in (evaluation.test_start, evaluation.test_end - 1))
    step = format_duration(evaluation.step_seconds)
    text = {
        "source": f"{name}: {capacity:,.0f} MW of wind, {first} to {last}, in periods of {step}",
        "headline": f"Buying a day ahead, {headline}",
        "verdict": " ".join([*rest, "The figures are for upward and downward reserve together."]),
        "as_bought": _as_bought(evaluation.at_gate, capacity),
        "gate": describe_gate(evaluation.gate),
        "risk": percent(risk),
        "train_days": str(evaluation.train_days),
        "interval": f"{INTERVAL:.0%}",
    }
    titled = schedules(evaluation)
    markup = {
        "cautions": _paragraphs(_cautions(evaluation, risk), "caution"),
        "matched": _pair(charts.matched, "Reserve needed to be equally safe"),
        "ran_out": _pair(charts.ran_out, "How often each reserve ran out"),
        "months_hidden": "hidden" if len(evaluation.at_gate.months) < _FEWEST_MONTHS else "",
        "monthly_held": _pair(charts.monthly_held, "The mean reserve in each month"),
        "monthly_ran_out": _pair(charts.monthly_ran_out, "How often it ran out in each month"),
        "later": "".join(
            f"<p><b>{escape(title)}</b>, {escape(' '.join(verdict(one, capacity, price)))}</p>"
            for title, one in list(titled.items())[1:]
        ),
        "tables": "".join(
            _table(f"{title}: {word}", table(one, side, capacity, price))
            for title, one in titled.items()
            for side, word in SIDES.items()
        ),
        "legend": "".join(f"<dt>{word}</dt><dd>{meaning}</dd>" for word, meaning in LEGEND.items()),
        "notes": _paragraphs(evaluation.warnings, "caution"),
    }
    template = files("windmesh_cli").joinpath("templates/backtest.html").read_text("utf-8")
    return Template(template).substitute({key: escape(text[key]) for key in text}, **markup)


def _as_bought(comparison: Comparison, capacity_mw: float) -> str:
    def held_and_ran_out(name: str) -> str:
        method = comparison.method(name)
        held = megawatts(capacity_mw)(method.up.held_mw + method.down.held_mw)
        ran_out = method.up.ran_out.value + method.down.ran_out.value
        return f"held {held} MW on average, and ran out on one side or the other in {ran_out:.1%}"

    return (
        f"windmesh {held_and_ran_out('windmesh')} of periods. With no margin added, the histogram "
        f"{held_and_ran_out('by_forecast')}."
    )


def _cautions(evaluation: RollingEvaluation, risk: float) -> list[str]:
    """What a reader must not miss beside the headline."""
    assert evaluation.at_gate
    found = []
    if evaluation.synthetic:
        found.append("The data is synthetic, and describes no real farm.")
    if evaluation.at_gate.method("fixed").saving_mw.value < 0:
        found.append("A fixed reserve that runs out as often would have been less than windmesh's.")
    for side, word in SIDES.items():
        ran_out = getattr(evaluation.at_gate.method("windmesh"), side).ran_out
        if ran_out.low is not None and ran_out.low > risk:
            found.append(
                f"windmesh's {word} reserve ran out in {ran_out.value:.1%} of periods, clearly "
                f"more than the {percent(risk)} that was its aim."
            )
    return found


def _paragraphs(texts: Iterable[str], kind: str) -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>' for text in texts)


def _table(caption: str, rows: list[dict[str, str]]) -> str:
    """With a column for each method, which fits a phone."""
    lines = []
    for heading in rows[0]:
        tag = "th" if heading == "method" else "td"
        cells = "".join(f"<{tag}>{escape(row[heading])}</{tag}>" for row in rows)
        lines.append(f"<tr><th>{escape(heading)}</th>{cells}</tr>".replace(" (", "<br>("))
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"


def _pair(draw: Callable[[Axes, str], None], description: str) -> str:
    """A chart for each side, small enough to be read on a phone, where they stack."""
    images = []
    for side, word in SIDES.items():
        figure = Figure(figsize=(4.2, 2.3), layout="constrained")
        axes = figure.subplots()
        axes.set_title(word.capitalize(), loc="left", color=INK, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes, side)
        figure.savefig(drawing := io.BytesIO(), format="svg", metadata={"Date": None})
        data = base64.b64encode(drawing.getvalue()).decode()
        images.append(f'<img alt="{description}, {word}" src="data:image/svg+xml;base64,{data}">')
    return "".join(images)


class _Charts:
    """The charts of one comparison. Each method draws one side, "up" or "down"."""

    def __init__(self, comparison: Comparison, capacity_mw: float, risk: float) -> None:
        self._comparison, self._show, self._risk = comparison, megawatts(capacity_mw), risk

    def matched(self, axes: Axes, side: str) -> None:
        mw = [self._comparison.matched_mw(name, side) for name in METHODS]
        bars = axes.barh(list(METHODS.values()), mw, color=_COLOURS)
        axes.bar_label(bars, [self._show(one) for one in mw], padding=3)
        axes.set_xlabel("MW, on average")
        axes.margins(x=0.15)
        axes.invert_yaxis()

    def ran_out(self, axes: Axes, side: str) -> None:
        shares = [score.ran_out for score in self._scores(side)]
        labels = [
            f"{name}\n{one.value:.2%}" for name, one in zip(METHODS.values(), shares, strict=True)
        ]
        axes.barh(labels, [100 * one.value for one in shares], color=_COLOURS)
        for place, one in enumerate(shares):
            if one.low is not None and one.high is not None:
                axes.plot(
                    [100 * one.low, 100 * one.high], [place, place], "|-", color="black", lw=1
                )
        axes.axvline(100 * self._risk, color=INK, linestyle="--", linewidth=1)
        axes.set_xlabel("% of periods")
        axes.set_xlim(left=0)
        axes.invert_yaxis()

    def monthly_held(self, axes: Axes, side: str) -> None:
        self._by_month(axes, [score.monthly_held_mw for score in self._scores(side)], "MW")

    def monthly_ran_out(self, axes: Axes, side: str) -> None:
        axes.axhline(100 * self._risk, color=INK, linestyle="--", linewidth=1)
        shares = [100 * score.monthly_ran_out for score in self._scores(side)]
        self._by_month(axes, shares, "% of periods")

    def _by_month(self, axes: Axes, lines: list[Floats], unit: str) -> None:
        months = self._comparison.months.astype("datetime64[s]").astype("datetime64[M]")
        places = (months - months[0]).astype(int)
        for layer, (label, values, colour) in enumerate(
            zip(METHODS.values(), lines, _COLOURS, strict=True)
        ):
            axes.plot(
                places,
                values,
                ".-",
                label=label,
                color=colour,
                lw=1.2,
                ms=4,
                zorder=9 - layer,
                clip_on=False,
            )
        ticks = np.arange(0, places[-1] + 1, places[-1] // 4 + 1)
        axes.set_xticks(ticks, np.datetime_as_string(months[0] + ticks).tolist())
        axes.set_ylabel(unit)
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
        axes.figure.legend(loc="outside lower center", ncols=3, frameon=False, columnspacing=1)

    def _scores(self, side: str) -> list[SideScore]:
        return [getattr(self._comparison.method(name), side) for name in METHODS]
