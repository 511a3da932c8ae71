"""An outlook, and how its reserves fared, as text for a terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from textwrap import fill

import click

from windmesh.base.durations import HOUR, format_duration
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.blocks import ReserveBlock
from windmesh.planning.day import DayRisk, market_zone
from windmesh.planning.report import EXTRAPOLATED, PARTIAL, RUNNING, OutlookPeriod, OutlookReport
from windmesh.scoring.rolling import RollingEvaluation
from windmesh_cli.output.tables import decimals, minute, percent, print_table, print_warnings
from windmesh_cli.output.terminal import printable

GLANCE_SECONDS = 11 * HOUR


def print_outlook(report: OutlookReport, happened: Mapping[int, float] | None = None) -> None:
    """`happened`: the actuals that came later, by the start of their periods."""
    until, zone = report.actuals_until, report.zone
    basis = (
        f"Actuals up to {_local(until, zone)}{' UTC' * (not zone)}"
        if until
        else "No actual is known"
    )
    if report.served_at:
        how = "as served by" if report.replayed else "asked"
        basis += f"; {how} {printable(report.served_by)} at {_local(report.served_at, zone)}"
    if report.replayed:
        happened = {outcome.start: outcome.actual_mw for outcome in report.outcomes}
    click.echo(basis)
    if age := forecast_age(report):
        click.echo(age[0].upper() + age[1:])
    if report.recent and (share := report.recent[-1].coverage or 1) < 1 - 1e-9:
        click.echo(f"The latest actual is scaled up from {share:.0%} of capacity")
    if day := report.delivery_day:
        hours = (day.end - day.start) / HOUR
        click.echo(printable(f"Delivery day {day.date} in {zone or 'UTC'}: {hours:g} hours"))
    if report.rest:
        click.echo(fill(printable(report.rest.note), 100))
    if report.blocks:
        _print_blocks(report)
    elif report.coming:
        _print_periods(report, happened)
    if report.day:
        _print_day(report.day, report)
    if report.track_record:
        title = "Track record of the last 30 days, in MW. Each reserve may run out in 1% of periods"
        title += ". It is for wind alone" * bool(report.rest)
        _print_leads(title, report.track_record, report.capacity_mw)


def forecast_age(report: OutlookReport) -> str:
    """Of the next period's total, and of the oldest if that is another. Or nothing."""
    ahead = [p for p in report.coming if RUNNING not in p.flags] or report.coming
    if not (issued := [p.forecast_issued for p in ahead if p.forecast_issued]):
        return ""
    now = report.served_at or report.coming[0].start

    def age(seconds: int) -> str:
        minutes = max(now - seconds, 0) / 60
        return f"{minutes:.0f} min" if minutes < 90 else f"{minutes / 60:,.0f} h"

    nearest, oldest = age(issued[0]), age(min(issued))
    text = f"forecast from {_local(issued[0], report.zone)}{' UTC' * (not report.zone)}"
    return f"{text}, {nearest} old" + f"; the oldest is {oldest} old" * (oldest != nearest)


def print_served(report: OutlookReport, model: Model) -> None:
    """Below the model's summary, which has given the model's own warnings. The next hours alone."""
    print_warnings([w for w in report.warnings if w not in model.warnings()], err=False)
    end = (report.served_at or 0) + GLANCE_SECONDS
    near = tuple(period for period in report.periods if period.start < end)
    missing = tuple(start for start in report.missing if start < end)
    print_outlook(replace(report, periods=near, missing=missing, day=None, track_record=()))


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
        powers = [period.forecast_mw, likely, *_reserves(period)]
        cells = [f"{power:z.{digits}f}" for power in powers]
        if happened is not None:
            actual = happened.get(period.start)
            cells.append("" if actual is None else f"{actual - period.forecast_mw:+z.{digits}f}")
        rows[period.start] = [*cells, _remarks(period, happened or {})]
    headers = ["forecast", "median output", *_reserve_headers(report)]
    headers += ["error that came"] * (happened is not None)
    for start in report.missing:
        if start + report.step_seconds > (report.served_at or start):
            rows[start] = [*["-"] * len(headers), "no forecast"]
    print_table(
        f"{_title(report)} on each side",
        [f"time ({printable(report.zone or 'UTC')})", *headers, ""],
        ([_local(start, report.zone), *rows[start]] for start in sorted(rows)),
    )


