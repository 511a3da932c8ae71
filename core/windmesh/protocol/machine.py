"""What a node and the coordinator have in common: events in, effects out, gossip and refits."""

from abc import ABC, abstractmethod
from dataclasses import replace
from random import Random

from windmesh.cluster.fleet import Cluster
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.events import (
    Effect,
    Event,
    FilesRead,
    Hold,
    LinkDown,
    LinkUp,
    Received,
    Reconfigure,
    Submit,
    Tick,
    Transferring,
)
from windmesh.protocol.fitting.refits import Refits
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.job_clock import LEAP_SECONDS
from windmesh.protocol.jobs import FitRequest, Job, JobState, ModelRecord
from windmesh.protocol.messages import ControlMessage, GossipMessage, Heartbeat, TreeMessage
from windmesh.protocol.ports import Store


class Machine(ABC):
    """One member's part in the protocol. The host calls `handle`, and ticks it at `wake_at`."""

    def __init__(
        self, name: str, cluster: Cluster, store: Store, now: float, random: Random
    ) -> None:
        self.context = Context(name, cluster, now, random)
        self.gossip = Gossip(self.context, store, self._changed)
        self.refits = Refits(self.context, self.gossip, self._refit_delay, self._refit)
        self._told_offset = self._shared_offset = 0.0
        Timer(self.context).set(0, self._changed)

    @property
    def wake_at(self) -> float:
        return self.context.wake_at

    def handle(self, event: Event, now: float) -> list[Effect]:
        """Act on one event, and return what the host is to do.

        Raises PeerError for a message that breaks the protocol; the host then drops the link.
        """
        context = self.context
        context.now = now
        if abs(context.clock_offset - self._told_offset) > LEAP_SECONDS:
            self._told_offset = context.clock_offset
            self.gossip.beat()
            self._follow_clock()
        match event:
            case Received(peer, message):
                if isinstance(message, GossipMessage):
                    self._hear(peer, message)
                else:
                    self._receive(peer, message)
            case Tick():
                context.fire_next_timer()
            case Transferring(peer):
                self._transferring(peer)
            case LinkUp(peer):
                context.links.add(peer)
                self.gossip.tell(peer)
                self._link_changed(peer)
            case LinkDown(peer):
                context.links.discard(peer)
                context.peer_offsets.pop(peer, None)
                self._link_changed(peer)
            case Submit(fit_id, requested_by, request):
                request.check(context.cluster, context.clock)
                has_prior = request.settings.borrowed or request.settings.prior
                if request.exclusion and context.cluster.prior and not has_prior:  # it is a refit
                    request = replace(request, settings=self.refits.settings())
                self._start_job(fit_id, requested_by, request)
            case Hold(record, requested_by):
                self.gossip.start_hold(record, requested_by)
            case FilesRead():
                self._files_read(event)
            case Reconfigure():
                self._reconfigure(event)
                self._changed()
        effects, context.outbox = context.outbox, []
        return effects

    def _hear(self, peer: str, message: GossipMessage) -> None:
        leapt = False
        if isinstance(message, Heartbeat):
            self.context.peer_offsets[peer] = message.clock - self.context.now
            leapt = self.gossip.clock.hear(message.job_clock)
            self._follow_clock()
        self.gossip.receive(peer, message)
        if leapt or isinstance(message, ModelRecord):
            self.refits.plan()

    def _follow_clock(self) -> None:
        """If the members' shared time of day has jumped, plan anew all that goes by it."""
        offset = self.context.clock - self.context.now
        if abs(offset - self._shared_offset) > LEAP_SECONDS:
            self._shared_offset = offset
            self.refits.plan()
            self._clock_leapt()

    def _start_job(
        self, fit_id: str, requested_by: str, request: FitRequest, scheduled: bool = False
    ) -> None:
        state = self.gossip.state
        order = self.gossip.clock.next_order(state.job.order if state else -1)
        self.gossip.adopt(JobState(Job(fit_id, order, requested_by, request, scheduled)))

    def _refit(self, request: FitRequest) -> None:
        context = self.context
        self._start_job(new_fit_id(context.random), context.name, request, scheduled=True)

    def _changed(self) -> None:
        self._job_changed()
        self.refits.job_changed()

    @abstractmethod
    def progress(self) -> tuple[str, str, int]:
        """The pending job's leader, stage and iteration."""

    @abstractmethod
    def _receive(self, peer: str, message: TreeMessage | ControlMessage) -> None: ...

    @abstractmethod
    def _link_changed(self, peer: str) -> None: ...

    @abstractmethod
    def _job_changed(self) -> None: ...

    @abstractmethod
    def _reconfigure(self, event: Reconfigure) -> None: ...

    @abstractmethod
    def _refit_delay(self) -> float | None:
        """How long after a refit is due this member starts it. None for never."""

    def _transferring(self, peer: str) -> None:
        """Only nodes have steps that long messages can hold up."""
        return

    def _clock_leapt(self) -> None:
        """Only farms have other timers that go by the time of day."""
        return

    def _files_read(self, event: FilesRead) -> None:
        raise TypeError("only a farm reads files")


def new_fit_id(random: Random) -> str:
    return f"{random.getrandbits(48):012x}"
