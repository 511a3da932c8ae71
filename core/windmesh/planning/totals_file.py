"""The outlook with no cluster: from a model, and a file of totals."""

import time
from dataclasses import replace

import numpy as np

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.data.detailed import DetailedSeries
from windmesh.data.series import Series, iso_time
from windmesh.model.fitted import Model
from windmesh.planning.day import delivery_day
from windmesh.planning.delivery import for_delivery
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.planning.reporter import Reporter
from windmesh.readings.combine.farm import examine, read_forecasts
from windmesh.readings.findings import relevant
from windmesh.readings.source import Source

MOST_SCENARIOS = 10_000
MOST_DAYS = 7


def outlook_of_file(model: Model, source: Source, request: OutlookRequest) -> OutlookReport:
    """`source` has the last days with their actuals, and then the coming periods with none."""
    request.check(model.provenance.step_seconds, MOST_SCENARIOS)
    totals, warnings = _read_totals(model, source)
    known = np.flatnonzero(np.isfinite(totals.actual))
    first = known[-1] + 1 if len(known) else 0
    if first == len(totals):
        raise InputError(
            f"{source.path} has no forecast after its last actual, at {iso_time(totals.times[-1])}"
            ": add rows for the coming periods, with the actual left empty"
        )

    end = int(totals.times[first]) + MOST_DAYS * DAY
    if totals.times[-1] >= end:
        stops = f"outlook stops after {MOST_DAYS} days, at {iso_time(end)}"
        if not request.day:
            warnings.append(f"The {stops}. For later periods use `windmesh reserve`.")
        elif delivery_day(request.day, request.zone, time.time()).end > end:
            raise InputError(f"the {stops}: for a later day use `windmesh reserve`")
    totals = totals.between(None, end)

    accepted = model.accepts(totals.forecast)
    if len(refused := first + np.flatnonzero(~accepted[first:])):
        try:
            model.error_given(totals.forecast[refused[0]])
        except InputError as error:
            place = f"{source.path}, {iso_time(totals.times[refused[0]])}"
            raise InputError(f"{place}: {error}") from None
    report = for_delivery(Reporter(model, totals[accepted]).report(request))
    if report.missing and not request.day:
        warnings.append(
            f"Periods with no forecast get no reserve: {len(report.missing):,}, "
            f"from {iso_time(report.missing[0])}."
        )
    return replace(report, warnings=(*warnings, *report.warnings))


def _read_totals(model: Model, source: Source) -> tuple[DetailedSeries, list[str]]:
    """The periods that have a forecast, with NaN for an unknown actual."""
    capacity, step = model.capacity_mw, model.provenance.step_seconds
    forecasts = read_forecasts(source, capacity_mw=capacity, step_seconds=step)
    actual, warnings = np.full(len(forecasts.times), np.nan), forecasts.warnings
    readings = examine([source], capacity_mw=capacity, step_seconds=step)
    if len(paired := readings.series):
        _, here, there = np.intersect1d(forecasts.times, paired.times, return_indices=True)
        actual[here], warnings = paired.actual[there], readings.warnings
    power = np.column_stack([actual, forecasts.forecast])
    runs = forecasts.runs if forecasts.lead_seconds is None else None
    told = relevant(warnings, uses_runs=runs is not None)
    return DetailedSeries.from_runs(Series(forecasts.times, power, step), runs), told
