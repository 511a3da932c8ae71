"""What a member says about itself. It holds no readings and no series."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from windmesh.base.troubles import Trouble
from windmesh.protocol.holds import HoldVersion
from windmesh.protocol.jobs import Method, ModelVersion, Outcome
from windmesh.readings.health.summary import DataHealth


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
    trial: bool = False


@dataclass(frozen=True)
class ModelSummary:
    """A model without its parameters. `start` and `end` are those of its training data."""

    version: ModelVersion
    method: str
    made_at: int | None
    start: int | None
    end: int | None
    samples: int
    farm_count: int


@dataclass(frozen=True)
class MemberStatus:
    """One member's account of itself: its links, its model, and what is wrong with it.

    The state machine gives the fields with no default, and the process around it adds the rest.

    links: the peers that it has an open stream with.
    last_failure: of a fit, unless one has succeeded since.
    fingerprint: of its cluster file.
    """

    name: str
    links: tuple[str, ...]
    fit: FitStatus | None
    model: ModelSummary | None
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
    troubles: tuple[Trouble, ...] = ()
    round_awaits: tuple[str, ...] = ()  # the farms whose new runs the next round waits for
    warnings: tuple[Trouble, ...] = ()  # on the outlook that it serves
    recent: tuple[str, ...] = ()  # the codes of troubles too young to wake anyone

    def with_troubles(self, more: Iterable[Trouble | None]) -> "MemberStatus":
        return replace(self, troubles=(*self.troubles, *filter(None, more)))

    @property
    def model_rank(self) -> tuple[list[HoldVersion], list[ModelVersion]]:
        """The member with the highest serves the model that all will come to serve."""
        return [self.hold] if self.hold else [], [self.model.version] if self.model else []
