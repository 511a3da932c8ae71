"""The form in which a method is written: a generator that yields requests and is sent replies."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from windmesh.base.errors import PeerError
from windmesh.estimation.search import Search
from windmesh.model.fitted import Provenance
from windmesh.protocol.context import Context
from windmesh.protocol.waves import Reply, Request, Selection
from windmesh.protocol.worker import Worker

T = TypeVar("T")
Script: TypeAlias = Generator[Request, Reply | None, T]

RESUMED_PATIENCE = 4  # hosts come back from a power cut at very different speeds


class BlockedError(Exception):
    """A farm that the fit needs is down, and there is still time for it to return."""


@dataclass
class OpenJob:
    """What a farm knows of one job beyond any single attempt.

    resumed: the job was unfinished when this farm started.
    troubled_since: when this farm first saw an attempt at the job break off.
    search: EM's progress under `selection`, if this farm has been the root.
    """

    context: Context
    worker: Worker
    resumed: bool
    troubled_since: float | None = None
    selection: Selection | None = None
    search: Search | None = None
    em_started_at: float = 0.0

    @property
    def patience_seconds(self) -> float:
        return self.context.cluster.patience_seconds * (RESUMED_PATIENCE if self.resumed else 1)

    def wait_for_farms(self) -> None:
        """End this attempt, so that another is made, unless patience has run out."""
        since = self.troubled_since
        if since is None or self.context.now - since < self.patience_seconds:
            raise BlockedError

    def history(self, selection: Selection) -> int:
        """For the new model's version: a fit that was asked for replaces what this root serves."""
        record = self.worker.gossip.newest
        return max(selection.revision, record.version.history if record else 0)

    def provenance(self, selection: Selection) -> Provenance:
        cluster, job = self.context.cluster, self.worker.job
        return Provenance(
            method=job.request.method.value,
            farms=selection.fleet.farms,
            fit_id=job.id,
            made_at=int(self.worker.gossip.clock.time_of_day),
            start=selection.start,
            end=selection.end,
            step_seconds=cluster.step_seconds,
            synthetic=cluster.synthetic,
            notes=selection.notes,
        )


def ask(request: Request, reply_type: type[T]) -> Script[T]:
    reply = yield request
    if not isinstance(reply, reply_type):
        raise PeerError(f"no farm answered the {type(request).__name__} request")
    return reply
