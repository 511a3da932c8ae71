"""Everything that crosses a link. None names its sender: that comes from the certificate."""

from dataclasses import dataclass
from typing import TypeAlias

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.planning.totals import RecentTotals, TotalsVersion
from windmesh.protocol.holds import HoldVersion, ModelHold
from windmesh.protocol.jobs import MAX_ORDER, Job, JobState, ModelRecord, ModelVersion
from windmesh.protocol.waves import Reply, Request

MAX_ROUND = 2**31
SUM = ""  # in place of a fit's id, in the attempts at a sum


@dataclass(frozen=True, order=True)
class Attempt:
    """One try at a job, on one tree. Of two that meet, the higher goes on.

    fit_id: of the fit, or SUM.
    round: counts the attempts. It has nothing to do with a round of later forecasts.
    nonce: random, to decide between two that began at once.
    """

    fit_id: str
    round: int
    nonce: int

    def __post_init__(self) -> None:
        if not 0 <= self.round <= MAX_ROUND:
            raise InputError("an attempt's round is out of range")

    def __str__(self) -> str:
        return f"{'sum' if self.fit_id == SUM else 'attempt'} {self.round}"


# Gossip, on every link.


@dataclass(frozen=True)
class Heartbeat:
    """The highest job, model, recent totals and hold that the sender knows.

    job_clock, clock: the readings of its JobClock and of its host's clock.
    """

    state: JobState | None
    model: ModelVersion | None
    totals: TotalsVersion | None = None
    hold: HoldVersion | None = None
    job_clock: int = 0
    clock: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.job_clock < MAX_ORDER and abs(self.clock) < MAX_ORDER / 1000):
            raise InputError("a clock is out of range")


@dataclass(frozen=True)
class WantModel:
    """Asks for the receiver's newest ModelRecord."""


# Consensus, between graph neighbours only.


@dataclass(frozen=True)
class Invite:
    """Asks the receiver to join an attempt, as the sender's child.

    job: the fit, or None for a sum.
    leader: who allows the steps: the coordinator, or the root itself.
    depth: the sender's distance from the root, in links.
    """

    attempt: Attempt
    job: Job | None
    leader: str
    depth: int = 0


@dataclass(frozen=True)
class Accept:
    """The sender is now the receiver's child, and its own subtree is complete."""

    attempt: Attempt


@dataclass(frozen=True)
class Decline:
    """The sender won't be a child. `joined` says that it takes part under another parent."""

    attempt: Attempt
    joined: bool


@dataclass(frozen=True)
class Moving:
    """The attempt is slow but alive, though the receiver may have no part in its present step."""

    attempt: Attempt


@dataclass(frozen=True)
class Abort:
    """The attempt is over. `latest` is the highest that the sender has seen."""

    attempt: Attempt
    latest: Attempt


@dataclass(frozen=True)
class Down:
    """A wave's request, from a parent to a child. `step` counts the attempt's waves from 1."""

    attempt: Attempt
    step: int
    request: Request


@dataclass(frozen=True)
class Up:
    """The merged reply of the sender's whole subtree to the request of that `step`."""

    attempt: Attempt
    step: int
    reply: Reply | None


@dataclass(frozen=True)
class Close:
    """The sum is over. It goes down the tree, and has no reply.

    totals: the recent totals, if they have changed.
    forgotten, last_round: for a farm that is catching up, what it may have given to sums that broke
        off, and the latest round that any farm has released to.
    """

    attempt: Attempt
    totals: RecentTotals | None = None
    forgotten: Periods | None = None
    last_round: int = 0


@dataclass(frozen=True, eq=False)
class FilterState:
    """The sender's state at the start of one round of the paper's filter."""

    attempt: Attempt
    step: int
    round: int
    values: Floats


# Control, between the coordinator and a farm.


@dataclass(frozen=True)
class Begin:
    """Be the root of an attempt at this job."""

    job: Job


@dataclass(frozen=True)
class Progress:
    """The root has started this step, and asks to go further."""

    attempt: Attempt
    step: int
    stage: str
    iteration: int


@dataclass(frozen=True)
class Proceed:
    """The root may go as far as this step."""

    attempt: Attempt
    step: int


@dataclass(frozen=True)
class Halted:
    """The farm is not, or no longer, the root. `blocked`: trying again at once won't help."""

    fit_id: str
    blocked: bool


GossipMessage: TypeAlias = Heartbeat | WantModel | ModelRecord | RecentTotals | ModelHold
AttemptMessage: TypeAlias = Accept | Decline | Moving | Abort | Down | Up | Close | FilterState
TreeMessage: TypeAlias = Invite | AttemptMessage
ControlMessage: TypeAlias = Begin | Progress | Proceed | Halted
Message: TypeAlias = GossipMessage | TreeMessage | ControlMessage
