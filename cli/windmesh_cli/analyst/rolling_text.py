"""A rolling backtest for a terminal and as JSON, and the words that its report page shares."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from windmesh.base.durations import HOUR, format_duration
from windmesh.data.series import iso_time
from windmesh.planning.adequacy import lead_json
from windmesh.scoring.comparison import INTERVAL, Comparison, Estimate, MethodScore, SideScore
from windmesh.scoring.gate import Gate
from windmesh.scoring.rolling import RollingEvaluation
from windmesh_cli.output.tables import decimals, minute, percent, print_table

HOURS_A_YEAR = 8760
SIDES = {"up": "upward", "down": "downward"}
METHODS = {"windmesh": "windmesh", "by_forecast": "histogram", "fixed": "fixed"}
LEGEND = {
    "histogram": "the quantile of past errors at the same level of forecast, from up to a year",
    "fixed": "the quantile of all those errors, whatever the forecast",
    "by": "how far the reserve fell short when it ran out, on average",
    "matched": "what a method would hold with a margin that makes it run out as often as windmesh",
    "saved": "that, less what windmesh holds; below zero, windmesh did worse",
}


def schedules(evaluation: RollingEvaluation) -> dict[str, Comparison]:
    """Each comparison under its title, the gate's first."""
    found = {}
    if evaluation.gate and evaluation.at_gate:
        found[f"Bought at {evaluation.gate.time} the day before"] = evaluation.at_gate
    for lead, comparison in zip(evaluation.leads, evaluation.comparisons, strict=True):
        found[f"Bought {lead.lead_seconds / HOUR:g} h ahead"] = comparison
    return found


def describe_gate(gate: Gate) -> str:
    pieces = "period by period"
    if gate.block_seconds:
        pieces = f"in blocks of {format_duration(gate.block_seconds)}"
    return f"each day at {gate.time} {gate.zone}, for the next day, {pieces}"


def with_interval(estimate: Estimate, show: Callable[[float], str]) -> str:
    if estimate.low is None or estimate.high is None:
        return show(estimate.value)
    return f"{show(estimate.value)} ({show(estimate.low)} to {show(estimate.high)})"


def yearly(mw: float, price: float) -> float:
    """What a reserve costs in a year, at a price for each MW and hour."""
    return mw * price * HOURS_A_YEAR


def money(amount: float) -> str:
    """To three digits, which is more than a backtest knows."""
    return f"{float(f'{amount:.3g}'):z,.0f}"


def megawatts(capacity_mw: float) -> Callable[[float], str]:
    return lambda mw: f"{mw:z,.{max(decimals(capacity_mw) - 1, 0)}f}"


def verdict(comparison: Comparison, capacity_mw: float, price: float | None) -> list[str]:
    """What windmesh saved against the histogram, up and down together, in a few sentences."""
    saving, show = comparison.method("by_forecast").saving_mw, megawatts(capacity_mw)
    matched = sum(comparison.matched_mw("by_forecast", side) for side in SIDES)
    is_gain = saving.value >= 0
    share = f" ({abs(saving.value) / matched:.0%})" if matched > 0 else ""
    sentences = [
        f"windmesh held {show(abs(saving.value))} MW{share} {'less' if is_gain else 'more'} "
        "reserve than a histogram by forecast level needs to run out as often."
    ]
    if price is not None:
        amount = money(yearly(abs(saving.value), price))
        effect = "saves" if is_gain else "costs"
        sentences.append(f"At {price:g} for each MW and hour, that {effect} {amount} a year.")
    if saving.low is None or saving.high is None:
        sentences[0] += " The test is too short to tell that from chance."
    else:
        span = f"{show(saving.low)} to {show(saving.high)} MW"
        if price is not None:
            least, most = (money(yearly(mw, price)) for mw in (saving.low, saving.high))
            span += f", or {least} to {most} a year"
        sentences.append(f"The saving's {INTERVAL:.0%} interval is {span}.")
        if saving.low <= 0 <= saving.high:
            sentences[0] += " That may be chance."
    return sentences


