"""The requests that travel down the tree, each with the reply that travels back up.

Replies merge on the way, so a link carries one message in each direction for each request.
A node with nothing to add replies None.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError, PeerError
from windmesh.cluster.fleet import Fleet
from windmesh.data.periods import EARLIEST, Periods
from windmesh.estimation.em import Statistics
from windmesh.estimation.problem import Problem
from windmesh.ledger.ledger import Contents, Excerpt, Page
from windmesh.model.dynamics import Dynamics
from windmesh.model.joint import Provenance
from windmesh.privacy.contribution import Batch
from windmesh.privacy.fleets import Service
from windmesh.privacy.masks import SignedKey
from windmesh.privacy.offer import Availability
from windmesh.privacy.rounds import Readiness
from windmesh.protocol.consensus_filter import Schedule
from windmesh.protocol.jobs import Basis


@dataclass(frozen=True)
class Selection:
    """The rows that a job fits. A later attempt reuses it, and so reaches the same model.

    fleet: the farms that the model is for. revision: of the ledger. rows: their digest.
    """

    start: int
    end: int
    fleet: Fleet
    basis: Basis
    revision: int
    notes: tuple[str, ...]
    rows: int = 0


@dataclass(frozen=True)
class LostLink:
    """A neighbour to which a farm has had no link for `seconds`.

    witnessed: the farm saw the link go. If not, `seconds` is only the time since the farm started.
    """

    peer: str
    seconds: float
    witnessed: bool


@dataclass(frozen=True)
class FarmReport:
    """A live farm's answer to a survey.

    problem, problem_seconds: why it can't contribute, if it can't, and for how long.
    clock: its time of day. ledger: the digest of its ledger.
    revision: the latest that it has released under.
    forecast, error: the periods that it has, unless it has a problem.
    peers, has_estimate: for the paper's method.
    cause: all that the outlook says of its problem.
    is_reading: it answers from the files that it had, as the new ones are slow to read.
    is_behind: its privacy record has yet to catch up with the ledger.
    news_since: it has news from this period on, which is earlier than the survey asked for.
    public_key, ring: its masking key, and the digest of those that it holds.
    last_round, former: as in its record's Standing.
    has_new_run: its latest forecasts differ from those that it last released.
    usual_delay_seconds: how long after a period's end it usually has the actual.
    history_lead_seconds: if its history has fresher forecasts than it gives the outlook, their
        lead.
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
    cause: str = ""
    is_reading: bool = False
    is_behind: bool = False
    news_since: int | None = None
    public_key: bytes = b""
    ring: bytes = b""
    last_round: int = 0
    has_new_run: bool = False
    former: tuple[Service, ...] = ()
    usual_delay_seconds: float = 0.0
    history_lead_seconds: float | None = None


@dataclass(frozen=True)
class Inventory:
    """The live farms, and in the paper's method the selection of an earlier attempt."""

    farms: tuple[FarmReport, ...]
    selection: Selection | None = None


@dataclass(frozen=True)
class RoundReport:
    """One farm's answer to an OfferRound.

    next_archived: when the next run in its archive was issued, or 0.
    archive_until: when it first had `updates`. Runs that came later go in rounds as they come.
    news_seconds: since it got its first run after the last round, if it has.
    """

    name: str
    last_round: int
    next_archived: int
    archive_until: int
    news_seconds: float | None
    readiness: Readiness | None


@dataclass(frozen=True)
class RoundReports:
    """The reply to OfferRound: one report for each farm that can contribute."""

    farms: tuple[RoundReport, ...]


@dataclass(frozen=True)
class Presence:
    """The reply to RollCall.

    farms: the live farms.
    selection: that of an earlier attempt at this job, if there was one.
    prepared: the farms that have that selection's rows.
    """

    farms: tuple[str, ...]
    selection: Selection | None
    prepared: tuple[str, ...]


@dataclass(frozen=True)
class Keys:
    """The reply to OfferKeys: each farm's public masking key."""

    keys: tuple[SignedKey, ...]


@dataclass(frozen=True)
class MaskedSum:
    """The reply to Contribute: the sum of some farms' masked values. It is noise until all are in.

    count: how many farms are in it.
    watts: (n,) one for each entry of the batch's tables in turn, modulo 2⁶⁴.
    ring: the digest of the keys that were used. Masks cancel only if all farms had the same.
    """

    count: int
    watts: Integers
    ring: bytes = b""


