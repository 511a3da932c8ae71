"""The outlook that a node serves: the library's, from the recent totals, judged by the clock."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code, Trouble, one_for_each_cause
from windmesh.data.detailed import DetailedSeries
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.planning import edition_0
from windmesh.planning.report import OLD_ACTUALS, OutlookReport, OutlookRequest
from windmesh.planning.reporter import Reporter, outlook_of, recent_periods
from windmesh.planning.totals import RecentTotals

# The audit trail stores each outlook's inputs with this number, and computes the outlook again from
# them. So a change to the figures raises it, and leaves those of earlier editions as they were.
# Edition 0 is that of windmesh 0.3.
EDITION = 1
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
        first.times,
        power,
        totals.step_seconds,
        runs,
        coverage,
        first.covered,
        first.issued,
        first.capacity_mw,
    )


@lru_cache(maxsize=2)
def reporter_of(model: Model, totals: RecentTotals, edition: int) -> Reporter:
    """Every figure that a node serves comes from here, so each outlook is computed once."""
    series = summed_series(totals)
    if edition == 0:
        return edition_0.reporter(model, series)
    silent = [(farm.capacity_mw, farm.covered_until) for farm in totals.late if farm.covered_until]
    make = partial(outlook_of, silent=silent, fresh_history=totals.fresh_history)
    at_model_capacity = series.forecast * model.capacity_mw / totals.forecast.capacity_mw
    return Reporter(model, series[model.accepts(at_model_capacity)], make)


def outlook_from(model: Model, totals: RecentTotals, edition: int = EDITION) -> Outlook | None:
    """None if no period follows the last actual."""
    return reporter_of(model, totals, edition).outlook


def served_outlook(
    model: Model,
    totals: RecentTotals,
    request: OutlookRequest,
    reach_seconds: float,
    now: float,
    edition: int = EDITION,
) -> OutlookReport:
    """`reach_seconds` is how far ahead the cluster file promises forecasts."""
    report = reporter_of(model, totals, edition).report(request, now)
    periods = report.periods
    if _old_actuals(report, now) or report.actuals_until is None:
        # In each row, because a CSV file travels without the warnings.
        periods = tuple(replace(period, flags=(*period.flags, OLD_ACTUALS)) for period in periods)
    recent = recent_periods(summed_series(totals))
    report = replace(report, periods=periods, recent=recent, late=totals.late, served_at=int(now))
    report = replace(report, missing=_missing(report, reach_seconds, now))
    troubles = served_troubles(report, totals, now)
    troubles += tuple(Trouble(Code.MODEL.value, warning) for warning in report.warnings)
    codes = tuple(dict.fromkeys(trouble.code for trouble in troubles))
    warnings = tuple(map(str, one_for_each_cause(troubles)))
    return replace(report, warnings=warnings, warning_codes=codes)


def served_troubles(report: OutlookReport, totals: RecentTotals, now: float) -> tuple[Trouble, ...]:
    """A served outlook's warnings, other than the model's own."""
    return (
        *_lacks(report),
        *_old_actuals(report, now),
        *(Trouble(Code.OTHER.value, note) for note in totals.notes),
        *totals.remarks,
    )


def _missing(report: OutlookReport, reach_seconds: float, now: float) -> tuple[int, ...]:
    """Only periods that have not ended can still be planned for."""
    step = report.step_seconds
    starts = [period.start for period in report.periods]
    first = max(int(now) // step * step, report.actuals_until or 0)
    end = max(int(now + reach_seconds - HORIZON_GRACE_SECONDS), first + step, *starts)
    return tuple(np.setdiff1d(np.arange(first, end, step), starts).tolist())


def _lacks(report: OutlookReport) -> list[Trouble]:
    if report.run_out:
        return [report.run_out]
    missing = Periods.of(np.array(report.missing, np.int64), report.step_seconds)
    return [Trouble.of(Code.NO_FORECAST, periods=missing.describe())] if missing else []


def _old_actuals(report: OutlookReport, now: float) -> list[Trouble]:
    until = report.actuals_until
    # With no actual at all, the outlook gives its own warning.
    if until is None or now - until <= report.step_seconds + ACTUALS_GRACE_SECONDS:
        return []
    hours = (now - until) // HOUR
    age = f"{hours:.0f} hours" if hours < 48 else f"{hours // 24:,.0f} days"
    return [Trouble.of(Code.OLD_ACTUALS, age=age, until=iso_time(until))]
