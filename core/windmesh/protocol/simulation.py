"""An in-memory network that drives the real state machines on a virtual clock.

A link behaves like a stream: it keeps order, and both ends learn, a little later, when it breaks.
Everything but the masking secrets follows from the seed.
"""

import hashlib
import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from random import Random

import numpy as np

from windmesh.base.errors import InputError, PeerError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, OPERATOR, Cluster
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.protocol import events
from windmesh.protocol.coordinator import CoordinatorMachine
from windmesh.protocol.jobs import FitRequest, ModelRecord, Outcome, Result
from windmesh.protocol.ledger.contribution import FarmPrivacy
from windmesh.protocol.ledger.record import MemoryRecord as MemoryRecord
from windmesh.protocol.machine import Machine, new_fit_id, peers
from windmesh.protocol.messages import Message
from windmesh.protocol.node import JOB_TIMEOUT_SECONDS, NodeMachine
from windmesh.protocol.ports import MemoryStore

EPOCH = 1.9e9  # in 2030: a farm offers no actual from its clock's future


class Crash(BaseException):
    """Raised from a store or from `transit`, it kills the member that is acting, on the spot."""


class _Seal:
    """Stands in for a signature, at a hundredth of the cost. Anyone could forge it."""

    def __init__(self, farm: str) -> None:
        self.certificate = farm.encode()

    def sign(self, data: bytes) -> bytes:
        return hashlib.sha256(self.certificate + data).digest()

    def verify(
        self, farm: str, certificate: bytes, signature: bytes, data: bytes, now: float
    ) -> None:
        if signature != hashlib.sha256(farm.encode() + data).digest():
            raise PeerError("its signature is wrong")


