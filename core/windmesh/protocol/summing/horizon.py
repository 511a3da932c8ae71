"""How the root cuts the recent totals from the ledger, and names the farms that they lack.

A total is for the fleet that it was summed for, which includes a farm that has left since. It is
scaled up for the farms that are absent from it, and for those that have joined since.
"""

from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code, Trouble
from windmesh.base.wording import listing
from windmesh.data.periods import Periods
from windmesh.ledger.entries import WATTS_PER_MW, Entries
from windmesh.ledger.ledger import Ledger, within_limits
from windmesh.model.fitted import Model
from windmesh.model.freshness import FreshHistory
from windmesh.model.predictors import RECENT_HOURS
from windmesh.model.silence import covered_until
from windmesh.planning.totals import LateFarm, RecentTotals, Totals, TotalsVersion
from windmesh.privacy.timing import hours_of
from windmesh.protocol.summing.census import Census

USUAL_DELAY_SECONDS = HOUR  # without `deadline`, a farm whose actuals take longer is called late
_UNUSUAL = 1.25  # times a farm's usual delay


def recent_totals(
    ledger: Ledger, census: Census, model: Model | None, order: int, round_awaits: tuple[str, ...]
) -> RecentTotals:
    """The totals from RECENT_HOURS before the last actual to the end of the outlook.

    model: the one in service.
    order: for their version, from the job clock.
    round_awaits: the farms whose new run the next round waits for.
    """
    cluster, step = census.cluster, ledger.step_seconds
    reach = cluster.outlook_seconds or 0
    present = int(census.clock) // step * step
    end = int(census.clock + reach) // step * step + step
    known = ledger.usable(census.clock)
    last = known.end if known else present
    start = last - int(RECENT_HOURS * HOUR) - step
    forecast, error = ledger.book.forecast.between(start, end), ledger.paired(start, last).error
    joined_mw = _joined_since(forecast, census)
    paired = forecast.find(error.times)[1]
    first, errors = _totals(forecast, joined_mw), _totals(error, joined_mw[paired])
    is_exact = forecast.is_exact[paired] & error.is_exact
    actual, _ = within_limits(first.mw[paired], errors.mw, errors.capacity_mw, is_exact).T
    first = _possible(first, forecast)
    errors = replace(errors, mw=np.where(is_exact, errors.mw, actual - first.mw[paired]))
    latest = None
    if ledger.has_rounds_after(start - reach):
        latest = _possible(_totals(ledger.latest(start, end, reach), joined_mw), forecast)
    late = _late_farms(census, error, last)
    remarks = (
        *_of_late_farms(late),
        *_of_forecasts(census, forecast, Periods.between(present, end)),
        *_of_actuals(census, last, late),
        *_of_runs(census),
    )
    return RecentTotals(
        version=TotalsVersion(ledger.last_revision, order),
        made_at=int(census.clock),
        step_seconds=step,
        forecast=first,
        error=errors,
        notes=(),
        latest=latest,
        late=late,
        remarks=remarks,
        round_awaits=round_awaits,
        fresh_history=_fresh_history(ledger, census, model),
    )


def _totals(entries: Entries, joined_mw: Floats) -> Totals:
    """In MW, scaled up from the farms that gave a value to the whole fleet."""
    fleet_mw = entries.fleet_mw + joined_mw
    covered = entries.capacity_mw / fleet_mw
    times, issued = entries.times.copy(), entries.issued.copy()  # a view would hold all history
    return Totals(times, entries.watts / WATTS_PER_MW / covered, fleet_mw, covered, issued)


def _possible(forecast: Totals, first: Entries) -> Totals:
    """Provisional totals, clipped to what wind can do. Stand-ins can carry one past that."""
    clipped = forecast.mw.clip(0, forecast.capacity_mw)
    return replace(forecast, mw=np.where(first.is_exact, forecast.mw, clipped))


def _fresh_history(ledger: Ledger, census: Census, model: Model | None) -> FreshHistory | None:
    """The share of the model's history, by capacity and time, whose forecasts were too fresh.

    A period that was summed ahead had the outlook's own forecast, whatever the files kept.
    """
    reports = [census.reports[farm] for farm in census.fleet.farms if farm in census.reports]
    leads = {r.name: r.history_lead_seconds for r in reports if r.history_lead_seconds is not None}
    if not leads:
        return None
    span = (model.provenance.start, model.provenance.end) if model else (None, int(census.clock))
    learned = ledger.book.forecast.between(*span)
    is_from_history = (learned.issued > learned.times) | (learned.issued == 0)
    of_time = float(is_from_history.mean()) if len(learned) else 0.0
    of_capacity = census.cluster.capacity_of(leads) / census.cluster.capacity_of(census.fleet.farms)
    share = round(of_time * of_capacity, 2)
    return FreshHistory(share, min(leads.values())) if share else None