def table(
    comparison: Comparison, side: str, capacity_mw: float, price: float | None
) -> list[dict[str, str]]:
    """A row for each method's reserve on one side, by heading."""
    show, rows = megawatts(capacity_mw), []
    for name, label in METHODS.items():
        score: SideScore = getattr(comparison.method(name), side)
        row = {
            "method": label,
            "mean MW": show(score.held_mw),
            "ran out, %": with_interval(score.ran_out, lambda share: f"{100 * share:.2f}"),
            "by MW": show(score.excess_mw) if score.ran_out.value else "-",
            "matched MW": "",
            "saved MW": "",
        }
        if name != "windmesh":
            row["matched MW"] = show(comparison.matched_mw(name, side))
            row["saved MW"] = with_interval(score.saving_mw, show)
        if price is not None:
            row["cost a year"] = money(yearly(score.held_mw, price))
        rows.append(row)
    return rows


def print_rolling(evaluation: RollingEvaluation, price: float | None = None) -> None:
    days = "day" if evaluation.train_days == 1 else f"{evaluation.train_days} days"
    risk = percent(round(1 - evaluation.confidence, 12))
    facts = {
        "Tested": f"{minute(evaluation.test_start)} to {minute(evaluation.test_end)} UTC, "
        f"in periods of {format_duration(evaluation.step_seconds)}",
        "Data": "synthetic" if evaluation.synthetic else "",
        "Fits": f"{evaluation.fits}, one a week, each to the {days} before",
        "Gate": describe_gate(evaluation.gate) if evaluation.gate else "",
        "Outlook": f"every {format_duration(evaluation.outlook_every_seconds)}",
        "Aim": f"each reserve runs out in {risk} of periods",
    }
    for label, fact in facts.items():
        if fact:
            click.echo(f"{label:<8}{fact}")
    for title, comparison in schedules(evaluation).items():
        rows = [
            {"reserve": word} | row
            for side, word in SIDES.items()
            for row in table(comparison, side, evaluation.capacity_mw, price)
        ]
        cells = [list(row.values()) for row in rows]
        print_table(f"{title}: {comparison.periods:,} periods", list(rows[0]), cells)
        said = " ".join(verdict(comparison, evaluation.capacity_mw, price))
        click.echo(click.wrap_text(f"Up and down together, {said}", 100))
    click.echo()
    for word, meaning in LEGEND.items():
        click.echo(f"{word}: {meaning}.")
    click.echo(f"Brackets give {INTERVAL:.0%} intervals.")


def rolling_json(evaluation: RollingEvaluation, price: float | None = None) -> dict[str, Any]:
    """With a gate, `periods` and `methods` are of what was bought there."""
    plain = ("capacity_mw", "confidence", "train_days", "fits", "outlook_every_seconds")
    report = {name: getattr(evaluation, name) for name in (*plain, "step_seconds", "synthetic")}
    report["test_start"] = iso_time(evaluation.test_start)
    report["test_end"] = iso_time(evaluation.test_end)
    report["price"] = price
    if evaluation.gate and evaluation.at_gate:
        report["gate"] = asdict(evaluation.gate)
        report |= _comparison_json(evaluation.at_gate, price)
    report["leads"] = [
        {**lead_json(lead), **_comparison_json(comparison, price)}
        for lead, comparison in zip(evaluation.leads, evaluation.comparisons, strict=True)
    ]
    return report | {"warnings": list(evaluation.warnings)}


def _comparison_json(comparison: Comparison, price: float | None) -> dict[str, Any]:
    methods = [_method_json(comparison, method, price) for method in comparison.methods]
    return {"periods": comparison.periods, "methods": methods}


def _method_json(
    comparison: Comparison, method: MethodScore, price: float | None
) -> dict[str, Any]:
    found: dict[str, Any] = {"name": method.name}

    def add(key: str, estimate: Estimate, factor: float = 1.0) -> None:
        found[key], found[f"{key}_interval"] = estimate.value * factor, None
        if estimate.low is not None and estimate.high is not None:
            found[f"{key}_interval"] = [estimate.low * factor, estimate.high * factor]

    for side, score in (("up", method.up), ("down", method.down)):
        found[f"{side}_mw"] = score.held_mw
        add(f"{side}_ran_out", score.ran_out)
        found[f"{side}_excess_mw"] = score.excess_mw
        found[f"{side}_matched_mw"] = comparison.matched_mw(method.name, side)
        add(f"{side}_saving_mw", score.saving_mw)
    add("saving_mw", method.saving_mw)
    if price is not None:
        found["cost_per_year"] = yearly(method.up.held_mw + method.down.held_mw, price)
        add("saving_per_year", method.saving_mw, yearly(1, price))
    return found
