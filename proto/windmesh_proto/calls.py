"""The names of the services, and the requests and replies that only they use."""

from dataclasses import dataclass, field

from windmesh.estimation.problem import FitSettings
from windmesh.model.reserve import CONFIDENCE
from windmesh.protocol.jobs import FitRequest, Outcome, check_fit_id
from windmesh.scoring.gate import Gate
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
    """A call that a peer passes on to a farm with no inbound port. The peer numbers it."""

    farm: str
    method: str
    request: bytes
    number: int = 0


@dataclass(frozen=True)
class Answer:
    """That farm's reply, or the gRPC status code and details of its refusal, and its time."""

    number: int
    reply: bytes
    code: int
    details: str
    clock: float


@dataclass(frozen=True)
class FitCall:
    """Starts a fit, or follows the one that already has this id."""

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
    """Asks for a member's status."""


@dataclass(frozen=True)
class ModelCall:
    """Asks for the model of a fit, or else for the one in service."""

    fit_id: str = ""


@dataclass(frozen=True)
class HoldCall:
    """Keeps a fit's model in service whatever later fits give, or ends that."""

    fit_id: str = ""
    release: bool = False


@dataclass(frozen=True)
class ListCall:
    """Asks for a `ModelList`."""


@dataclass(frozen=True)
class ModelList:
    """The models that a node keeps, newest first."""

    models: tuple[ModelSummary, ...]


@dataclass(frozen=True)
class EvaluateCall:
    """Asks a farm to fit on the ledger's first days, and to score the rest."""

    train_days: int
    settings: FitSettings = field(default_factory=FitSettings)


@dataclass(frozen=True)
class RollingCall:
    """Asks a farm to judge the reserves that its ledger would have given."""

    train_days: int
    settings: FitSettings = field(default_factory=FitSettings)
    confidence: float = CONFIDENCE
    gate: Gate | None = None
