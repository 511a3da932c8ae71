"""The root's steps that change the ledger: bring all copies level, then sum what is new."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.errors import PeerError
from windmesh.protocol import waves
from windmesh.protocol.ledger.entries import PAGE, Book
from windmesh.protocol.ledger.farm import Farm
from windmesh.protocol.ledger.history import Contents, Excerpt, Exclusion, Ledger
from windmesh.protocol.script import Script, ask

# Each batch is stored before the next is sent, so a long transfer resumes after a cut.
BATCH_PERIODS = 32 * PAGE
# A farm that dies in a batch holds up that batch's periods until it returns, because the others
# have released them to a set that has it. So no batch is more than this share of the history.
BATCH_SHARE = 0.5


def survey(farm: Farm) -> Script[waves.Inventory]:
    """What the live farms have beyond the ledger, once they all hold the same one."""
    inventory = yield from ask(waves.Survey(), waves.Inventory)
    if any(report.ledger != farm.ledger.digest for report in inventory.farms):
        yield from _level(farm, inventory.farms)
        inventory = yield from ask(waves.Survey(), waves.Inventory)
    return inventory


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
            farm.add(Excerpt(Book.empty(ledger.step_seconds), contents[digest].exclusions))
            for pages in _in_batches(contents[digest].unlike(ledger.contents())):
                farm.add((yield from ask(waves.Fetch(holder, pages), Excerpt)))
    for digest, names in holders.items():
        if digest != ledger.digest:
            for pages in list(_in_batches(ledger.contents().unlike(contents[digest]))) or [()]:
                yield waves.Install(ledger.excerpt(pages), tuple(names))


def exclude(ledger: Ledger, asked: Exclusion) -> Script[None]:
    if not np.array_equal(asked.applied(ledger.excluded).edges, ledger.excluded.edges):
        exclusion = replace(asked, revision=ledger.revision + 1)
        yield waves.Install(Excerpt(Book.empty(ledger.step_seconds), (exclusion,)))


def masked_sum(ledger: Ledger, plan: Book, latest_revision: int) -> Script[None]:
    """Sum the plan's periods, each over its own set, and have every farm store the totals."""
    if not plan:
        return
    plan = plan.revised(max(latest_revision, ledger.revision, ledger.book.revision) + 1)
    names = plan.error.farms
    takes_part = np.concatenate([entries.sets(names) for entries in plan]).any(axis=0)
    farms = tuple(names[place] for place in np.flatnonzero(takes_part))
    keys = (yield from ask(waves.OfferKeys(farms), waves.Keys)).keys

    times = np.union1d(plan.forecast.times, plan.error.times)
    size = min(math.ceil(BATCH_SHARE * (len(times) + len(ledger.book.error))), BATCH_PERIODS)
    starts = times[::size].tolist()
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        forecast, error = batch = plan.between(start, end)
        total = yield from ask(waves.Contribute(batch, keys), waves.MaskedSum)
        if total.count != len(farms) or total.watts.shape != (len(forecast) + len(error),):
            raise PeerError("the masked sum is not over the farms and hours that were asked for")
        first, second = np.split(total.watts, [len(forecast)])
        yield waves.Install(
            Excerpt(Book(replace(forecast, watts=first), replace(error, watts=second)))
        )
        keys = ()  # agreed once, for all batches


def _in_batches(pages: Sequence[int]) -> Iterator[tuple[int, ...]]:
    size = BATCH_PERIODS // PAGE
    return (tuple(pages[first : first + size]) for first in range(0, len(pages), size))
