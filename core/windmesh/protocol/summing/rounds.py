"""The root's steps for later forecasts: which round is due, and which periods it may have.

Each round is a total of the whole fleet's latest forecasts. None builds on another, so one that
breaks off does no harm.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Entries, Quantity, Table
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.rounds import Readiness, first_totals_for
from windmesh.privacy.rules import Proposal, permitted
from windmesh.protocol import waves
from windmesh.protocol.root import Script, ask
from windmesh.protocol.summing.census import Census
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.summing.masked_sum import MaskedSums

GATHER_SECONDS = 600.0  # where the cluster file has no `deadline`
ARCHIVE_SECONDS = 2.0  # of rounds from the archives in one sum, so that new actuals don't wait
# A round that comes no later than this is dated when it fell due, or each would push the next on.
_PROMPT_SECONDS, _PROMPT_SHARE = 60.0, 0.1

_Reports = Mapping[str, waves.RoundReport]


def gather_seconds(cluster: Cluster) -> float:
    """How long a round that has enough news waits for the farms whose run has yet to come.

    Runs reach the farms one after another, and the last few would be too few for their own round.
    """
    return cluster.deadline_seconds or GATHER_SECONDS


def run(farm: Farm, census: Census, fleets: Fleets, sums: MaskedSums) -> Script[tuple[str, ...]]:
    """Sum the rounds that are due: one that broke off, those from the archives, then the present.

    Returns the farms that the next round waits for, if some others have new runs.
    """
    updates = census.cluster.updates_seconds or 0
    if not census.errors:
        return ()
    started_at, reports = farm.now, (yield from _offers(0))
    last = max(farm.ledger.last_round, census.last_round)
    if last > farm.ledger.last_round:  # it broke off, and may be repeated unchanged
        yield from _sum(sums, _round(census, fleets, last, (yield from _offers(last))))

    while census.complete and (at := _next_archived(reports, last, updates)):
        if farm.now > started_at + ARCHIVE_SECONDS:
            census.has_more_rounds = True
            return ()
        reports = yield from _offers(at)
        if (yield from _sum(sums, _round(census, fleets, at, reports))):
            last = at

    now, due = int(census.slowest_clock), last + updates
    if now < due or not any(census.reports[name].has_new_run for name in reports):
        return ()
    at = due if now - due <= min(_PROMPT_SECONDS, _PROMPT_SHARE * updates) else now
    reports = yield from _offers(at)
    with_news = {name: r for name, r in reports.items() if r.readiness and r.readiness.news}
    recent = {name: r.news_seconds for name, r in with_news.items() if r.news_seconds is not None}
    awaited = tuple(name for name in census.fleet.farms if name not in recent)
    if awaited:
        # It has waited long enough once the news that is that old would make a round alone.
        young = {name for name, age in recent.items() if age < gather_seconds(census.cluster)}
        if not _round(census, fleets, at, reports, ignored=young):
            return awaited if with_news else ()
    return () if (yield from _sum(sums, _round(census, fleets, at, reports))) else awaited


def _offers(at: int) -> Script[_Reports]:
    """Ask each farm what it could release in a round at this time."""
    reply = yield from ask(waves.OfferRound(at), waves.RoundReports)
    return {report.name: report for report in reply.farms}


def _next_archived(reports: _Reports, last: int, updates: int) -> int:
    """The time of the next round from the farms' archives, or 0. They lie `updates` apart."""
    if not (issues := [r.next_archived for r in reports.values() if r.next_archived]):
        return 0
    at = -(-max(min(issues), last + updates) // updates) * updates
    return at if at < min(report.archive_until for report in reports.values()) else 0


def _sum(sums: MaskedSums, proposal: Proposal | None) -> Script[bool]:
    """Sum the proposal, and return whether there was one."""
    if proposal:
        yield from sums.sum((proposal.table,), proposal.news)
    return proposal is not None


def _round(
    census: Census, fleets: Fleets, at: int, reports: _Reports, ignored: set[str] | None = None
) -> Proposal | None:
    """The periods that the rules permit, if the news of the `ignored` farms is not counted."""
    first = first_totals_for(fleets.ledger, census.cluster, at)
    unready = Readiness(Periods(), Periods(), first[:0])
    readiness = dict.fromkeys(fleets.farms, unready)
    for farm, report in reports.items():
        if report.readiness and farm in census.forecasts:
            readiness[farm] = report.readiness
    counted = {farm: offer for farm, offer in readiness.items() if farm not in (ignored or ())}
    asked = replace(first, watts=np.zeros_like(first.watts), issued=np.full(len(first), at))
    proposal = Proposal(
        Table(Quantity.FORECAST, asked, at),
        fleets,
        census.timing,
        census.forecasts,
        _news(first, fleets.farms, counted),
        readiness,
    )
    return proposal[chosen] if (chosen := permitted(proposal)).any() else None


def _news(first: Entries, farms: tuple[str, ...], readiness: Mapping[str, Readiness]) -> Entries:
    """For each period, the farms with a new run; or those that had one, if this is a repeat."""
    news = np.zeros((len(first), len(farms)), bool)
    if repeats := next((offer.repeats for offer in readiness.values() if offer.repeats), None):
        found, rows = repeats.find(first.times)
        news[found] = repeats[rows].sets(farms)
    else:
        for farm, offer in readiness.items():
            news[:, farms.index(farm)] = offer.news.holds(first.times)
    return Entries.of(first.step_seconds, first.times, farms, news)
