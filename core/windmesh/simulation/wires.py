"""A virtual clock, and links between state machines.

A link behaves like a stream: it keeps order, and both ends learn, a little later, when it breaks.
"""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from windmesh.protocol import events
from windmesh.protocol.machine import Machine
from windmesh.protocol.messages import Message


class Crash(BaseException):
    """Raised from a store or from `transit`, it kills the member that is acting, on the spot."""


class Wires(ABC):
    """The host of many machines at once: one queue of timed actions, and the links between them.

    now: the virtual time, in seconds since 1970.
    machines: the members that are running, by name.
    transit: called for each message sent. It returns the delay of each copy that arrives, so it
        can record, delay, lose or repeat messages.
    skew: by member, the seconds that its clock is ahead.
    """

    def __init__(self, now: float, latency_seconds: float) -> None:
        self.now = now
        self.skew: dict[str, float] = {}
        self.machines: dict[str, Machine] = {}
        self.transit: Callable[[str, str, Message], Sequence[float]] = lambda *_: (latency_seconds,)
        self._queue: list[tuple[float, int, Callable[[], object]]] = []
        self._serial = itertools.count()
        self._wake_at: dict[str, float] = {}
        self._cut: set[frozenset[str]] = set()
        self._streams: dict[frozenset[str], int] = {}  # the open stream of each link
        self._ends: dict[tuple[str, str], int] = {}  # the stream that a member thinks it has
        self._arrival: dict[tuple[str, str], float] = {}

    def crash(self, name: str, noticed_after: float = 0.001) -> None:
        if self.machines.pop(name, None):
            self._wake_at.pop(name, None)
            for peer in self._others(name):
                self._ends.pop((name, peer), None)
                self._disconnect(name, peer, noticed_after)

    def cut(self, one: str, other: str, noticed_after: float = 0.001) -> None:
        self._cut.add(frozenset((one, other)))
        self._disconnect(one, other, noticed_after)

    def partition(self, side: Iterable[str], noticed_after: float = 0.001) -> None:
        inside = set(side)
        for name in sorted(inside):
            for peer in self._others(name):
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

    @abstractmethod
    def _others(self, name: str) -> Iterable[str]:
        """Everyone whom a member may have a link with."""

    @abstractmethod
    def _may_link(self, one: str, other: str) -> bool: ...

    @abstractmethod
    def _read_files(self, farm: str) -> None: ...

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
                    self.after(0, partial(self._read_files, name))
        except Crash:
            self.crash(name)
            return
        wake_at = machine.wake_at
        if name in self.machines and wake_at < self._wake_at.get(name, math.inf):
            when = self._wake_at[name] = max(wake_at, self.now)
            self._at(when, partial(self._wake, name, when))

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
        if link in self._streams or link in self._cut or not self._may_link(one, other):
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
        """Tell a member that this stream has closed, unless it already has another."""
        if stream is not None and self._ends.get((name, peer)) == stream:
            del self._ends[name, peer]
            self._handle(name, events.LinkDown(peer))
