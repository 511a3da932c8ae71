"""The names of the services, and the requests and replies that only they use."""

from dataclasses import dataclass, field

from windmesh.estimation.fitting import FitSettings
from windmesh.model.reserve import CONFIDENCE
from windmesh.protocol.jobs import FitRequest, Outcome, check_fit_id
from windmesh.status.member import FitStatus, ModelSummary
from windmesh_proto.v1 import roster_pb2

MESH = "windmesh.v1.Mesh"
CONTROL = "windmesh.v1.Control"
ROSTERS = roster_pb2.DESCRIPTOR.services_by_name["Rosters"].full_name
EXCHANGE = f"/{ROSTERS}/Exchange"
NOT_DIALLED_IN = "it has not dialled in"
# What may be asked of a farm through another member: nothing that depends on who asks.
QUESTIONS = (
    *(f"/{CONTROL}/{name}" for name in ("GetStatus", "GetModel", "ListModels", "GetOutlook")),
    EXCHANGE,
)


@dataclass(frozen=True)
class Question:
    farm: str
    method: str
    request: bytes
    number: int = 0


@dataclass(frozen=True)
class Answer:
    number: int
    reply: bytes
    code: int
    details: str
    clock: float


@dataclass(frozen=True)
class FitCall:
    fit_id: str
    request: FitRequest = field(default_factory=FitRequest)

    def __post_init__(self) -> None:
        check_fit_id(self.fit_id)


@dataclass(frozen=True)
class FitUpdate:
    """`running` is the caller's fit, or the one that it is queued behind."""

    running: FitStatus | None
    outcome: Outcome | None = None


@dataclass(frozen=True)
class StatusCall:
    pass


@dataclass(frozen=True)
class ModelCall:
    fit_id: str = ""


@dataclass(frozen=True)
class HoldCall:
    fit_id: str = ""
    release: bool = False


@dataclass(frozen=True)
class ListCall:
    pass


@dataclass(frozen=True)
class ModelList:
    models: tuple[ModelSummary, ...]


@dataclass(frozen=True)
class EvaluateCall:
    train_days: int
    settings: FitSettings = field(default_factory=FitSettings)


@dataclass(frozen=True)
class RollingCall:
    train_days: int
    settings: FitSettings = field(default_factory=FitSettings)
    confidence: float = CONFIDENCE