class Network:
    """A whole cluster. Call `start`, then `fit`; break things with `crash` and `cut`.

    transit: called for each message sent. It returns the delay of each copy that arrives, so it
        can record, delay, lose or repeat messages.
    readings, stores, privacy: by member. They may be replaced, and they outlast crashes.
        Readings may hold NaN, for a period that has only a forecast or only an actual.
    skew: by member, the seconds that its clock is ahead.
    """

    def __init__(
        self,
        cluster: Cluster,
        readings: Mapping[str, Series],
        *,
        seed: int = 0,
        latency_seconds: float = 0.001,
        allow_paper: bool = False,
        now: float = EPOCH,
    ) -> None:
        self.cluster = cluster
        self.readings = dict(readings)
        self.now = now
        self.skew: dict[str, float] = {}
        self.machines: dict[str, Machine] = {}
        self.stores = {DCC: MemoryStore()}
        self.privacy: dict[str, FarmPrivacy] = {}
        self._allow_paper = allow_paper
        for farm in cluster.farms:
            self._equip(farm)
        self.transit: Callable[[str, str, Message], Sequence[float]] = lambda *_: (latency_seconds,)
        self._random = Random(seed)
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._serial = itertools.count()
        self._wake_at: dict[str, float] = {}
        self._cut: set[frozenset[str]] = set()
        self._streams: dict[frozenset[str], int] = {}  # the open stream of each link
        self._ends: dict[tuple[str, str], int] = {}  # the stream that a member thinks it has
        self._arrival: dict[tuple[str, str], float] = {}

    @property
    def custody(self) -> dict[str, FarmPrivacy]:
        """The earlier name of `privacy`."""
        return self.privacy

    def start(self, *names: str) -> "Network":
        """Start these members, or all, from what their stores hold."""
        stopped = [name for name in names or self.cluster.members if name not in self.machines]
        for name in stopped:
            random = Random(self._random.getrandbits(64))
            cluster = self._cluster_at_start(name)
            if name == COORDINATOR:
                self.machines[name] = CoordinatorMachine(cluster, self.now, random)
            else:
                store, privacy = self.stores[name], self.privacy.get(name)
                self.machines[name] = NodeMachine(name, cluster, store, privacy, self.now, random)
            self._handle(name, events.Tick())
        for name in stopped:
            for peer in self._reachable(name):
                self._connect(name, peer)
        return self

    def crash(self, name: str, noticed_after: float = 0.001) -> None:
        if self.machines.pop(name, None):
            self._wake_at.pop(name, None)
            for peer in self._reachable(name):
                self._ends.pop((name, peer), None)
                self._disconnect(name, peer, noticed_after)

    def cut(self, one: str, other: str, noticed_after: float = 0.001) -> None:
        self._cut.add(frozenset((one, other)))
        self._disconnect(one, other, noticed_after)

    def partition(self, side: Iterable[str], noticed_after: float = 0.001) -> None:
        inside = set(side)
        for name in sorted(inside):
            for peer in self._reachable(name):
                if peer not in inside:
                    self.cut(name, peer, noticed_after)

    def heal(self) -> None:
        """Mend every cut link."""
        mended, self._cut = sorted(sorted(link) for link in self._cut), set()
        for one, other in mended:
            self._connect(one, other)

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        self._at(self.now + seconds, action)

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Let time pass. Returns True as soon as `until` does."""
        end = self.now + seconds
        while not until():
            if not self._queue or self._queue[0][0] > end:
                self.now = end
                return False
            self.now, _, action = heapq.heappop(self._queue)
            action()
        return True

    def submit(self, request: FitRequest | None = None, via: str = COORDINATOR) -> str:
        fit_id = new_fit_id(self._random)
        self._handle(via, events.Submit(fit_id, OPERATOR, request or FitRequest()))
        return fit_id

    def fit(self, request: FitRequest | None = None, via: str = DCC) -> Model:
        """Run a fit to its end, and return the model that the member `via` then serves."""
        fit_id, gossip = self.submit(request, via), self.machines[via].gossip
        self.run(2 * JOB_TIMEOUT_SECONDS, until=lambda: fit_id in gossip.outcomes)
        self.run(2.0)
        outcome = gossip.outcomes.get(fit_id, Outcome(Result.FAILED, f"{via} heard no outcome"))
        if outcome.failed:
            raise (InputError if outcome.result is Result.BAD_INPUT else WindmeshError)(
                outcome.message
            )
        return self.model(via)

    def hold(self, record: ModelRecord | None, via: str = DCC) -> None:
        """Hold this model in service. None releases the hold."""
        self._handle(via, events.Hold(record, OPERATOR))

    def model(self, name: str) -> Model:
        if not (record := self.machines[name].gossip.record):
            raise WindmeshError(f"{name} has no model")
        return record.model

    def _equip(self, farm: str) -> None:
        self.stores[farm] = MemoryStore()
        self.privacy[farm] = FarmPrivacy(MemoryRecord(), _Seal(farm), self._allow_paper)

    def _cluster_at_start(self, name: str) -> Cluster:
        return self.cluster

    def _reachable(self, name: str) -> tuple[str, ...]:
        """Everyone whom a member may have a link with."""
        return peers(self.cluster, name)

    def _at(self, when: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._queue, (when, next(self._serial), action))

    def _handle(self, name: str, event: events.Event) -> None:
        if not (machine := self.machines.get(name)):
            return
        machine.context.clock_offset = self.skew.get(name, 0.0)
        try:
            for effect in machine.handle(event, self.now):
                if isinstance(effect, events.Send):
                    self._send(name, effect.peer, effect.message)
                else:
                    self.after(0, partial(self._handle, name, self._read(name)))
        except Crash:
            self.crash(name)
            return
        if name in self.machines and machine.wake_at < self._wake_at.get(name, math.inf):
            when = self._wake_at[name] = max(machine.wake_at, self.now)
            self._at(when, partial(self._wake, name, when))

    def _read(self, farm: str) -> events.FilesRead:
        series = self.readings[farm]
        if not (single := np.isnan(series.power).any(axis=1)).any():
            return events.FilesRead(series)
        paired, unpaired = (
            Series(series.times[rows], series.power[rows], series.step_seconds)
            for rows in (~single, single)
        )
        return events.FilesRead(paired, unpaired=unpaired)

    def _wake(self, name: str, when: float) -> None:
        if self._wake_at.get(name) == when:
            del self._wake_at[name]
            self._handle(name, events.Tick())

    def _send(self, sender: str, receiver: str, message: Message) -> None:
        stream = self._ends.get((sender, receiver))
        delays = self.transit(sender, receiver, message)
        deliver = partial(self._deliver, sender, receiver, stream, message)
        for copy, delay in enumerate(delays):
            when = max(self.now + delay, self._arrival.get((sender, receiver), 0))
            if copy == 0:  # a repeat may come late without holding up what follows
                self._arrival[sender, receiver] = when
            self._at(when, deliver)

    def _deliver(self, sender: str, receiver: str, stream: int | None, message: Message) -> None:
        if stream is not None and self._streams.get(frozenset((sender, receiver))) == stream:
            self._handle(receiver, events.Received(sender, message))

    def _connect(self, one: str, other: str) -> None:
        link = frozenset((one, other))
        if link in self._streams or link in self._cut or not link <= self.machines.keys():
            return
        stream = self._streams[link] = next(self._serial)
        for name, peer in ((one, other), (other, one)):
            self._notice(name, peer, self._ends.get((name, peer)))
            if self._streams.get(link) == stream:
                self._ends[name, peer] = stream
                self._handle(name, events.LinkUp(peer))

    def _disconnect(self, one: str, other: str, noticed_after: float) -> None:
        if (stream := self._streams.pop(frozenset((one, other)), None)) is not None:
            self.after(noticed_after, partial(self._notice, one, other, stream))
            self.after(noticed_after, partial(self._notice, other, one, stream))

    def _notice(self, name: str, peer: str, stream: int | None) -> None:
        if stream is not None and self._ends.get((name, peer)) == stream:
            del self._ends[name, peer]
            self._handle(name, events.LinkDown(peer))
