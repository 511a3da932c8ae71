"""The outlook that a node serves: the library's, from the recent totals, judged by the clock."""

from dataclasses import replace

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.data.periods import Periods
from windmesh.data.series import Series, iso_time
from windmesh.model.fitted import Model
from windmesh.planning.report import (
    OLD_ACTUALS,
    PARTIAL,
    OutlookPeriod,
    OutlookReport,
    OutlookRequest,
    report_outlook,
)
from windmesh.planning.totals import RecentTotals

# Exports take a while to arrive, so actuals are old only this long after the next was complete.
ACTUALS_GRACE_SECONDS = HOUR
# The far end of the outlook is summed by the next job, and not at the moment when it is due.
HORIZON_GRACE_SECONDS = HOUR


def totals_series(totals: RecentTotals, model: Model) -> Series:
    """The periods with a forecast that the model takes, with NaN for an unknown actual.

    Those up to the last actual are scaled to the model's fleet, as its training data was.
    """
    forecast, error = totals.forecast, totals.error
    _, here, there = np.intersect1d(forecast.times, error.times, True, return_indices=True)
    power = np.column_stack([np.full(len(forecast.times), np.nan), forecast.mw])
    power[here, 0] = forecast.mw[here] + error.mw[there]
    past = here[-1] + 1 if len(here) else 0
    power[:past] *= (model.capacity_mw / forecast.capacity_mw[:past])[:, None]
    usable = model.accepts(power[:, 1])
    return Series(forecast.times[usable], power[usable], totals.step_seconds)


def served_outlook(
    model: Model, totals: RecentTotals, request: OutlookRequest, reach_seconds: float, now: float
) -> OutlookReport:
    """`reach_seconds` is how far ahead the cluster file promises forecasts."""
    report = report_outlook(model, totals_series(totals, model), request, now)
    forecast = totals.forecast
    covered = dict(zip(forecast.times.tolist(), forecast.covered.tolist(), strict=True))
    old_actuals = _old_actuals(report, now)
    is_old = bool(old_actuals) or report.actuals_until is None
    periods = tuple(_flagged(p, covered[p.start], is_old) for p in report.periods)
    report = replace(report, periods=periods, served_at=int(now))
    report = replace(report, missing=_missing(report, reach_seconds, now))
    warnings = (
        *_lacks(report),
        *old_actuals,
        *totals.warnings,
        *_other_fleet(report, totals),
        *report.warnings,
    )
    return replace(report, warnings=warnings)


def _flagged(period: OutlookPeriod, coverage: float, old_actuals: bool) -> OutlookPeriod:
    """In each row, because a CSV file travels without the warnings."""
    if coverage < 1 - 1e-9:
        period = replace(period, coverage=coverage, flags=(*period.flags, PARTIAL))
    return replace(period, flags=period.flags + (OLD_ACTUALS,) * old_actuals)


def _missing(report: OutlookReport, reach_seconds: float, now: float) -> tuple[int, ...]:
    """Only periods that have not ended can still be planned for."""
    step = report.step_seconds
    starts = [period.start for period in report.periods]
    first = max(int(now) // step * step, report.actuals_until or 0)
    end = max(int(now + reach_seconds - HORIZON_GRACE_SECONDS), first + step, *starts)
    return tuple(np.setdiff1d(np.arange(first, end, step), starts).tolist())


def _lacks(report: OutlookReport) -> list[str]:
    step = report.step_seconds
    if not report.coming:
        end = report.periods[-1].start + step if report.periods else report.actuals_until
        after = f" after {iso_time(end)}" if end else ""
        return [
            f"The outlook has run out: there is no total forecast{after}. "
            "Check that the farms are up, and that their files have the coming hours' forecasts."
        ]
    missing = Periods.of(np.array(report.missing, np.int64), step)
    return [f"No total forecast, and so no reserve, for {missing.describe()}."] if missing else []


def _old_actuals(report: OutlookReport, now: float) -> list[str]:
    until = report.actuals_until
    # With no actual at all, the outlook gives its own warning.
    if until is None or now - until <= report.step_seconds + ACTUALS_GRACE_SECONDS:
        return []
    hours = (now - until) // HOUR
    age = f"{hours:.0f} hours" if hours < 48 else f"{hours // 24:,.0f} days"
    return [
        f"The outlook rests on old actuals: the latest are {age} old, up to {iso_time(until)}. "
        "`windmesh status` shows how far each farm's data goes."
    ]


def _other_fleet(report: OutlookReport, totals: RecentTotals) -> list[str]:
    forecast = totals.forecast
    coming = np.isin(forecast.times, [period.start for period in report.coming])
    other = np.flatnonzero(coming & ~np.isclose(forecast.capacity_mw, report.capacity_mw))
    return [
        f"From {iso_time(forecast.times[row])} the fleet has {forecast.capacity_mw[row]:,.10g} MW, "
        f"but the reserves are those of the model's {report.capacity_mw:,.10g} MW."
        for row in other[:1]
    ]
