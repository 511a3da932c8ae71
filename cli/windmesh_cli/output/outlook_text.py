"""An outlook, and how its reserves fared, as text for a terminal."""

from collections.abc import Mapping, Sequence

import click

from windmesh.base.durations import HOUR, format_duration
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.day import DayRisk
from windmesh.planning.report import EXTRAPOLATED, PARTIAL, OutlookPeriod, OutlookReport
from windmesh.scoring.rolling import RollingEvaluation
from windmesh_cli.output.tables import decimals, minute, percent, print_table, print_warnings
from windmesh_cli.output.terminal import printable


def print_outlook(report: OutlookReport, happened: Mapping[int, float] | None = None) -> None:
    """`happened`: the actuals that came later, by the start of their periods."""
    until = report.actuals_until
    basis = f"Actuals up to {minute(until)} UTC" if until else "No actual is known"
    if report.served_at:
        basis += f"; asked {printable(report.served_by)} at {minute(report.served_at)}"
    click.echo(basis)
    if report.blocks:
        _print_blocks(report)
    elif report.coming:
        _print_periods(report, happened)
    if report.day:
        _print_day(report.day, report.confidence, decimals(report.capacity_mw))
    if report.track_record:
        title = "Track record of the last 30 days, in MW. Each reserve may run out in 1% of periods"
        _print_leads(title, report.track_record, report.capacity_mw)


def print_served(report: OutlookReport, model: Model) -> None:
    """Below the model's summary, which has given the model's own warnings."""
    print_outlook(report)
    print_warnings([w for w in report.warnings if w not in model.warnings()], err=False)


def print_rolling(evaluation: RollingEvaluation) -> None:
    days = f"{evaluation.train_days} day{'s' * (evaluation.train_days > 1)}"
    click.echo(f"Tested  {minute(evaluation.test_start)} to {minute(evaluation.test_end)} UTC")
    click.echo(f"Fits    {evaluation.fits}, one a week, each to the {days} before")
    click.echo(f"Outlook every {format_duration(evaluation.outlook_every_seconds)}")
    title = (
        f"Reserves in MW{' on synthetic data' * evaluation.synthetic}. At this confidence each "
        f"may run out in {percent(round(1 - evaluation.confidence, 12))} of periods"
    )
    _print_leads(title, evaluation.leads, evaluation.capacity_mw)


def _print_periods(report: OutlookReport, happened: Mapping[int, float] | None) -> None:
    digits, median = decimals(report.capacity_mw), report.levels.index(0.5)
    rows = {}
    for period in report.coming:
        likely = period.forecast_mw + period.error_mw[median]
        powers = [period.forecast_mw, likely, period.up_mw, period.down_mw]
        cells = [f"{power:z.{digits}f}" for power in powers]
        if happened is not None:
            actual = happened.get(period.start)
            cells.append("" if actual is None else f"{actual - period.forecast_mw:+z.{digits}f}")
        rows[period.start] = [*cells, _remarks(period, happened or {})]
    headers = ["forecast", "median output", "upward", "downward"]
    headers += ["error that came"] * (happened is not None)
    for start in report.missing:
        if start + report.step_seconds > (report.served_at or start):
            rows[start] = [*["-"] * len(headers), "no forecast"]
    print_table(
        f"{_title(report)} on each side",
        ["time (UTC)", *headers, ""],
        ([minute(start), *rows[start]] for start in sorted(rows)),
    )


def _remarks(period: OutlookPeriod, happened: Mapping[int, float]) -> str:
    error = happened.get(period.start, period.forecast_mw) - period.forecast_mw
    remarks = {
        "ran out": not -period.up_mw <= error <= period.down_mw,
        f"scaled from {period.coverage:.0%} of capacity": PARTIAL in period.flags,
        "extrapolated": EXTRAPOLATED in period.flags,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _print_blocks(report: OutlookReport) -> None:
    digits = decimals(report.capacity_mw)
    print_table(
        f"{_title(report)} in each period of a block",
        ["from (UTC)", "to", "upward", "downward", ""],
        (
            [
                minute(block.start),
                minute(block.end),
                f"{block.up_mw:.{digits}f}",
                f"{block.down_mw:.{digits}f}",
                "" if block.complete else "covers only part of the block",
            ]
            for block in report.blocks
            if block.end > (report.served_at or block.start)
        ),
    )


def _title(report: OutlookReport) -> str:
    return f"Reserves in MW, at {percent(report.confidence)} confidence"


def _print_day(day: DayRisk, confidence: float, digits: int) -> None:
    click.echo(
        f"Over the {(day.end - day.start) / HOUR:g} hours from {minute(day.start)}, the chance "
        f"that reserve never runs out is\n{day.chance_up:.0%} upward, {day.chance_down:.0%} "
        f"downward and {day.chance_both:.0%} on both sides."
    )
    needs = {
        "energy from upward reserve, MWh": day.up_energy_mwh,
        "energy into downward reserve, MWh": day.down_energy_mwh,
        "largest fall in one period, MW": day.largest_fall_mw,
        "largest rise in one period, MW": day.largest_rise_mw,
    }
    print_table(
        "Energy and ramps in those hours",
        ["", "mean", f"at {percent(confidence)}"],
        (
            [name, f"{need.mean:.{digits}f}", f"{need.at_confidence:.{digits}f}"]
            for name, need in needs.items()
        ),
    )


def _print_leads(title: str, leads: Sequence[LeadScore], capacity_mw: float) -> None:
    digits = decimals(capacity_mw)
    print_table(
        title,
        ["reserve", "lead", "periods", "ran out", "by, mean", "mean held", "fixed", "saving"],
        (
            [
                name,
                f"{lead.lead_seconds / HOUR:g} h",
                f"{lead.periods:,}",
                f"{side.ran_out / lead.periods:.1%}",
                f"{side.mean_excess_mw:.{digits}f}" if side.ran_out else "-",
                f"{side.mean_held_mw:.{digits}f}",
                f"{side.fixed_mw:.{digits}f}",
                "-" if side.saving is None else f"{side.saving:z.0%}",
            ]
            for name in ("upward", "downward")
            for lead in leads
            for side in [lead.up if name == "upward" else lead.down]
        ),
    )
    click.echo("fixed: the constant reserve that, with hindsight, would have run out as often.")
