"""What a member says about itself. It holds no readings and no series."""

from dataclasses import dataclass

from windmesh.protocol.holds import HoldVersion
from windmesh.protocol.jobs import Method, ModelVersion, Outcome
from windmesh.readings.health import DataHealth


@dataclass(frozen=True)
class FitStatus:
    """The latest job, as far as one member has seen it.

    order: that of the job, which is about its start in milliseconds since 1970.
    leader: who steps it. Empty between attempts and once it has an outcome.
    stage: "waiting", "survey", "sum", "filter", "em" or "finish"; empty once it has an outcome.
    """

    id: str
    method: Method
    requested_by: str
    scheduled: bool
    order: int
    leader: str
    stage: str
    iteration: int
    outcome: Outcome | None


@dataclass(frozen=True)
class ModelSummary:
    version: ModelVersion
    method: str
    made_at: int | None
    start: int | None
    end: int | None
    samples: int
    farm_count: int


@dataclass(frozen=True)
class MemberStatus:
    """links: the peers that it has an open stream with. The host fills in what has a default."""

    name: str
    links: tuple[str, ...]
    fit: FitStatus | None
    model: ModelSummary | None
    problems: tuple[str, ...]
    last_failure: str
    fingerprint: str
    started_at: int
    software: str = ""
    protocol: int = 0
    certificate_expires_at: int = 0
    sent_messages: int = 0
    sent_bytes: int = 0
    roster: int = 0  # the serial in force, or 0 for its own cluster file
    newest_roster: int = 0
    awaited: tuple[str, ...] = ()  # whose acceptance the newest roster needs
    data: DataHealth | None = None  # of a farm that has read its files
    hold: HoldVersion | None = None  # the latest hold or release

    @property
    def model_rank(self) -> tuple[list[HoldVersion], list[ModelVersion]]:
        """The member with the highest serves the model that all will come to serve."""
        return [self.hold] if self.hold else [], [self.model.version] if self.model else []
