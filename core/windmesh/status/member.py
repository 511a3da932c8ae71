"""What a member says about itself. It holds no readings and no series."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from windmesh.base.troubles import Code, Trouble
from windmesh.protocol.fitting.holds import HoldVersion
from windmesh.protocol.jobs import Method, ModelRecord, ModelVersion, Outcome
from windmesh.protocol.machine import Machine
from windmesh.protocol.node import NodeMachine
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
    trial: bool = False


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
    """links: the peers that it has an open stream with. The host fills in what has a default.

    problems: the words of `troubles`, which members of windmesh 0.2 or earlier don't send.
    """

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
    troubles: tuple[Trouble, ...] = ()
    round_awaits: tuple[str, ...] = ()  # the farms whose new runs the next round waits for
    warnings: tuple[Trouble, ...] = ()  # on the outlook that it serves
    recent: tuple[str, ...] = ()  # the codes of troubles too young to wake anyone

    def with_troubles(self, more: Iterable[Trouble | None]) -> "MemberStatus":
        troubles = (*self.troubles, *filter(None, more))
        return replace(self, troubles=troubles, problems=tuple(map(str, troubles)))

    @property
    def all_troubles(self) -> tuple[Trouble, ...]:
        """Also of a member that sends only `problems`."""
        return self.troubles or tuple(Trouble(Code.OTHER.value, text) for text in self.problems)

    @property
    def model_rank(self) -> tuple[list[HoldVersion], list[ModelVersion]]:
        """The member with the highest serves the model that all will come to serve."""
        return [self.hold] if self.hold else [], [self.model.version] if self.model else []


def status_of(machine: Machine) -> MemberStatus:
    context, gossip = machine.context, machine.gossip
    farm = machine.farm if isinstance(machine, NodeMachine) else None
    status = MemberStatus(
        name=context.name,
        links=tuple(sorted(context.links)),
        fit=fit_status(machine),
        model=summarise(gossip.record) if gossip.record else None,
        problems=(),
        last_failure=gossip.last_failure,
        fingerprint=context.cluster.fingerprint,
        started_at=int(context.started_at),
        data=farm.health if farm else None,
        hold=gossip.hold.version if gossip.hold else None,
        round_awaits=gossip.totals.round_awaits if gossip.totals else (),
    )
    return status.with_troubles([*context.troubles.values(), _of_the_model(machine)])


def fit_status(machine: Machine) -> FitStatus | None:
    if not (state := machine.gossip.state):
        return None
    job = state.job
    leader, stage, iteration = ("", "", 0) if state.outcome else machine.progress()
    return FitStatus(
        id=job.id,
        method=job.request.method,
        requested_by=job.requested_by,
        scheduled=job.scheduled,
        order=job.order,
        leader=leader,
        stage=stage,
        iteration=iteration,
        outcome=state.outcome,
        trial=job.request.trial,
    )


def summarise(record: ModelRecord) -> ModelSummary:
    made = record.model.provenance
    return ModelSummary(
        version=record.version,
        method=made.method,
        made_at=made.made_at,
        start=made.start,
        end=made.end,
        samples=record.model.samples,
        farm_count=len(made.farms),
    )


def _of_the_model(machine: Machine) -> Trouble | None:
    context, hold = machine.context, machine.gossip.hold
    if hold and hold.record:
        is_for_fleet = hold.record.is_for(context.cluster, context.clock, None)
        return None if is_for_fleet else Trouble.of(Code.HELD_OLD_FLEET)
    return Trouble.of(Code.OLD_FLEET) if machine.refits.fleet_has_changed() else None