def _joined_since(forecast: Entries, census: Census) -> Floats:
    """(n,) the MW that came into service after each period's fleet was fixed, and before it ended.

    A new name that takes an old one's place adds nothing.
    """
    cluster, times = census.cluster, forecast.times
    ratings = cluster.capacities_at(hours_of(cluster, times))
    fleets = forecast.fleets(cluster.farms)
    is_outside = (ratings > 0) & ~fleets
    for place in np.flatnonzero(is_outside.any(axis=0)).tolist():
        if cluster.sites[place].start is None:  # then it joined when sums began to count on it
            joined_at = forecast.issued[fleets[:, place]].min(initial=int(census.clock))
            is_outside[:, place] &= times + cluster.step_seconds > joined_at
    has_left = forecast.fleets(forecast.farms).sum(axis=1) > (fleets & (ratings > 0)).sum(axis=1)
    unlisted_mw = (forecast.fleet_mw - (ratings * fleets).sum(axis=1)).clip(0)
    left_mw = np.where(has_left, unlisted_mw, 0.0)
    joined_mw = (ratings * is_outside).sum(axis=1) - left_mw
    return np.where(joined_mw > 1e-6, joined_mw, 0.0)


def _late_farms(census: Census, error: Entries, last: int) -> tuple[LateFarm, ...]:
    """The farms that give nothing now or that the last actual lacks, each with its cause.

    Only its owner is told more than these three causes: "curtailed" would be a reading.
    """
    cluster, latest = census.cluster, error[-1:]
    ended = census.timing.ended(cluster.deadline_seconds or USUAL_DELAY_SECONDS)
    overdue = census.offered & ended & Periods.between(last, None)
    late = []
    for site in (site for site in cluster.sites if site.name in census.fleet.farms):
        if site.name in census.down:
            cause = Code.FARM_DOWN.value
        elif site.name in census.problems:
            cause = census.reports[site.name].cause or Code.FARM_CANNOT_RELEASE.value
        elif latest.stands_in_for(site.name).any() or (
            overdue and not census.errors[site.name].held.holds(overdue.edges[:1])
        ):
            cause = Code.FARM_NO_DATA.value
        else:
            continue
        until = _covered_until(census, error, site.name)
        late.append(LateFarm(site.name, site.capacity_at(census.clock), cause, until))
    return tuple(late)


def _covered_until(census: Census, error: Entries, farm: str) -> int | None:
    """Until when the reserves cover a silent farm's loss. None if its silence is only the usual."""
    cluster, step = census.cluster, census.cluster.step_seconds
    given = error[error.includes(farm)].periods
    wait = cluster.deadline_seconds or USUAL_DELAY_SECONDS
    if farm in census.errors:
        given |= census.errors[farm].held
        wait = max(wait, _UNUSUAL * census.reports[farm].usual_delay_seconds)
    since = given.end if given else int(error.times.min(initial=int(census.clock)))
    if census.clock < since + step + wait:
        return None
    return covered_until(since, -(-int(census.clock) // step) * step)


def _of_late_farms(late: tuple[LateFarm, ...]) -> list[Trouble]:
    """A remark for each cause, which names all the farms that it applies to."""
    named: dict[str, list[str]] = {}
    for farm in late:
        named.setdefault(farm.cause, []).append(f"{farm.name} ({farm.capacity_mw:g} MW)")
    return [
        Trouble.of(Code(cause), farms=listing(farms), are="is" if len(farms) == 1 else "are")
        for cause, farms in named.items()
    ]


def _of_actuals(census: Census, last: int, late: tuple[LateFarm, ...]) -> list[Trouble]:
    """A remark on whose actuals are awaited. With `deadline`, none until that has passed."""
    newer = census.offered & Periods.between(last, None)
    if not newer or (census.cluster.deadline_seconds and not newer & census.timing.overdue):
        return []
    slow = [f for f, a in census.errors.items() if not a.held.holds(newer.edges[:1])]
    named = listing([farm for farm in slow if farm in census.fleet.farms])
    return [Trouble.of(Code.ACTUALS_AWAITED, farms=named)] if named else []


def _of_forecasts(census: Census, forecast: Entries, coming: Periods) -> list[Trouble]:
    """Remarks on whose coming forecasts are missing. Periods that no farm has yet get none."""
    summed = forecast.between(coming.start, coming.end)
    partial, awaited = summed[~summed.is_exact], Periods()
    for offer in census.forecasts.values():
        awaited |= (offer.held & coming) - summed.periods
    found: dict[Code, list[str]] = {Code.FORECASTS_SCALED: [], Code.FORECASTS_AWAITED: []}
    for site in census.cluster.sites if len(partial) or awaited else ():
        in_service = Periods.between(site.start, site.end)
        if left_out := partial[partial.stands_in_for(site.name)].periods & in_service:
            found[Code.FORECASTS_SCALED].append(f"{site.name} for {left_out.describe()}")
        has = census.forecasts.get(site.name)
        if lacks := (awaited & in_service) - (has.held if has else Periods()):
            found[Code.FORECASTS_AWAITED].append(f"{site.name} for {lacks.describe()}")
    return [Trouble.of(code, farms=listing(farms, "; ")) for code, farms in found.items() if farms]


def _of_runs(census: Census) -> list[Trouble]:
    """A remark if most farms have newer runs than the totals, and no round can take them."""
    fleet = census.fleet.farms
    count = sum(census.reports[farm].has_new_run for farm in fleet if farm in census.reports)
    if 2 * count <= len(fleet):
        return []
    if not census.cluster.updates_seconds:
        return [Trouble.of(Code.UNUSED_RUNS, count=count, fleet=len(fleet))]
    missing = [*census.down, *census.problems]
    return [Trouble.of(Code.RUNS_AWAITED, farms=listing(missing))] if missing else []
