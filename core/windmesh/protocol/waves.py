"""The requests that travel down the tree, each with the reply that travels back up.

Replies merge on the way, so a link carries one message in each direction for each request.
A node with nothing to add replies None.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import PeerError
from windmesh.data.periods import Periods
from windmesh.estimation.em import Statistics
from windmesh.estimation.fitting import Problem
from windmesh.model.fitted import Provenance
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.paper.filter import Schedule
from windmesh.protocol.ports import Release


@dataclass(frozen=True)
class Selection:
    """What stage 1 settled for a job. A later attempt reuses it, and so reaches the same model."""

    revision: int
    start: int
    end: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class FarmReport:
    """A live farm's answer to a survey.

    seconds: how much time its readings cover, within the request's range.
    problem: why it can't contribute, if it can't.
    revision: of the aggregate that it holds for the job's set, or 0.
    peers, has_estimate: for the paper's method.
    """

    name: str
    seconds: int
    problem: str
    revision: int
    peers: tuple[str, ...]
    has_estimate: bool


@dataclass(frozen=True)
class Inventory:
    """Which farms are live, and which periods all, or any, of the contributing ones have."""

    farms: tuple[FarmReport, ...]
    shared: Periods | None
    known: Periods
    other_sets: tuple[Release, ...]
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
    """watts: (n, 2), modulo 2⁶⁴. Noise, until all `count` farms of the set are in it."""

    count: int
    watts: Integers


@dataclass(frozen=True)
class Movement:
    """The largest change in any node's averaged statistics during an iteration."""

    largest: float


Reply: TypeAlias = Inventory | Aggregate | Keys | MaskedSum | Statistics | Problem | Movement


class Wave:
    """Whether the DCC is sent a request, and what type its reply has."""

    stage: ClassVar[str]
    reply: ClassVar[type | None] = None
    for_dcc: ClassVar[bool] = False


@dataclass(frozen=True)
class Survey(Wave):
    stage = "survey"
    reply = Inventory


@dataclass(frozen=True)
class Fetch(Wave):
    """Send the root the aggregate that `holder` has."""

    stage = "survey"
    reply = Aggregate
    holder: str


@dataclass(frozen=True)
class OfferKeys(Wave):
    stage = "sum"
    reply = Keys


@dataclass(frozen=True)
class Contribute(Wave):
    stage = "sum"
    reply = MaskedSum
    periods: Periods
    keys: tuple[SignedKey, ...]


@dataclass(frozen=True)
class Install(Wave):
    """Keep the selection, and the aggregate, which is left out when every farm has it already."""

    stage = "sum"
    selection: Selection
    aggregate: Aggregate | None


@dataclass(frozen=True)
class Prepare(Wave):
    """Get ready for EM. The hours are dealt out among `farms`, in this order."""

    stage = "em"
    for_dcc = True
    problem: Problem
    farms: tuple[str, ...]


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
    revision: int
    provenance: Provenance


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
            return _merge_inventories(a, b)
    raise PeerError("a reply has the wrong shape")


def _merge_inventories(a: Inventory, b: Inventory) -> Inventory:
    if a.shared is None or b.shared is None:
        shared = b.shared if a.shared is None else a.shared
    else:
        shared = a.shared & b.shared
    by_set: dict[tuple[str, ...], Periods] = {}
    for release in a.other_sets + b.other_sets:
        by_set[release.farms] = by_set.get(release.farms, Periods()) | release.periods
    selections = [selection for selection in (a.selection, b.selection) if selection]
    return Inventory(
        farms=a.farms + b.farms,
        shared=shared,
        known=a.known | b.known,
        other_sets=tuple(Release(*entry) for entry in by_set.items()),
        selection=max(selections, key=lambda selection: selection.revision, default=None),
    )
