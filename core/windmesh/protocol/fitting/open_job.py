"""What a farm knows of one fit beyond any single attempt."""

from dataclasses import dataclass

from windmesh.estimation.search import Search
from windmesh.model.joint import Provenance
from windmesh.protocol.context import Context
from windmesh.protocol.fitting.worker import Worker
from windmesh.protocol.root import BlockedError
from windmesh.protocol.waves import Selection

RESUMED_PATIENCE = 4  # hosts come back from a power cut at very different speeds


@dataclass
class OpenJob:
    """The pending fit at one node, with what a new attempt can take over from the last.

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

    def wait_for_farms(self, seconds: float = 0.0) -> None:
        """End this attempt, so that another is made, unless patience has run out."""
        since = self.troubled_since
        if since is None or self.context.now - since < max(self.patience_seconds, seconds):
            raise BlockedError

    def history(self, selection: Selection) -> int:
        """The new model's `ModelVersion.history`, high enough to replace what this root serves."""
        record = self.worker.gossip.newest
        return max(selection.revision, record.version.history if record else 0)

    def provenance(self, selection: Selection) -> Provenance:
        cluster, job = self.context.cluster, self.worker.job
        return Provenance(
            method=job.request.method.value,
            farms=selection.fleet.farms,
            fit_id=job.id,
            made_at=int(self.context.clock),
            start=selection.start,
            end=selection.end,
            step_seconds=cluster.step_seconds,
            synthetic=cluster.synthetic,
            notes=selection.notes,
        )
