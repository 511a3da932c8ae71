"""A fit as the cluster sees it: the request, the job made from it, and how it ended."""

import re
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from functools import total_ordering

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.balance import objection
from windmesh.cluster.fleet import DCC, Cluster, Fleet
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.ledger import Exclusion
from windmesh.model.fitted import Model
from windmesh.protocol.consensus_filter import PaperSettings, schedule

MAX_PACE_SECONDS = 10.0
MAX_ORDER = 2**47


class Method(StrEnum):
    """How a fit is made: from the ledger's masked sums, or by the paper's consensus filter."""

    EXACT = "exact"
    PAPER = "paper"


@dataclass(frozen=True)
class FitRequest:
    """What to fit.

    start, end: seconds since 1970 UTC; the end is exclusive. With none of start, end and days,
        the cluster's rolling window applies, if it has one.
    days: this many days from the first shared hour.
    without: the farms not to wait for. Those that answer take part all the same.
    pace_seconds: a pause before each step, so that a fit can be watched or interrupted.
    exclusion: periods to leave out of this and all later fits, or to take back in.
    trial: make a model that can be fetched by the fit's id, and don't put it in service.
    """

    method: Method = Method.EXACT
    start: int | None = None
    end: int | None = None
    days: int | None = None
    without: tuple[str, ...] = ()
    settings: FitSettings = field(default_factory=FitSettings)
    paper: PaperSettings = field(default_factory=PaperSettings)
    pace_seconds: float = 0.0
    exclusion: Exclusion | None = None
    trial: bool = False

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError("--from must be earlier than --to")
        if self.days is not None and self.days < 1:
            raise InputError("--days must be at least 1")
        if not 0 <= self.pace_seconds <= MAX_PACE_SECONDS:
            raise InputError(f"--pace must be from 0 to {MAX_PACE_SECONDS:g} seconds")

    def check(self, cluster: Cluster, clock: float | None = None) -> None:
        """Refuse what this cluster can never run. That only spares the user a wait."""
        if unknown := sorted(set(self.without) - set(cluster.farms)):
            raise InputError(
                f"--without names {unknown[0]}, which is not a farm of this cluster. "
                "`windmesh status` lists them."
            )
        if self.method is Method.PAPER and self.without:
            raise InputError(
                "the paper's method needs every farm, since it has nothing to put in the place of "
                "one. Leave out --without, or use the exact method."
            )
        if clock is not None and (why := objection(cluster, clock, self.without)):
            raise InputError(
                f"nothing can be summed without those farms: {why}. Name fewer in --without, or "
                "fit the hours already summed."
            )
        if self.method is Method.PAPER:
            neighbours = cluster.topology.neighbours
            links = [(farm, other) for farm in cluster.farms for other in neighbours(farm)]
            schedule((*cluster.farms, DCC), links, self.paper.rate, self.paper.filter_tolerance)


@dataclass(frozen=True)
class Job:
    """A request that a member has accepted. The cluster works on the highest-ranked job only.

    order: the JobClock's reading at acceptance, raised above that of any job seen before.
    scheduled: a refit, which makes a model only if there is new data.
    """

    id: str
    order: int
    requested_by: str
    request: FitRequest
    scheduled: bool = False

    def __post_init__(self) -> None:
        check_fit_id(self.id)
        if not 0 <= self.order < MAX_ORDER:
            raise InputError("a job's order is out of range")

    @property
    def rank(self) -> tuple[int, str]:
        return self.order, self.id


def check_fit_id(fit_id: str) -> None:
    if not re.fullmatch(r"[0-9A-Za-z_-]{1,40}", fit_id):
        raise InputError("a fit id is 1 to 40 letters, digits, dashes or underscores")


class Result(IntEnum):
    """How a job ended. Where two sides of a partition differ, the higher result stands."""

    FAILED = 1
    BAD_INPUT = 2
    UNCHANGED = 3
    DONE = 4


@dataclass(frozen=True, order=True)
class Outcome:
    """A job's result, with a message for whoever asked for it."""

    result: Result
    message: str = ""

    @property
    def failed(self) -> bool:
        return self.result < Result.UNCHANGED

    def error(self) -> WindmeshError:
        """The exception to raise for an outcome that `failed`."""
        return (InputError if self.result is Result.BAD_INPUT else WindmeshError)(self.message)


@dataclass(frozen=True)
class JobState:
    """A job, and its outcome once it has one."""

    job: Job
    outcome: Outcome | None = None


@total_ordering
@dataclass(frozen=True)
class ModelVersion:
    """A model's place in the order of models. Every member keeps the highest it hears of.

    order, fit_id: of the job. revision: of the ledger that was fitted.
    history: the highest such revision among this model and those that its root had served. It
        comes first, so a farm that missed a sum and fits alone can't displace a better model.
    """

    order: int
    fit_id: str
    revision: int
    history: int = 0

    def __lt__(self, other: "ModelVersion") -> bool:
        return self._rank() < other._rank()

    def _rank(self) -> tuple[int, int, str, int]:
        return self.history, self.order, self.fit_id, self.revision


@dataclass(frozen=True)
class Basis:
    """What a model was made from. While neither changes, a scheduled refit leaves it in service.

    ledger: the ledger's `fit_digest`. fleet: the farms in service.
    """

    ledger: int
    fleet: Fleet


@dataclass(frozen=True)
class ModelRecord:
    """A model, with its place among the others. Version 1 stored no `basis`."""

    version: ModelVersion
    model: Model
    basis: Basis | None = None

    def is_for(self, cluster: Cluster, clock: float) -> bool:
        """Whether the fleet is still the one that it was made for."""
        fleet = self.basis.fleet if self.basis else Fleet(self.model.farms, self.model.capacity_mw)
        return fleet == cluster.fleet_at(clock)
