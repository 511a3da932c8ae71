"""What a node and the coordinator have in common: events in, effects out, gossip and refits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster, Fleet
from windmesh.estimation.fitting import FitSettings
from windmesh.protocol.context import Context
from windmesh.protocol.events import (
    Effect,
    Event,
    FilesRead,
    Hold,
    LinkDown,
    LinkUp,
    Received,
    Submit,
    Tick,
    Transferring,
)
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest, Job, JobState, ModelRecord
from windmesh.protocol.messages import ControlMessage, GossipMessage, Heartbeat, TreeMessage
from windmesh.protocol.ports import Store
from windmesh.protocol.refits import look_seconds
from windmesh.protocol.states import Timer
from windmesh.protocol.status import FitStatus, MemberStatus, ModelSummary
from windmesh.readings.health import DataHealth

STARTUP_SECONDS = 2.0  # time for links to open and bring the news, before acting on old state
FIRST_MODEL_RETRY_SECONDS = 30.0
RETRY_SECONDS = 0.05  # after a failure broke an attempt
BLOCKED_RETRY_SECONDS = 0.5  # after an attempt found a farm missing
STEP_TIMEOUT_SECONDS = 120.0  # for a peer that is connected but gives no answer
OLD_FLEET = (
    "its model is for an earlier fleet. A new one is fitted as soon as a farm that holds the "
    "ledger has this cluster file."
)
HELD_OLD_FLEET = "the model that is held is for another fleet. Run `windmesh model --release`."


class Machine(ABC):
    """One member's part in the protocol. The host calls `handle`, and ticks it at `wake_at`.

    read_prior: the host's way to get the settings that go with the cluster file's prior.
    """

    def __init__(
        self, name: str, cluster: Cluster, store: Store, now: float, random: Random
    ) -> None:
        self.context = Context(name, cluster, now, random)
        self._fleet_at_last_job: Fleet | None = None
        self._health: DataHealth | None = None
        self.read_prior: Callable[[], FitSettings] | None = None
        self.gossip = Gossip(self.context, store, self._changed)
        self.context.after(0, Timer.START, self._changed)

    @property
    def wake_at(self) -> float:
        return self.context.wake_at

    def handle(self, event: Event, now: float) -> list[Effect]:
        """Raises PeerError for a message that breaks the protocol; the host then drops the link."""
        context = self.context
        context.now = now
        match event:
            case Received(peer, message):
                if isinstance(message, GossipMessage):
                    leapt = isinstance(message, Heartbeat) and self.gossip.clock.hear(
                        peer, message.job_clock, message.clock
                    )
                    self.gossip.receive(peer, message)
                    if leapt or isinstance(message, ModelRecord):
                        self._plan_refit()
                else:
                    self._receive(peer, message)
            case Transferring(peer):
                self._transferring(peer)
            case Tick():
                context.fire_next_timer()
            case LinkUp(peer):
                context.links.add(peer)
                self.gossip.tell(peer)
                self._link_changed(peer)
            case LinkDown(peer):
                context.links.discard(peer)
                self._link_changed(peer)
            case Submit(fit_id, requested_by, request):
                request.check(context.cluster)
                self._start_job(fit_id, requested_by, request)
            case Hold(record, requested_by):
                self.gossip.start_hold(record, requested_by)
            case FilesRead():
                self._note_health(event)
                self._files_read(event)
        effects, context.outbox = context.outbox, []
        return effects

    def status(self) -> MemberStatus:
        context, record = self.context, self.gossip.record
        return MemberStatus(
            name=context.name,
            links=tuple(sorted(context.links)),
            fit=self.fit_status(),
            model=summarise(record) if record else None,
            problems=(*context.problems.values(), *self._model_problems()),
            last_failure=self.gossip.last_failure,
            fingerprint=context.cluster.fingerprint,
            started_at=int(context.started_at),
            data=self._health,
            hold=self.gossip.hold.version if self.gossip.hold else None,
        )

    def _model_problems(self) -> list[str]:
        if held := self.gossip.hold and self.gossip.hold.record:
            fits = held.is_for(self.context.cluster, self.gossip.clock.time_of_day, None)
            return [] if fits else [HELD_OLD_FLEET]
        return [OLD_FLEET] * self._fleet_has_changed()

    def _note_health(self, event: FilesRead) -> None:
        """Files that can't be read leave the last verdict standing."""
        if event.series is not None:
            times, step = event.series.times, event.series.step_seconds
            self._health = event.health or DataHealth(int(times[-1]) + step if len(times) else None)
            self.context.report("data", self._health.problem)

    def fit_status(self) -> FitStatus | None:
        if not (state := self.gossip.state):
            return None
        job = state.job
        leader, stage, iteration = ("", "", 0) if state.outcome else self._progress()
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
        )

    def _start_job(
        self, fit_id: str, requested_by: str, request: FitRequest, scheduled: bool = False
    ) -> None:
        state = self.gossip.state
        order = self.gossip.clock.next_order(state.job.order if state else -1)
        self.gossip.adopt(JobState(Job(fit_id, order, requested_by, request, scheduled)))

    def _changed(self) -> None:
        if self.gossip.pending:
            self._fleet_at_last_job = self.context.cluster.fleet_at(self.gossip.clock.time_of_day)
        if self._refit_delay() is not None:
            self.refit_settings()  # so that status tells of a missing prior before it is needed
        self._job_changed()
        self._plan_refit()

    def _plan_refit(self) -> None:
        """Any job resets everyone's timer, so the member with the shortest delay does it all."""
        context, state = self.context, self.gossip.state
        interval, delay = look_seconds(context.cluster), self._refit_delay()
        clock = self.gossip.clock.time_of_day
        waits = [date - clock for date in context.cluster.dates if date > clock]
        if not self.gossip.newest:
            waits = []
            interval = interval and min(interval, FIRST_MODEL_RETRY_SECONDS)
        elif self._fleet_has_changed():
            interval = min(interval or FIRST_MODEL_RETRY_SECONDS, FIRST_MODEL_RETRY_SECONDS)
            if self._fleet_at_last_job != context.cluster.fleet_at(clock):
                waits.append(0)
        if interval:
            due = interval - (self.gossip.clock.reading - state.job.order) / 1000 if state else 0
            waits.append(min(due, interval))
        if not waits or delay is None or self.gossip.pending:
            context.cancel(Timer.REFIT)
        else:
            context.after(max(min(waits), STARTUP_SECONDS) + delay, Timer.REFIT, self._refit)

    def _fleet_has_changed(self) -> bool:
        """Since the newest model was made."""
        context, record, state = self.context, self.gossip.newest, self.gossip.state
        last = state.job if state else None
        return record is not None and not record.is_for(
            context.cluster, self.gossip.clock.time_of_day, last
        )

    def refit_settings(self) -> FitSettings:
        """Without its prior a refit still runs, because it also brings in the new hours."""
        context = self.context
        settings, problem = FitSettings(components=context.cluster.components), ""
        if context.cluster.prior and self.read_prior:
            try:
                settings = self.read_prior()
            except InputError as error:
                problem = (
                    f"{str(error).rstrip('.')}. Refits that it starts use the default prior until "
                    f"its folder has a sound {context.cluster.prior}."
                )
        context.report("prior", problem)
        return settings

    def _refit(self) -> None:
        context = self.context
        if context.links:
            request = FitRequest(settings=self.refit_settings())
            self._start_job(new_fit_id(context.random), context.name, request, scheduled=True)
        else:
            self._plan_refit()

    @abstractmethod
    def _receive(self, peer: str, message: TreeMessage | ControlMessage) -> None: ...

    @abstractmethod
    def _link_changed(self, peer: str) -> None: ...

    @abstractmethod
    def _job_changed(self) -> None: ...

    @abstractmethod
    def _progress(self) -> tuple[str, str, int]:
        """The pending job's leader, stage and iteration."""

    @abstractmethod
    def _refit_delay(self) -> float | None:
        """How long after a refit is due this member starts it. None for never."""

    def _transferring(self, peer: str) -> None:
        """Only nodes have steps that long messages can hold up."""
        return

    def _files_read(self, event: FilesRead) -> None:
        raise TypeError("only a farm reads files")


def peers(cluster: Cluster, name: str) -> tuple[str, ...]:
    """Whom a member keeps a link with: its neighbours, and the coordinator for control."""
    if name == COORDINATOR:
        return (*cluster.farms, DCC)
    return (*cluster.topology.neighbours(name), COORDINATOR)


def new_fit_id(random: Random) -> str:
    return f"{random.getrandbits(48):012x}"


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
