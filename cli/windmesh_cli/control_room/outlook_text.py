"""An outlook, and how its reserves fared, as text for a terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from textwrap import fill

import click

from windmesh.base.durations import HOUR
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.blocks import ReserveBlock
from windmesh.planning.day import DayRisk, market_zone
from windmesh.planning.history import PastPeriod
from windmesh.planning.report import EXTRAPOLATED, PARTIAL, RUNNING, OutlookPeriod, OutlookReport
from windmesh_cli.output.tables import decimals, minute, percent, print_table, print_warnings
from windmesh_cli.output.terminal import printable

GLANCE_SECONDS = 11 * HOUR


def print_outlook(report: OutlookReport, happened: Mapping[int, float] | None = None) -> None:
    """`happened`: the actuals that came later, by the start of their periods."""
    if report.replayed:
        happened = {outcome.start: outcome.actual_mw for outcome in report.outcomes}
    _print_heading(report)
    if report.blocks:
        _print_blocks(report)
    elif report.coming:
        _print_periods(report, happened)
    if report.day:
        _print_day(report.day, report)
    if report.track_record:
        title = "Track record of the last 30 days, in MW. Each reserve may run out in 1% of periods"
        if report.rest:
            title += ". It is for wind alone"
        _print_leads(title, report.track_record, report.capacity_mw)


def _print_heading(report: OutlookReport) -> None:
    """What the outlook rests on, and what it was asked for."""
    until, zone = report.actuals_until, report.zone
    basis = f"Actuals up to {_with_zone(until, zone)}" if until else "No actual is known"
    if report.served_at:
        how = "as served by" if report.replayed else "asked"
        basis += f"; {how} {printable(report.served_by)} at {_local(report.served_at, zone)}"
    click.echo(basis)
    if age := forecast_age(report):
        click.echo(age[0].upper() + age[1:])
    if report.latest:
        click.echo(fill(_latest(report.latest, zone), 100))
    if report.recent and (share := report.recent[-1].coverage) < 1 - 1e-9:
        click.echo(f"The latest actual is provisional: {share:.0%} of capacity reported")
    if covered := [period for period in report.coming if period.silent_up_mw > 0]:
        most = f"{max(period.silent_up_mw for period in covered):.{decimals(report.capacity_mw)}f}"
        end = _local(covered[-1].start + report.step_seconds, zone)
        click.echo(f"Until {end}, the upward reserve has up to {most} MW for silent farms")
    if day := report.delivery_day:
        hours = (day.end - day.start) / HOUR
        click.echo(printable(f"Delivery day {day.date} in {zone or 'UTC'}: {hours:g} hours"))
    if report.rest:
        click.echo(fill(printable(report.rest.note), 100))


def _latest(period: PastPeriod, zone: str) -> str:
    """Its output, its error, and how much of the stated reserve that used."""
    digits, error = decimals(period.capacity_mw), period.error_mw or 0.0
    text = (
        f"From {_local(period.start, zone)} the output was {period.actual_mw:z.{digits}f} MW, an "
        f"error of {error:+z.{digits}f} MW"
    )
    side, reserve = ("upward", period.up_mw) if error < 0 else ("downward", period.down_mw)
    if reserve is None:
        return text
    verdict = "which RAN OUT" if period.ran_out else "which sufficed"
    return f"{text} against {reserve:.{digits}f} MW of {side} reserve, {verdict}"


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
    text = f"forecast from {_with_zone(issued[0], report.zone)}, {nearest} old"
    return text if oldest == nearest else f"{text}; the oldest is {oldest} old"


def print_served(report: OutlookReport, model: Model) -> None:
    """Below the model's summary, which has given the model's own warnings. The next hours alone."""
    print_warnings([w for w in report.warnings if w not in model.warnings()], err=False)
    end = (report.served_at or 0) + GLANCE_SECONDS
    near = tuple(period for period in report.periods if period.start < end)
    missing = tuple(start for start in report.missing if start < end)
    print_outlook(replace(report, periods=near, missing=missing, day=None, track_record=()))


def _print_periods(report: OutlookReport, happened: Mapping[int, float] | None) -> None:
    digits = decimals(report.capacity_mw)
    rows = {}
    for period in report.coming:
        powers = [period.forecast_mw, period.median_output_mw, *_reserves(period)]
        cells = [f"{power:z.{digits}f}" for power in powers]
        if happened is not None:
            actual = happened.get(period.start)
            cells.append("" if actual is None else f"{actual - period.forecast_mw:+z.{digits}f}")
        rows[period.start] = [*cells, _remarks(period, happened or {})]
    headers = ["forecast", "median output", *_reserve_headers(report)]
    if happened is not None:
        headers.append("error that came")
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
        f"provisional, from {period.coverage:.0%} of capacity": PARTIAL in period.flags,
        "extrapolated": EXTRAPOLATED in period.flags,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _print_blocks(report: OutlookReport) -> None:
    digits = decimals(report.capacity_mw)
    headers = _reserve_headers(report)
    if report.replayed:
        headers.append("errors that came")

    def came(block: ReserveBlock) -> str:
        first = block.start - report.step_seconds
        errors = [known.error_mw for known in report.outcomes if first < known.start < block.end]
        return f"{min(errors):+z.{digits}f} to {max(errors):+z.{digits}f}" if errors else ""

    def row(block: ReserveBlock) -> list[str]:
        cells = [_local(block.start, report.zone), _local(block.end, report.zone)]
        cells += [f"{power:.{digits}f}" for power in _reserves(block)]
        if report.replayed:
            cells.append(came(block))
        return [*cells, _block_remarks(block, report)]

    print_table(
        f"{_title(report)} in each period of a block",
        [f"from ({printable(report.zone or 'UTC')})", "to", *headers, ""],
        (row(block) for block in report.blocks if block.end > (report.served_at or block.start)),
    )


def _block_remarks(block: ReserveBlock, report: OutlookReport) -> str:
    inside = report.periods_in(block)
    too_few = len(inside) * report.step_seconds < block.end - block.start
    remarks = {
        "running": any(RUNNING in period.flags for period in inside),
        "covers only part of the block": too_few or not (block.complete or block.scaled),
        "provisional forecast": block.scaled,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)


def _reserves(row: OutlookPeriod | ReserveBlock) -> list[float]:
    powers = row.up_mw, row.down_mw, row.wind_up_mw, row.wind_down_mw
    return [power for power in powers if power is not None]


def _reserve_headers(report: OutlookReport) -> list[str]:
    headers = ["upward", "downward"]
    return [*headers, "wind's up", "wind's down"] if report.rest else headers


def _local(seconds: int, zone: str) -> str:
    """With the offset, which tells the two hours of a clock change apart."""
    if not zone:
        return minute(seconds)
    text = datetime.fromtimestamp(seconds, market_zone(zone)).isoformat(" ", "minutes")
    return f"{text[:16]} {text[16:]}"


def _with_zone(seconds: int, zone: str) -> str:
    return _local(seconds, zone) if zone else f"{minute(seconds)} UTC"


def _title(report: OutlookReport) -> str:
    return f"Reserves in MW, at {percent(report.confidence)} confidence"


def _print_day(day: DayRisk, report: OutlookReport) -> None:
    confidence, digits = report.confidence, decimals(report.capacity_mw)
    start, of_wind = _local(day.start, report.zone), " of wind" if report.rest else ""
    hours = (day.end - day.start) / HOUR
    span = "hour" if hours == 1 else f"{hours:g} hours"
    click.echo(
        f"Over the {span} from {start}, the chance "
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
        ["reserve", "lead", "periods", "ran out", "by, mean", "mean held"],
        (
            [
                name,
                f"{lead.lead_seconds / HOUR:g} h",
                f"{lead.periods:,}",
                f"{side.ran_out / lead.periods:.1%}",
                f"{side.mean_excess_mw:.{digits}f}" if side.ran_out else "-",
                f"{side.mean_held_mw:.{digits}f}",
            ]
            for name in ("upward", "downward")
            for lead in leads
            for side in [lead.up if name == "upward" else lead.down]
        ),
    )
    click.echo(
        "`windmesh evaluate --gate 08:00` compares them with a histogram and a fixed reserve."
    )
