"""The root's steps for later forecasts: which round is due, and which periods it may have.

Each round is a whole total over the set of the period's first forecast. None builds on another,
so one that breaks off does no harm.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Flags
from windmesh.ledger.entries import Entries, Quantity, Table
from windmesh.ledger.ledger import Ledger
from windmesh.ledger.rules import has_enough_news
from windmesh.protocol import waves
from windmesh.protocol.root import Script, ask
from windmesh.protocol.summing.coverage import Coverage
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.summing.masked_sum import MaskedSums

# Runs reach the farms one after another. A round that took the first majority would leave the rest
# too few for another, so it waits until no farm has had a new run for this long.
GATHER_SECONDS = 3.0
ARCHIVE_SECONDS = 2.0  # of rounds from the archives in one sum, so that new actuals don't wait
# A round that comes no later than this is dated when it fell due, or each would push the next on.
_PROMPT_SECONDS, _PROMPT_SHARE = 60.0, 0.1

_Reports = Mapping[str, waves.RoundReport]


def run(farm: Farm, coverage: Coverage, sums: MaskedSums) -> Script[tuple[str, ...]]:
    """Returns the farms that the next round waits for, if some others have new runs."""
    ledger, updates = farm.ledger, coverage.cluster.updates_seconds or 0
    if not coverage.errors:
        return ()
    started_at, reports = farm.now, (yield from _offers(0))
    last = max(ledger.last_round, coverage.last_round)
    if last > ledger.last_round:  # it broke off, and may be repeated unchanged
        yield from _sum(ledger, coverage, sums, last, (yield from _offers(last)))

    while coverage.complete and (at := _next_archived(reports, last, updates)):
        if farm.now > started_at + ARCHIVE_SECONDS:
            coverage.has_more_rounds = True
            return ()
        reports = yield from _offers(at)
        if (yield from _sum(ledger, coverage, sums, at, reports)):
            last = at

    now, due = int(coverage.slowest_clock), last + updates
    if now < due or not any(coverage.reports[name].has_new_run for name in reports):
        return ()
    at = due if now - due <= min(_PROMPT_SECONDS, _PROMPT_SHARE * updates) else now
    reports = yield from _offers(at)
    waits = {n: r.news_seconds for n, r in reports.items() if r.readiness and r.readiness.news}
    awaited = tuple(name for name in coverage.fleet.farms if name not in waits)
    if waits and (not awaited or min(waits.values()) >= GATHER_SECONDS):
        return () if (yield from _sum(ledger, coverage, sums, at, reports)) else awaited
    return awaited if waits else ()


def _offers(at: int) -> Script[_Reports]:
    reply = yield from ask(waves.OfferRound(at), waves.RoundReports)
    return {report.name: report for report in reply.farms}


def _next_archived(reports: _Reports, last: int, updates: int) -> int:
    """The time of the next round from the farms' archives, or 0. They lie `updates` apart."""
    if not (issues := [r.next_archived for r in reports.values() if r.next_archived]):
        return 0
    at = -(-max(min(issues), last + updates) // updates) * updates
    return at if at < min(report.archive_until for report in reports.values()) else 0


def _sum(
    ledger: Ledger, coverage: Coverage, sums: MaskedSums, at: int, reports: _Reports
) -> Script[bool]:
    """Whether any period had enough news."""
    cluster, step = coverage.cluster, ledger.step_seconds
    first = ledger.book.forecast.between(at - step + 1, at + int(cluster.outlook_seconds or 0) + 1)
    first = first[first.issued != 0]
    sets = first.sets(cluster.farms)
    able, news = _readiness(first, cluster.farms, reports, coverage)
    news &= sets
    chosen = (able & sets).sum(axis=1) == first.sizes()
    chosen &= has_enough_news(cluster, first.times, sets, news)
    if not chosen.any():
        return False
    first = first[chosen]
    asked = replace(first, watts=np.zeros_like(first.watts), issued=np.full(len(first), at))
    claimed = Entries.of(step, first.times, cluster.farms, news[chosen])
    yield from sums.sum([Table(Quantity.FORECAST, asked, at)], claimed)
    return True


def _readiness(
    first: Entries, farms: tuple[str, ...], reports: _Reports, coverage: Coverage
) -> tuple[Flags, Flags]:
    """(periods, farms) who could release each period, and who counts as having news for it."""
    able, news = np.zeros((2, len(first), len(farms)), bool)
    offers = {
        farms.index(name): report.readiness
        for name, report in reports.items()
        if report.readiness and name in coverage.errors
    }
    for place, offer in offers.items():
        able[:, place], news[:, place] = (
            offer.ready.holds(first.times),
            offer.news.holds(first.times),
        )
    if not (repeats := {p: offer.repeats for p, offer in offers.items() if len(offer.repeats)}):
        return able, news
    # Those that have released repeat it, with the news as it was then. The others must have that.
    claimed, (earlier, *_) = np.zeros_like(news), repeats.values()
    found, rows = earlier.find(first.times)
    claimed[found] = earlier[rows].sets(farms)
    able &= news | ~claimed
    for place, own in repeats.items():
        found, rows = own.find(first.times)
        able[:, place] = False
        able[found, place] = (own[rows].sets(farms) == claimed[found]).all(axis=1)
    return able, claimed
