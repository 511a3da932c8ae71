"""What a farm holds from one job to the next, and its answer to a survey."""

from collections.abc import Iterable

import numpy as np

from windmesh.base.errors import PeerError, StoreError
from windmesh.data.series import Series
from windmesh.protocol.context import Context
from windmesh.protocol.events import FilesRead
from windmesh.protocol.ledger.contribution import FarmPrivacy
from windmesh.protocol.ledger.history import Excerpt, Ledger
from windmesh.protocol.ledger.offer import Offer
from windmesh.protocol.ledger.rules import Rules
from windmesh.protocol.ports import Store
from windmesh.protocol.waves import FarmReport, LostLink

PRIVACY_RECORD = "privacy record"
_LEDGER, _CORRECTIONS = "ledger", "corrections"


class Farm:
    """After `look`, it has an `offer`, or a `problem` that says why it has none."""

    def __init__(self, context: Context, store: Store, privacy: FarmPrivacy) -> None:
        self._context = context
        self._store = store
        self._unsaved: set[int] = set()
        self._lost_at: dict[str, float] = {}
        self._skewed_at: dict[str, float] = {}
        self._sound_at = context.now
        self.privacy = privacy
        self.offer: Offer | None = None
        self.problem = ""
        self.rules = Rules(context.cluster, context.clock)
        self.ledger = Ledger(context.cluster.step_seconds)
        self.other_steps: dict[int, int] = {}
        with context.storing(_LEDGER):
            self.ledger.add(store.load_ledger(self.ledger.step_seconds))
            self.other_steps = store.ledger_steps()
            self.other_steps.pop(self.ledger.step_seconds, None)

    def add(self, excerpt: Excerpt) -> None:
        """What can't be stored now is tried again with the next addition."""
        if excerpt.book.step_seconds != self.ledger.step_seconds:
            raise PeerError("the totals are for another step")
        self._unsaved.update(self.ledger.add(excerpt))
        with self._context.storing(_LEDGER):
            self._store.save_ledger(self.ledger.excerpt(self._unsaved))
            self._unsaved.clear()

    def link_lost(self, peer: str) -> None:
        self._lost_at[peer] = self._context.now

    def time_wrong_clocks(self, farms: Iterable[str]) -> dict[str, float]:
        """For how long this farm, as the root, has found each of these clocks wrong."""
        now = self._context.now
        self._skewed_at = {farm: self._skewed_at.get(farm, now) for farm in farms}
        return {farm: now - since for farm, since in self._skewed_at.items()}

    def look(self, files: FilesRead, for_paper: bool = False) -> None:
        """Hold the files against the privacy record, and show in status where they differ.

        To allow the paper's method is to allow the files' values, if the first are not on record.
        """
        context, privacy = self._context, self.privacy
        if not self.problem:
            self._sound_at = context.now
        self.offer, self.problem = None, files.problem
        self.rules = Rules(context.cluster, context.clock)
        try:
            released = privacy.record.read(self.ledger.step_seconds)
        except StoreError as error:
            self.problem = str(error)
            context.report(PRIVACY_RECORD, self.problem)
            return
        context.report(PRIVACY_RECORD, "")
        if self.problem or files.series is None:
            return
        readings = with_unpaired(files.series, files.unpaired)
        consent = privacy.automatic_corrections, for_paper and privacy.allow_paper
        offer = Offer(context.name, self.rules, readings, released, self.ledger.book, *consent)
        self.offer, warning = offer, ""
        if differing := offer.differing - self.ledger.excluded:
            warning = (
                f"its files differ from what it released for {differing.describe()}, and the "
                "ledger keeps the first values. Its owner can allow a second sum with `windmesh "
                "correct`, or anyone can leave those periods out with `windmesh exclude`."
            )
        context.report(_CORRECTIONS, warning)

    def report(self, refusal: str = "") -> FarmReport:
        """`refusal`: why it gives nothing to this job, though it could to another."""
        context, offer = self._context, None if refusal else self.offer
        unlinked = set(context.cluster.topology.neighbours(context.name)) - context.links
        return FarmReport(
            name=context.name,
            problem=refusal or self.problem,
            problem_seconds=context.now - self._sound_at,
            clock=self.rules.clock,
            ledger=self.ledger.digest,
            revision=offer.released.values.revision if offer else 0,
            forecast=offer.forecast.availability if offer else None,
            error=offer.error.availability if offer else None,
            lost_links=tuple(
                LostLink(
                    peer,
                    context.now - self._lost_at.get(peer, context.started_at),
                    witnessed=peer in self._lost_at,
                )
                for peer in sorted(unlinked)
            ),
        )


def with_unpaired(series: Series, unpaired: Series | None) -> Series:
    """All of a farm's periods, with NaN for a value that one lacks."""
    if unpaired is None or not len(unpaired):
        return series
    times = np.concatenate([series.times, unpaired.times])
    order = np.argsort(times, kind="stable")
    power = np.concatenate([series.power, unpaired.power])
    return Series(times[order], power[order], series.step_seconds)
