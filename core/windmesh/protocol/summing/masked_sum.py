"""The root's steps for one batch: keys if any have changed, the masked values, and the totals."""

from dataclasses import replace

import numpy as np

from windmesh.base.errors import PeerError
from windmesh.ledger.entries import Entries, Table
from windmesh.ledger.ledger import Excerpt
from windmesh.privacy.contribution import Batch
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.masks import SignedKey, ring_digest
from windmesh.protocol import waves
from windmesh.protocol.root import Script, ask
from windmesh.protocol.summing.census import Census


class MaskedSums:
    """The root's means of summing batches in one attempt.

    Each batch gets a revision above the last, and the first one above `revision`.
    """

    def __init__(self, census: Census, fleets: Fleets, revision: int) -> None:
        self._fleets = fleets
        self._revision = revision
        self._names = census.cluster.farms
        self._farms = tuple(census.errors)
        reports = [census.reports[farm] for farm in self._farms]
        self._ring = ring_digest({report.name: report.public_key for report in reports})
        self._needs_keys = any(report.ring != self._ring for report in reports)

    def next_revision(self) -> int:
        self._revision += 1
        return self._revision

    def sum(self, tables: tuple[Table, ...], news: Entries | None = None) -> Script[None]:
        """Sum each entry over its own set, and have every farm store the totals."""
        keys: tuple[SignedKey, ...] = ()
        if self._needs_keys:
            keys = (yield from ask(waves.OfferKeys(self._farms), waves.Keys)).keys
            self._needs_keys = False
        revision = self.next_revision()
        batch = tuple(replace(table, entries=table.entries.revised(revision)) for table in tables)
        sets = np.concatenate([table.entries.sets(self._names) for table in batch])
        asked = Batch(batch, news, self._fleets.former, self._fleets.unfinished)
        total = yield from ask(waves.Contribute(asked, self._farms, keys), waves.MaskedSum)
        is_whole = total.count == sets.any(axis=0).sum() and total.watts.shape == (len(sets),)
        if not is_whole or total.ring != self._ring:
            raise PeerError("the masked sum is not over the farms and hours that were asked for")
        parts = np.split(total.watts, np.cumsum([len(table.entries) for table in batch])[:-1])
        totals = (
            replace(table, entries=replace(table.entries, watts=watts))
            for table, watts in zip(batch, parts, strict=True)
        )
        yield waves.Install(Excerpt(tuple(totals)))
