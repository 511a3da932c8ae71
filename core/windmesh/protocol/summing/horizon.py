"""How the root cuts the recent totals from the ledger, and names the farms that they lack.

A total means what was summed. It is scaled only for farms that are not in its set.
"""

from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code, Trouble
from windmesh.base.wording import listing
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Entries
from windmesh.ledger.ledger import Ledger
from windmesh.ledger.masks import WATTS_PER_MW
from windmesh.model.dynamics import RECENT_HOURS
from windmesh.planning.totals import LateFarm, RecentTotals, Totals, TotalsVersion
from windmesh.protocol.summing.coverage import Coverage, held

USUAL_DELAY_SECONDS = HOUR  # without `deadline`, a farm whose actuals take longer is called late


def recent_totals(
    ledger: Ledger, coverage: Coverage, order: int, round_awaits: tuple[str, ...] = ()
) -> RecentTotals:
    cluster, step = coverage.cluster, ledger.step_seconds
    reach = cluster.outlook_seconds or 0
    present = int(coverage.clock) // step * step
    end = int(coverage.clock + reach) // step * step + step
    known = ledger.usable(coverage.clock)
    last = known.end if known else present
    start = last - int(RECENT_HOURS * HOUR) - step
    forecast, error = ledger.book.forecast.between(start, end), ledger.paired(start, last).error
    missing_mw = _missing_from_forecasts(forecast, ledger.book.error, cluster, present)
    forecast = replace(forecast, missing_mw=missing_mw)
    first = _totals(forecast)
    # A new rating changes no total, but it is what the coming periods' fleet will have.
    fleet_mw = cluster.capacities_at(first.times).sum(axis=1)
    is_coming = (first.times >= last) & (fleet_mw > 0)
    first = replace(first, capacity_mw=np.where(is_coming, fleet_mw, first.capacity_mw))
    latest = None
    if ledger.last_round > start - reach:
        later = replace(ledger.latest(start, end, reach), missing_mw=missing_mw)
        latest = replace(_totals(later), capacity_mw=first.capacity_mw)
    late = _late_farms(coverage, error, last)
    remarks = (
        *_of_late_farms(late),
        *_of_forecasts(coverage, forecast, Periods.between(present, end)),
        *_of_actuals(coverage, last, late),
        *_of_runs(coverage),
    )
    return RecentTotals(
        version=TotalsVersion(ledger.last_revision, order),
        made_at=int(coverage.clock),
        step_seconds=step,
        forecast=first,
        error=_totals(error),
        notes=(),
        latest=latest,
        late=late,
        remarks=remarks,
        round_awaits=round_awaits,
    )


def _totals(entries: Entries) -> Totals:
    mw, fleet_mw = entries.watts / WATTS_PER_MW, entries.capacity_mw + entries.missing_mw
    times, issued = entries.times.copy(), entries.issued.copy()  # a view would hold all history
    return Totals(times, mw / entries.coverage, fleet_mw, entries.coverage, issued)


def _missing_from_forecasts(
    forecast: Entries, errors: Entries, cluster: Cluster, present: int
) -> Floats:
    """Also the farms that joined between a forecast's sum and its period.

    A new name that takes an old one's place is no such farm.
    """
    capacities, sets = cluster.capacities_at(forecast.times), forecast.sets(cluster.farms)
    has_strangers = forecast.sizes() > sets.sum(axis=1)
    strangers_mw = (forecast.capacity_mw - (capacities * sets).sum(axis=1)).clip(0) * has_strangers
    joined_mw = ((capacities * ~sets).sum(axis=1) - strangers_mw) * (forecast.times >= present)
    found, rows = errors.find(forecast.times)
    error, ended = errors[rows], forecast[found]
    grown_mw = error.capacity_mw + error.missing_mw - ended.capacity_mw
    joined_mw[found] = grown_mw * (error.sizes() > ended.sizes())
    return np.maximum(forecast.missing_mw, np.where(joined_mw > 1e-6, joined_mw, 0))


