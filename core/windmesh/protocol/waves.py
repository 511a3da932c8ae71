"""The requests that travel down the tree, each with the reply that travels back up.

Replies merge on the way, so a link carries one message in each direction for each request.
A node with nothing to add replies None.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import Fleet
from windmesh.data.periods import Periods
from windmesh.estimation.em import Statistics
from windmesh.estimation.fitting import Problem
from windmesh.model.dynamics import Dynamics
from windmesh.model.fitted import Provenance
from windmesh.protocol.jobs import Basis
from windmesh.protocol.ledger.entries import Book
from windmesh.protocol.ledger.history import Contents, Excerpt
from windmesh.protocol.ledger.offer import Availability
from windmesh.protocol.paper.filter import Schedule


@dataclass(frozen=True)
class Selection:
    """The rows that a job fits. A later attempt reuses it, and so reaches the same model.

    fleet: the farms that the model is for. revision: of the ledger.
    """

    start: int
    end: int
    fleet: Fleet
    basis: Basis
    revision: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class LostLink:
    """A neighbour that a farm has had no link to for this long. Unless it `witnessed` the loss,
    that is only the time since the farm started."""

    peer: str
    seconds: float
    witnessed: bool


@dataclass(frozen=True)
class FarmReport:
    """A live farm's answer to a survey.

    problem, problem_seconds: why it can't contribute, if it can't, and for how long.
    clock: its time of day. ledger: the digest of its ledger.
    revision: the latest that it has released under.
    forecast, error: what it has beyond its ledger, unless it has a problem.
    peers, has_estimate: for the paper's method.
    """

    name: str
    problem: str
    problem_seconds: float
    clock: float
    ledger: int
    revision: int
    forecast: Availability | None
    error: Availability | None
    lost_links: tuple[LostLink, ...]
    peers: tuple[str, ...] = ()
    has_estimate: bool = False


@dataclass(frozen=True)
class Inventory:
    """The live farms, and the selection of an earlier attempt if one got that far."""

    farms: tuple[FarmReport, ...]
    selection: Selection | None


@dataclass(frozen=True)
class SignedKey:
    farm: str
    public_key: bytes
    certificate: bytes
    signature: bytes


@dataclass(frozen=True)
class Keys:
    keys: tuple[SignedKey, ...]


@dataclass(frozen=True)
class MaskedSum:
    """watts: the batch's forecasts, then its errors, modulo 2⁶⁴. Noise, until all farms are in."""

    count: int
    watts: Integers


@dataclass(frozen=True)
class Movement:
    """The largest change in any node's averaged statistics during an iteration."""

    largest: float


Reply: TypeAlias = (
    Inventory | Contents | Excerpt | Keys | MaskedSum | Statistics | Problem | Movement
)


class Wave:
    """Whether the DCC is sent a request, and what type its reply has."""

    stage: ClassVar[str]
    reply: ClassVar[type | None] = None
    for_dcc: ClassVar[bool] = False

    def addressees(self) -> tuple[str, ...]:
        """The only farms that need it, if not all do. Other branches of the tree are spared."""
        return ()


@dataclass(frozen=True)
class Survey(Wave):
    stage = "survey"
    reply = Inventory


@dataclass(frozen=True)
class Compare(Wave):
    """Send the root the contents of the ledger that `holder` has."""

    stage = "survey"
    reply = Contents
    holder: str

    def addressees(self) -> tuple[str, ...]:
        return (self.holder,)


@dataclass(frozen=True)
class Fetch(Wave):
    """Send the root these pages of the ledger that `holder` has."""

    stage = "survey"
    reply = Excerpt
    holder: str
    pages: tuple[int, ...]

    def addressees(self) -> tuple[str, ...]:
        return (self.holder,)


@dataclass(frozen=True)
class OfferKeys(Wave):
    """`farms`: all that are in any period's set."""

    stage = "sum"
    reply = Keys
    farms: tuple[str, ...]


@dataclass(frozen=True)
class Contribute(Wave):
    """`batch` has the periods and their sets. Only an attempt's first batch brings the keys."""

    stage = "sum"
    reply = MaskedSum
    batch: Book
    keys: tuple[SignedKey, ...]


@dataclass(frozen=True)
class Install(Wave):
    """Add this to the ledger: at the farms named, or at all."""

    stage = "sum"
    excerpt: Excerpt
    farms: tuple[str, ...] = ()

    def addressees(self) -> tuple[str, ...]:
        return self.farms


@dataclass(frozen=True)
class Prepare(Wave):
    """Get ready for EM. The hours are dealt out among `farms`, in this order."""

    stage = "em"
    for_dcc = True
    problem: Problem
    farms: tuple[str, ...]
    selection: Selection


@dataclass(frozen=True, eq=False)
class Iterate(Wave):
    """Take the M-step from these averaged statistics, then the E-step on your share."""

    stage = "em"
    reply = Statistics
    for_dcc = True
    iteration: int
    moments: Floats


@dataclass(frozen=True, eq=False)
class Finish(Wave):
    """Take the last M-step and keep the model. Without `moments`, each node uses its own."""

    stage = "finish"
    for_dcc = True
    moments: Floats | None
    samples: int
    iterations: int
    converged: bool
    em_seconds: float
    history: int
    provenance: Provenance
    dynamics: Dynamics | None = None


@dataclass(frozen=True)
class FilterReadings(Wave):
    """The paper's stage 1: estimate the aggregate by eq. 16–17."""

    stage = "filter"
    selection: Selection
    periods: Periods
    schedule: Schedule


@dataclass(frozen=True)
class FetchProblem(Wave):
    """Send the root the prior that `farm` draws from its estimate, so that all use the same."""

    stage = "filter"
    reply = Problem
    farm: str


@dataclass(frozen=True)
class FilterStatistics(Wave):
    """One iteration of the paper's stage 2: eq. 19, 24 and 15."""

    stage = "em"
    reply = Movement
    for_dcc = True
    iteration: int
    schedule: Schedule


Request: TypeAlias = (
    Survey
    | Compare
    | Fetch
    | OfferKeys
    | Contribute
    | Install
    | Prepare
    | Iterate
    | Finish
    | FilterReadings
    | FetchProblem
    | FilterStatistics
)


def merge(one: Reply | None, other: Reply | None) -> Reply | None:
    """The reply of two parts of the tree together."""
    if one is None or other is None:
        return other if one is None else one
    match one, other:
        case Statistics() as a, Statistics() as b if a.moments.shape == b.moments.shape:
            return a + b
        case MaskedSum() as a, MaskedSum() as b if a.watts.shape == b.watts.shape:
            return MaskedSum(a.count + b.count, a.watts + b.watts)
        case Keys() as a, Keys() as b:
            return Keys(a.keys + b.keys)
        case Movement() as a, Movement() as b:
            return Movement(max(a.largest, b.largest))
        case Inventory() as a, Inventory() as b:
            selections = filter(None, (a.selection, b.selection))
            latest = max(selections, key=lambda selection: selection.revision, default=None)
            return Inventory(a.farms + b.farms, latest)
    raise PeerError("a reply has the wrong shape")
