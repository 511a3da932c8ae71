"""An outlook as it is bought: one delivery day, in blocks that tell what their periods rest on."""

import math
from dataclasses import replace

import numpy as np

from windmesh.base.durations import DAY, HOUR, format_duration
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.planning.blocks import ReserveBlock
from windmesh.planning.day import DeliveryDay
from windmesh.planning.report import PARTIAL, PAST, OutlookReport

LONGEST_REACH = 14 * DAY


def for_delivery(report: OutlookReport, reach_seconds: float | None = None) -> OutlookReport:
    """The last step of a report, once its periods have all their flags.

    reach_seconds: a cluster's `outlook` setting.
    """
    if day := report.delivery_day:
        report = _of_day(report, day, reach_seconds)
    return replace(report, blocks=tuple(_described(block, report) for block in report.blocks))


def without_past_blocks(report: OutlookReport) -> OutlookReport:
    """A block that has ended is left out, and one with a period that has ended is not complete."""
    blocks = []
    for block in report.blocks:
        ended = [PAST in period.flags for period in report.periods_in(block)]
        if not all(ended):
            blocks.append(replace(block, complete=block.complete and not any(ended)))
    return replace(report, blocks=tuple(blocks))


def _of_day(report: OutlookReport, day: DeliveryDay, reach: float | None) -> OutlookReport:
    step = report.step_seconds
    first = max((report.served_at or day.start) // step * step, report.actuals_until or day.start)
    if day.end <= first:
        raise InputError(
            f"{day.date} has ended: the outlook is for the time from {iso_time(first)}"
        )
    # A period of any phase belongs to each day that it overlaps.
    phase = report.periods[0].start % step if report.periods else 0
    starts = np.arange(day.start - (day.start - phase) % step, day.end, step)
    wanted = set(starts.tolist())
    periods = tuple(period for period in report.periods if period.start in wanted)
    coming = starts[starts >= first] if first > day.start else starts
    missing = tuple(np.setdiff1d(coming, [period.start for period in periods]).tolist())
    remedy = _remedy(report, day, reach) if missing else ""
    if len(missing) == len(coming):
        raise InputError(f"the outlook has no period of {day.date}. {remedy}")
    lack = (
        f"The outlook lacks {len(missing)} of the {len(starts)} periods of {day.date}, from "
        f"{iso_time(missing[0])}. {remedy}"
        if missing
        else ""
    )
    return replace(
        report,
        periods=periods,
        missing=missing,
        blocks=tuple(block for block in report.blocks if day.start <= block.start < day.end),
        warnings=(lack, *report.warnings) if lack else report.warnings,
    )


def _remedy(report: OutlookReport, day: DeliveryDay, reach: float | None) -> str:
    if reach is None or report.served_at is None:
        if not (periods := report.periods):
            return "Give forecasts for that day."
        start, end = periods[0].start, periods[-1].start + report.step_seconds
        return f"Give forecasts for all of it: they run from {iso_time(start)} to {iso_time(end)}."
    hours = math.ceil((day.end - report.served_at) / HOUR)
    if reach >= (hours + 1) * HOUR:  # the far end is summed up to an hour after it comes in reach
        return "Check that the farms are up, and that their files have that day's forecasts."
    found = f"The day ends in {hours} h, and `outlook` is {format_duration(reach)}"
    if 2 * hours * HOUR > LONGEST_REACH:
        return (
            f"{found}. It would have to be twice the distance, and can be 14d at most: ask later."
        )
    return (
        f'{found}. Set `outlook = "{2 * hours}h"` in the cluster file: twice the distance, so '
        "that the day is still covered while a farm is down."
    )


def _described(block: ReserveBlock, report: OutlookReport) -> ReserveBlock:
    inside = report.periods_in(block)
    if any(PARTIAL in period.flags for period in inside):
        block = replace(block, complete=False, scaled=True)
    if report.rest:
        up = max(period.wind_up_mw or 0.0 for period in inside)
        down = max(period.wind_down_mw or 0.0 for period in inside)
        block = replace(block, wind_up_mw=up, wind_down_mw=down)
    return block