def _remarks(period: OutlookPeriod, happened: Mapping[int, float]) -> str:
    error = happened.get(period.start, period.forecast_mw) - period.forecast_mw
    up, down = _reserves(period)[-2:]  # only wind's error is known, so wind's part is judged
    remarks = {
        "running": RUNNING in period.flags,
        "ran out" if period.wind_up_mw is None else "beyond wind's part": not -up <= error <= down,
        f"scaled from {period.coverage:.0%} of capacity": PARTIAL in period.flags,
        "extrapolated": EXTRAPOLATED in period.flags,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _print_blocks(report: OutlookReport) -> None:
    digits = decimals(report.capacity_mw)
    headers = [*_reserve_headers(report), *["errors that came"] * report.replayed]

    def came(block: ReserveBlock) -> str:
        first = block.start - report.step_seconds
        errors = [known.error_mw for known in report.outcomes if first < known.start < block.end]
        return f"{min(errors):+z.{digits}f} to {max(errors):+z.{digits}f}" if errors else ""

    print_table(
        f"{_title(report)} in each period of a block",
        [f"from ({printable(report.zone or 'UTC')})", "to", *headers, ""],
        (
            [
                _local(block.start, report.zone),
                _local(block.end, report.zone),
                *(f"{power:.{digits}f}" for power in _reserves(block)),
                *[came(block)] * report.replayed,
                _block_remarks(block, report),
            ]
            for block in report.blocks
            if block.end > (report.served_at or block.start)
        ),
    )


def _block_remarks(block: ReserveBlock, report: OutlookReport) -> str:
    inside = report.periods_in(block)
    too_few = len(inside) * report.step_seconds < block.end - block.start
    remarks = {
        "running": any(RUNNING in period.flags for period in inside),
        "covers only part of the block": too_few or not (block.complete or block.scaled),
        "scaled from part of the capacity": block.scaled,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _reserves(row: OutlookPeriod | ReserveBlock) -> list[float]:
    powers = row.up_mw, row.down_mw, row.wind_up_mw, row.wind_down_mw
    return [power for power in powers if power is not None]


def _reserve_headers(report: OutlookReport) -> list[str]:
    return ["upward", "downward", *["wind's up", "wind's down"] * bool(report.rest)]


def _local(seconds: int, zone: str) -> str:
    """With the offset, which tells the two hours of a clock change apart."""
    if not zone:
        return minute(seconds)
    text = datetime.fromtimestamp(seconds, market_zone(zone)).isoformat(" ", "minutes")
    return f"{text[:16]} {text[16:]}"


def _title(report: OutlookReport) -> str:
    return f"Reserves in MW, at {percent(report.confidence)} confidence"


def _print_day(day: DayRisk, report: OutlookReport) -> None:
    confidence, digits = report.confidence, decimals(report.capacity_mw)
    start, of_wind = _local(day.start, report.zone), " of wind" * bool(report.rest)
    click.echo(
        f"Over the {(day.end - day.start) / HOUR:g} hours from {start}, the chance "
        f"that reserve never runs out is\n{day.chance_up:.0%} upward, {day.chance_down:.0%} "
        f"downward and {day.chance_both:.0%} on both sides."
    )
    needs = {
        "energy from upward reserve, MWh": day.up_energy_mwh,
        "energy into downward reserve, MWh": day.down_energy_mwh,
        f"largest fall{of_wind} in one period, MW": day.largest_fall_mw,
        f"largest rise{of_wind} in one period, MW": day.largest_rise_mw,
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