@dataclass(frozen=True)
class Movement:
    """The largest change in any node's averaged statistics during an iteration."""

    largest: float


Reply: TypeAlias = (
    Inventory
    | Contents
    | Excerpt
    | Keys
    | MaskedSum
    | RoundReports
    | Presence
    | Statistics
    | Problem
    | Movement
)


class Wave:
    """The base of all requests. Each is worded as an order to the node that gets it.

    stage: what progress reports call this part of the job.
    reply: the type of its reply, or None if nodes only confirm it.
    for_dcc: whether the DCC is sent it too.
    """

    stage: ClassVar[str]
    reply: ClassVar[type | None] = None
    for_dcc: ClassVar[bool] = False

    def addressees(self) -> tuple[str, ...]:
        """The only farms that need it, if not all do. Other branches of the tree are spared."""
        return ()


@dataclass(frozen=True)
class Survey(Wave):
    """Say which periods you have from `start` on. The sum won't wait for the farms `without`."""

    stage = "survey"
    reply = Inventory
    start: int | None = None
    without: tuple[str, ...] = ()

    @property
    def earliest(self) -> int:
        return EARLIEST if self.start is None else self.start

    @property
    def is_whole(self) -> bool:
        return self.earliest <= EARLIEST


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
    """Send the root these (k, 3) pages of the ledger that `holder` has."""

    stage = "survey"
    reply = Excerpt
    holder: str
    pages: Integers

    def __post_init__(self) -> None:
        if self.pages.shape[1:] != (len(Page._fields),):
            raise InputError("a page has a step, a round and a number")

    def wanted(self) -> list[Page]:
        return list(map(Page._make, self.pages.tolist()))

    def addressees(self) -> tuple[str, ...]:
        return (self.holder,)


@dataclass(frozen=True)
class OfferKeys(Wave):
    """Send your masking key, if you are among `farms`, which are all that can contribute."""

    stage = "sum"
    reply = Keys
    farms: tuple[str, ...]


@dataclass(frozen=True)
class OfferRound(Wave):
    """Say what you could release in a round at this time. With 0, only when one is due."""

    stage = "sum"
    reply = RoundReports
    at: int


@dataclass(frozen=True)
class Contribute(Wave):
    """Send your masked values for this batch. `farms` are to hold the `keys`, if there are any."""

    stage = "sum"
    reply = MaskedSum
    batch: Batch
    farms: tuple[str, ...]
    keys: tuple[SignedKey, ...] = ()


@dataclass(frozen=True)
class Install(Wave):
    """Add this to the ledger: at the farms named, or at all."""

    stage = "sum"
    excerpt: Excerpt
    farms: tuple[str, ...] = ()

    def addressees(self) -> tuple[str, ...]:
        return self.farms


@dataclass(frozen=True)
class RollCall(Wave):
    """Say that you are live, and which rows you hold from an earlier attempt at this fit."""

    stage = "survey"
    reply = Presence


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
    """Take the M-step from these averaged statistics, then the E-step on your share.

    moments: (components, FEATURES), as in `estimation.em`.
    """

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


SumRequest: TypeAlias = Survey | Compare | Fetch | OfferKeys | OfferRound | Contribute | Install
Request: TypeAlias = (
    SumRequest
    | RollCall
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
            ring = a.ring if a.ring == b.ring else b""
            return MaskedSum(a.count + b.count, a.watts + b.watts, ring)
        case Keys() as a, Keys() as b:
            return Keys(a.keys + b.keys)
        case RoundReports() as a, RoundReports() as b:
            return RoundReports(a.farms + b.farms)
        case Presence() as a, Presence() as b:
            latest = _latest(a.selection, b.selection)
            prepared = (farm for c in (a, b) if c.selection == latest for farm in c.prepared)
            return Presence(a.farms + b.farms, latest, tuple(prepared))
        case Movement() as a, Movement() as b:
            return Movement(max(a.largest, b.largest))
        case Inventory() as a, Inventory() as b:
            return Inventory(a.farms + b.farms, _latest(a.selection, b.selection))
    raise PeerError("a reply has the wrong shape")


def _latest(*selections: Selection | None) -> Selection | None:
    return max(filter(None, selections), key=lambda selection: selection.revision, default=None)
