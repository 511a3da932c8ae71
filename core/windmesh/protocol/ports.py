"""What a state machine needs from its host. A write is durable by the time it returns."""

from dataclasses import dataclass
from typing import Protocol

from windmesh.data.periods import Periods
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.jobs import JobState, ModelRecord


@dataclass(frozen=True)
class Release:
    """The periods for which a farm has contributed to a sum over `farms`."""

    farms: tuple[str, ...]
    periods: Periods


class PrivacyRecord(Protocol):
    """The one thing that a farm can't rebuild. Methods raise StoreError."""

    def releases(self) -> tuple[Release, ...]: ...

    def save(self, release: Release) -> None:
        """Replace the entry for this set of farms."""


class Store(Protocol):
    """State that neighbours could supply again. Methods raise StoreError."""

    def load_job(self) -> JobState | None: ...

    def save_job(self, state: JobState) -> None: ...

    def load_models(self) -> list[ModelRecord]:
        """Newest first."""

    def save_model(self, record: ModelRecord, keep: int) -> None:
        """Add or replace this fit's model, and forget all but the `keep` newest."""

    def load_aggregate(self, farms: tuple[str, ...], step_seconds: int) -> Aggregate | None: ...

    def save_aggregate(self, aggregate: Aggregate) -> None: ...


class Signer(Protocol):
    """A farm's long-term identity, which vouches for its masking keys."""

    @property
    def certificate(self) -> bytes: ...

    def sign(self, data: bytes) -> bytes: ...

    def verify(
        self, farm: str, certificate: bytes, signature: bytes, data: bytes, now: float
    ) -> None:
        """Raise PeerError unless `farm` signed `data`."""


class MemoryStore:
    """A Store that ends with its process. The coordinator needs no other."""

    def __init__(self) -> None:
        self._job: JobState | None = None
        self._models: list[ModelRecord] = []
        self._aggregates: dict[tuple[tuple[str, ...], int], Aggregate] = {}

    def load_job(self) -> JobState | None:
        return self._job

    def save_job(self, state: JobState) -> None:
        self._job = state

    def load_models(self) -> list[ModelRecord]:
        return self._models

    def save_model(self, record: ModelRecord, keep: int) -> None:
        others = (old for old in self._models if old.version.fit_id != record.version.fit_id)
        self._models = [record, *others][:keep]

    def load_aggregate(self, farms: tuple[str, ...], step_seconds: int) -> Aggregate | None:
        return self._aggregates.get((farms, step_seconds))

    def save_aggregate(self, aggregate: Aggregate) -> None:
        self._aggregates[aggregate.farms, aggregate.series.step_seconds] = aggregate
