"""The outlook that a node serves: the library's, from the recent totals, judged by the clock."""

from dataclasses import replace

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code, Trouble
from windmesh.data.detailed import DetailedSeries
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.planning.report import (
    OLD_ACTUALS,
    OutlookReport,
    OutlookRequest,
    outlook_of,
    recent_periods,
    report_outlook,
)
from windmesh.planning.totals import RecentTotals

# Exports take a while to arrive, so actuals are old only this long after the next was complete.
ACTUALS_GRACE_SECONDS = HOUR
# The far end of the outlook is summed a little later, and not at the moment when it is due.
HORIZON_GRACE_SECONDS = HOUR


def summed_series(totals: RecentTotals) -> DetailedSeries:
    """The periods that have a forecast, as they were summed, with NaN for an unknown actual."""
    first, error, latest = totals.forecast, totals.error, totals.latest
    _, here, there = np.intersect1d(first.times, error.times, True, return_indices=True)
    power = np.column_stack([np.full(len(first.times), np.nan), first.mw])
    power[here, 0] = first.mw[here] + error.mw[there]
    coverage, runs = np.ones(len(power)), None
    coverage[here] = error.covered[there]
    if latest and latest.issued is not None and first.issued is not None:
        # A round in the running period has only runs that were out when that began.
        rows = (latest.issued != first.issued) | (latest.mw != first.mw)
        runs = Runs(
            np.minimum(latest.issued, latest.times)[rows], latest.times[rows], latest.mw[rows]
        )
    return DetailedSeries(
        first.times, power, totals.step_seconds, runs, coverage, first.covered, first.issued
    )


def totals_series(totals: RecentTotals, model: Model) -> DetailedSeries:
    """What the model is given: the periods with a forecast that it takes.

    Those up to the last actual are scaled to the model's fleet, as its training data was.
    """
    summed = summed_series(totals)
    known = np.flatnonzero(np.isfinite(summed.actual))
    factors = model.capacity_mw / totals.forecast.capacity_mw
    factors[known[-1] + 1 if len(known) else 0 :] = 1
    if (runs := summed.runs) is not None:
        runs = runs.scaled(factors[summed.times.searchsorted(runs.times)])
    scaled = replace(summed, power=summed.power * factors[:, None], runs=runs)
    return scaled[model.accepts(scaled.forecast)]


def outlook_from(model: Model, totals: RecentTotals) -> Outlook | None:
    """None if no period follows the last actual."""
    return outlook_of(model, totals_series(totals, model))


def served_outlook(
    model: Model, totals: RecentTotals, request: OutlookRequest, reach_seconds: float, now: float
) -> OutlookReport:
    """`reach_seconds` is how far ahead the cluster file promises forecasts."""
    report = report_outlook(model, totals_series(totals, model), request, now)
    flags = (OLD_ACTUALS,) * (bool(_old_actuals(report, now)) or report.actuals_until is None)
    # In each row, because a CSV file travels without the warnings.
    periods = tuple(replace(period, flags=period.flags + flags) for period in report.periods)
    recent = recent_periods(summed_series(totals))
    report = replace(report, periods=periods, recent=recent, late=totals.late, served_at=int(now))
    report = replace(report, missing=_missing(report, reach_seconds, now))
    troubles = served_troubles(report, totals, now)
    troubles += tuple(Trouble(Code.MODEL.value, warning) for warning in report.warnings)
    codes = tuple(dict.fromkeys(trouble.code for trouble in troubles))
    return replace(report, warnings=tuple(map(str, troubles)), warning_codes=codes)


def served_troubles(report: OutlookReport, totals: RecentTotals, now: float) -> tuple[Trouble, ...]:
    """A served outlook's warnings, other than the model's own."""
    return (
        *_lacks(report),
        *_old_actuals(report, now),
        *(Trouble(Code.OTHER.value, note) for note in totals.notes),
        *totals.remarks,
        *_other_fleet(report, totals),
    )


def _missing(report: OutlookReport, reach_seconds: float, now: float) -> tuple[int, ...]:
    """Only periods that have not ended can still be planned for."""
    step = report.step_seconds
    starts = [period.start for period in report.periods]
    first = max(int(now) // step * step, report.actuals_until or 0)
    end = max(int(now + reach_seconds - HORIZON_GRACE_SECONDS), first + step, *starts)
    return tuple(np.setdiff1d(np.arange(first, end, step), starts).tolist())


def _lacks(report: OutlookReport) -> list[Trouble]:
    step = report.step_seconds
    if not report.coming:
        end = report.periods[-1].start + step if report.periods else report.actuals_until
        return [Trouble.of(Code.RUN_OUT, after=f" after {iso_time(end)}" if end else "")]
    missing = Periods.of(np.array(report.missing, np.int64), step)
    return [Trouble.of(Code.NO_FORECAST, periods=missing.describe())] if missing else []


def _old_actuals(report: OutlookReport, now: float) -> list[Trouble]:
    until = report.actuals_until
    # With no actual at all, the outlook gives its own warning.
    if until is None or now - until <= report.step_seconds + ACTUALS_GRACE_SECONDS:
        return []
    hours = (now - until) // HOUR
    age = f"{hours:.0f} hours" if hours < 48 else f"{hours // 24:,.0f} days"
    return [Trouble.of(Code.OLD_ACTUALS, age=age, until=iso_time(until))]


def _other_fleet(report: OutlookReport, totals: RecentTotals) -> list[Trouble]:
    forecast = totals.forecast
    coming = np.isin(forecast.times, [period.start for period in report.coming])
    other = np.flatnonzero(coming & ~np.isclose(forecast.capacity_mw, report.capacity_mw))
    return [
        Trouble.of(
            Code.OTHER_FLEET,
            start=iso_time(forecast.times[row]),
            fleet_mw=forecast.capacity_mw[row],
            model_mw=report.capacity_mw,
        )
        for row in other[:1]
    ]
