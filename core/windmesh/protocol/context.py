"""What the parts of one member's state machine share: its clock, links, timers and outbox."""

import logging
import math
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from random import Random
from statistics import median_low

from windmesh.base.errors import StoreError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import Cluster
from windmesh.protocol.events import Effect, Send
from windmesh.protocol.messages import Message

_log = logging.getLogger("windmesh.protocol")
_log.addHandler(logging.NullHandler())


class Timer:
    """One action that its machine takes later. Setting it again replaces the earlier setting.

    action: what it will do, or None while it is not set.
    """

    def __init__(self, context: "Context") -> None:
        self._context = context
        self.action: Callable[[], None] | None = None

    def set(self, seconds: float, action: Callable[[], None]) -> None:
        self._context.due[self], self.action = self._context.now + seconds, action

    def cancel(self) -> None:
        self._context.due.pop(self, None)
        self.action = None


class Context:
    """One member's view of the world, which all parts of its machine read and write.

    now: in seconds, for timers. It never falls.
    clock_offset, peer_offsets: how many seconds this host's clock and its peers' are ahead of
        `now`.
    links: the peers to which a link is open.
    outbox: the effects that the host gets when the present event has been handled.
    troubles: what status shows, by subject.
    fit_id: of the latest job, for the log.
    due: for each timer that is set, the value of `now` at which it fires.
    last_bug: the latest exception that windmesh's own code raised.
    """

    def __init__(self, name: str, cluster: Cluster, now: float, random: Random) -> None:
        self.name = name
        self.cluster = cluster
        self.now = self.started_at = now
        self.clock_offset = 0.0
        self.peer_offsets: dict[str, float] = {}
        self.random = random
        self.links: set[str] = set()
        self.outbox: list[Effect] = []
        self.troubles: dict[str, Trouble] = {}
        self.fit_id = ""
        self.due: dict[Timer, float] = {}
        self.last_bug: Exception | None = None

    @property
    def clock(self) -> float:
        """The time of day that the members share, in seconds since 1970.

        It is the median of this host's clock and its peers', or with under two peers its own. So
        one wrong clock moves no period, deadline or outlook.
        """
        offsets = self.offsets()
        return self.now + (median_low(offsets) if len(offsets) > 2 else self.clock_offset)

    @property
    def host_clock(self) -> float:
        return self.now + self.clock_offset

    @property
    def heard(self) -> set[str]:
        """The linked peers that have sent a heartbeat."""
        return self.links.intersection(self.peer_offsets)

    def offsets(self) -> list[float]:
        """How far ahead of `now` each known clock is: this host's first, then its peers'."""
        return [self.clock_offset, *(self.peer_offsets[peer] for peer in self.heard)]

    def send(self, peer: str, message: Message) -> None:
        """Queue a message. With no link to `peer`, it is dropped."""
        if peer in self.links:
            self.outbox.append(Send(peer, message))

    @property
    def wake_at(self) -> float:
        return min(self.due.values(), default=math.inf)

    def fire_next_timer(self) -> None:
        """One at a time, so that the host can serve its sockets in between."""
        if self.wake_at <= self.now:
            timer = min(self.due, key=self.due.__getitem__)
            action = timer.action
            timer.cancel()
            if action:
                action()

    def log(self, text: str, level: int = logging.INFO) -> None:
        _log.log(level, text, extra={"member": self.name, "fit_id": self.fit_id})

    def report(self, subject: str, trouble: Trouble | None) -> None:
        """Show `trouble` in this member's status, until None clears it."""
        if not trouble:
            self.troubles.pop(subject, None)
        elif self.troubles.get(subject) != trouble:
            self.troubles[subject] = trouble
            self.log(str(trouble), logging.ERROR)

    def blame_self(self, bug: Exception) -> str:
        """Log where it arose, and return what to tell others. Its text might quote a reading."""
        self.last_bug, kind = bug, type(bug).__name__
        self.log(f"{kind} at\n{''.join(traceback.format_tb(bug.__traceback__))}", logging.ERROR)
        return (
            f"windmesh itself failed at {self.name} ({kind}). Its log says where. Check that its "
            "libraries are up to date, and report this"
        )

    @contextmanager
    def storing(self, subject: str) -> Iterator[None]:
        """Report a failure of the store, and carry on from memory."""
        try:
            yield
        except StoreError as error:
            self.report(subject, Trouble.passing_on(Code.STORE, error))
        else:
            self.report(subject, None)
