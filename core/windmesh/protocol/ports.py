"""What a state machine needs from its host. A write is durable by the time it returns."""

from typing import Protocol

from windmesh.ledger.ledger import Excerpt, Ledger
from windmesh.planning.totals import RecentTotals
from windmesh.protocol.holds import ModelHold
from windmesh.protocol.jobs import JobState, ModelRecord


class Store(Protocol):
    """State that neighbours could supply again. Methods raise StoreError."""

    def load_job(self) -> JobState | None: ...

    def save_job(self, state: JobState) -> None: ...

    def load_models(self) -> list[ModelRecord]:
        """Newest first."""

    def save_model(self, record: ModelRecord, keep: int) -> None:
        """Add or replace this fit's model, and forget all but the `keep` newest."""

    def load_hold(self) -> ModelHold | None: ...

    def save_hold(self, hold: ModelHold) -> None: ...

    def load_ledger(self, step_seconds: int) -> Ledger:
        """All of it, as a cluster with this step sees it."""

    def save_ledger(self, excerpt: Excerpt) -> None:
        """Replace the pages that it has, which are whole, and the exclusions."""

    def load_totals(self) -> RecentTotals | None: ...

    def save_totals(self, totals: RecentTotals) -> None: ...


class MemoryStore:
    """A Store that ends with its process. The coordinator needs no other."""

    def __init__(self) -> None:
        self._job: JobState | None = None
        self._models: list[ModelRecord] = []
        self._hold: ModelHold | None = None
        self._ledger = Ledger(1)
        self._totals: RecentTotals | None = None

    def load_job(self) -> JobState | None:
        return self._job

    def save_job(self, state: JobState) -> None:
        self._job = state

    def load_models(self) -> list[ModelRecord]:
        return self._models

    def save_model(self, record: ModelRecord, keep: int) -> None:
        others = (old for old in self._models if old.version.fit_id != record.version.fit_id)
        self._models = [record, *others][:keep]

    def load_hold(self) -> ModelHold | None:
        return self._hold

    def save_hold(self, hold: ModelHold) -> None:
        self._hold = hold

    def load_ledger(self, step_seconds: int) -> Ledger:
        return Ledger(step_seconds, self._ledger.excerpt())

    def save_ledger(self, excerpt: Excerpt) -> None:
        self._ledger.add(excerpt)

    def load_totals(self) -> RecentTotals | None:
        return self._totals

    def save_totals(self, totals: RecentTotals) -> None:
        self._totals = totals
