"""A sum, as the root runs it: bring all ledgers level, sum what is new, and renew the totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from windmesh.data.periods import Periods
from windmesh.ledger.entries import PAGE, Book
from windmesh.ledger.ledger import Contents, Excerpt, Exclusion, Ledger, Page
from windmesh.protocol import waves
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import Attempt, Close
from windmesh.protocol.root import Script, ask
from windmesh.protocol.summing import rounds
from windmesh.protocol.summing.census import Census
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.summing.horizon import recent_totals
from windmesh.protocol.summing.masked_sum import MaskedSums
from windmesh.protocol.summing.plan import plan

# Each batch is stored before the next is sent, so a long transfer resumes after a cut.
BATCH_PERIODS = 32 * PAGE


@dataclass(frozen=True)
class Summed:
    """The end of a sum: what the root found, and the message that closes it."""

    census: Census
    close: Close


def run(
    farm: Farm, gossip: Gossip, attempt: Attempt, request: FitRequest | None, routine_start: int
) -> Script[Summed]:
    """The steps of one sum.

    For a fit's `request`, it surveys all periods. A routine sum, which has none, surveys those from
    `routine_start` on.
    """
    ledger, cluster = farm.ledger, farm.cluster
    survey = waves.Survey(None, request.without) if request else waves.Survey(routine_start)
    inventory, survey = yield from _survey(farm, survey)
    census = Census(inventory, request or FitRequest(), cluster)

    # Above all that this root has heard of, also at a step whose ledger nobody has any longer.
    model, served = gossip.newest, gossip.totals
    heard = model.version.history if model else 0, served.version.revision if served else 0
    fleets = census.fleets(ledger)
    sums = MaskedSums(census, fleets, max(ledger.last_revision, census.revision, *heard))
    if request and request.exclusion:
        yield from _exclude(ledger, request.exclusion, sums)
    span = Periods.between(census.request.start, census.request.end)
    for batch in _batches(plan(census, fleets, span)):
        yield from sums.sum(batch.tables())
    awaited: tuple[str, ...] = ()
    if cluster.updates_seconds:
        awaited = yield from rounds.run(farm, census, census.fleets(ledger), sums)

    totals = None
    if cluster.outlook_seconds:
        order = gossip.clock.next_order(served.version.order if served else -1)
        in_service = gossip.record.model if gossip.record else None
        totals = recent_totals(ledger, census, in_service, order, awaited)
        totals = None if gossip.totals and totals.says_the_same(gossip.totals) else totals
    forgotten = census.forgotten() if survey.is_whole else None
    return Summed(census, Close(attempt, totals, forgotten, census.last_round))


def _survey(farm: Farm, survey: waves.Survey) -> Script[tuple[waves.Inventory, waves.Survey]]:
    """What the live farms have beyond the ledger, once they all hold the same one."""
    inventory = yield from ask(survey, waves.Inventory)
    if any(report.ledger != farm.ledger.digest for report in inventory.farms):
        yield from _level(farm, inventory.farms)
        survey = replace(survey, start=None)
    elif older := [r.news_since for r in inventory.farms if r.news_since is not None]:
        survey = replace(survey, start=min(older))
    else:
        return inventory, survey
    return (yield from ask(survey, waves.Inventory)), survey


def _level(farm: Farm, reports: Sequence[waves.FarmReport]) -> Script[None]:
    """Fetch the pages that differ from each kind of copy, then hand out what each lacks."""
    ledger = farm.ledger
    holders: dict[int, list[str]] = {}
    for report in reports:
        holders.setdefault(report.ledger, []).append(report.name)
    contents = {ledger.digest: ledger.contents()}
    for digest, (holder, *_) in holders.items():
        if digest not in contents:
            contents[digest] = yield from ask(waves.Compare(holder), Contents)
            farm.add(Excerpt((), contents[digest].exclusions))
            for pages in _in_batches(contents[digest].unlike(ledger.contents())):
                farm.add((yield from ask(waves.Fetch(holder, np.array(pages)), Excerpt)))
    for digest, names in holders.items():
        if digest != ledger.digest:
            for pages in list(_in_batches(ledger.contents().unlike(contents[digest]))) or [()]:
                yield waves.Install(ledger.excerpt(pages), tuple(names))


def _exclude(ledger: Ledger, asked: Exclusion, sums: MaskedSums) -> Script[None]:
    if not np.array_equal(asked.applied(ledger.excluded).edges, ledger.excluded.edges):
        yield waves.Install(Excerpt((), (replace(asked, revision=sums.next_revision()),)))


def _batches(planned: Book) -> Iterator[Book]:
    starts = np.union1d(planned.forecast.times, planned.error.times)[::BATCH_PERIODS].tolist()
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        yield planned.between(start, end)


def _in_batches(pages: Sequence[Page]) -> Iterator[tuple[Page, ...]]:
    size = BATCH_PERIODS // PAGE
    return (tuple(pages[first : first + size]) for first in range(0, len(pages), size))