def _late_farms(coverage: Coverage, error: Entries, last: int) -> tuple[LateFarm, ...]:
    """Only its owner is told more than these three causes: "curtailed" would be a reading."""
    cluster, latest = coverage.cluster, error[-1:]
    ended = coverage.rules.ended(cluster.deadline_seconds or USUAL_DELAY_SECONDS)
    overdue = coverage.offered & ended & Periods.between(last, None)
    late = []
    for site in (site for site in cluster.sites if site.name in coverage.fleet.farms):
        is_left_out = (latest.missing_mw > 0) & ~latest.includes(site.name)
        if site.name in coverage.down:
            cause = Code.FARM_DOWN.value
        elif site.name in coverage.problems:
            cause = coverage.reports[site.name].cause or Code.FARM_CANNOT_RELEASE.value
        elif (is_left_out & (latest.times >= (site.start or 0))).any() or (
            overdue and not held(coverage.errors[site.name]).holds(overdue.edges[:1])
        ):
            cause = Code.FARM_NO_DATA.value
        else:
            continue
        late.append(LateFarm(site.name, site.capacity_at(coverage.clock), cause))
    return tuple(late)


def _of_late_farms(late: tuple[LateFarm, ...]) -> list[Trouble]:
    """One cause at several farms is one remark."""
    named: dict[str, list[str]] = {}
    for farm in late:
        named.setdefault(farm.cause, []).append(f"{farm.name} ({farm.capacity_mw:g} MW)")
    return [
        Trouble.of(Code(cause), farms=listing(farms), are="is" if len(farms) == 1 else "are")
        for cause, farms in named.items()
    ]


def _of_actuals(coverage: Coverage, last: int, late: tuple[LateFarm, ...]) -> list[Trouble]:
    """With `deadline`, a wait is short, and no news."""
    newer = coverage.offered & Periods.between(last, None)
    if not newer or (coverage.cluster.deadline_seconds and not newer & coverage.rules.overdue):
        return []
    slow = [f for f, a in coverage.errors.items() if not held(a).holds(newer.edges[:1])]
    named = listing([farm for farm in slow if farm in coverage.fleet.farms])
    return [Trouble.of(Code.ACTUALS_AWAITED, farms=named)] if named else []


def _of_forecasts(coverage: Coverage, forecast: Entries, coming: Periods) -> list[Trouble]:
    """Periods that no farm has a forecast for yet are nobody's fault, and are not mentioned."""
    summed = forecast.between(coming.start, coming.end)
    partial, awaited = summed[summed.missing_mw > 0], Periods()
    for offer in coverage.forecasts.values():
        awaited |= (held(offer) & coming) - summed.periods
    found: dict[Code, list[str]] = {Code.FORECASTS_SCALED: [], Code.FORECASTS_AWAITED: []}
    for site in coverage.cluster.sites if len(partial) or awaited else ():
        in_service = Periods.between(site.start, site.end)
        if left_out := partial[~partial.includes(site.name)].periods & in_service:
            found[Code.FORECASTS_SCALED].append(f"{site.name} for {left_out.describe()}")
        has = coverage.forecasts.get(site.name)
        if lacks := (awaited & in_service) - (held(has) if has else Periods()):
            found[Code.FORECASTS_AWAITED].append(f"{site.name} for {lacks.describe()}")
    return [Trouble.of(code, farms=listing(farms, "; ")) for code, farms in found.items() if farms]


def _of_runs(coverage: Coverage) -> list[Trouble]:
    reports = [coverage.reports[farm] for farm in coverage.fleet.farms if farm in coverage.reports]
    count, fleet = sum(report.has_new_run for report in reports), len(coverage.fleet.farms)
    remarks = []
    if 2 * count > fleet and not coverage.cluster.updates_seconds:
        remarks.append(Trouble.of(Code.UNUSED_RUNS, count=count, fleet=fleet))
    if short := [report.name for report in reports if report.has_short_lead]:
        remarks.append(Trouble.of(Code.TRAINED_ON_SHORT_LEAD, farms=listing(short)))
    return remarks
