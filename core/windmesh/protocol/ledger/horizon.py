"""How the root cuts the recent totals from the ledger, and names the farms that they lack."""

from windmesh.base.durations import HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.model.dynamics import RECENT_HOURS
from windmesh.protocol.ledger import notes
from windmesh.protocol.ledger.coverage import Coverage, held
from windmesh.protocol.ledger.entries import Entries
from windmesh.protocol.ledger.history import Ledger, scaled_watts
from windmesh.protocol.ledger.recent import RecentTotals, Totals, TotalsVersion
from windmesh.protocol.masks import WATTS_PER_MW


def recent_totals(ledger: Ledger, coverage: Coverage, order: int) -> RecentTotals:
    cluster, step = coverage.cluster, ledger.step_seconds
    present = int(coverage.clock) // step * step
    end = int(coverage.clock + (cluster.outlook_seconds or 0)) // step * step + step
    known = ledger.usable(coverage.clock)
    last = known.end if known else present
    start = last - int(RECENT_HOURS * HOUR) - step
    forecast = ledger.book.forecast.between(start, end)
    error = ledger.paired(start, last).error
    remarks = [] if coverage.complete else [f"{notes.absences(coverage)}."]
    remarks += _lacking_forecasts(coverage, forecast, Periods.between(present, end))
    late = coverage.offered & Periods.between(last, None)
    if slow := [
        f for f, a in coverage.errors.items() if late and not held(a).holds(late.edges[:1])
    ]:
        named = notes.listing([farm for farm in slow if farm in coverage.fleet.farms])
        remarks += [f"Newer actuals wait for {named}."] if named else []
    return RecentTotals(
        version=TotalsVersion(max(ledger.revision, ledger.book.revision), order),
        made_at=int(coverage.clock),
        step_seconds=step,
        forecast=_totals(forecast, cluster),
        error=_totals(error, cluster),
        notes=tuple(remarks),
    )


def _totals(entries: Entries, cluster: Cluster) -> Totals:
    entries = entries[cluster.capacities_at(entries.times).sum(axis=1) > 0]
    capacities = cluster.capacities_at(entries.times)
    fleet_mw = capacities.sum(axis=1)
    covered = (capacities * entries.sets(cluster.farms)).sum(axis=1) / fleet_mw
    return Totals(entries.times, scaled_watts(entries, fleet_mw) / WATTS_PER_MW, fleet_mw, covered)


def _lacking_forecasts(coverage: Coverage, forecast: Entries, coming: Periods) -> list[str]:
    """Periods that no farm has a forecast for yet are nobody's fault, and are not mentioned."""
    summed = forecast.between(coming.start, coming.end)
    awaited = Periods()
    for offer in coverage.forecasts.values():
        awaited |= (held(offer) & coming) - summed.periods
    scaled, missing = [], []
    for site in coverage.cluster.sites:
        in_service = Periods.between(site.start, site.end)
        if left_out := summed[~summed.includes(site.name)].periods & in_service:
            scaled.append(f"{site.name} for {left_out.describe()}")
        has = coverage.forecasts.get(site.name)
        if lacks := (awaited & in_service) - (held(has) if has else Periods()):
            missing.append(f"{site.name} for {lacks.describe()}")
    sentences = {
        "The total is scaled up from the other farms, as it lacks the forecast of": scaled,
        "There is no total yet, for want of the forecast of": missing,
    }
    return [f"{lead} {notes.listing(farms, '; ')}." for lead, farms in sentences.items() if farms]
