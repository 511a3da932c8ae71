"""What the parts of one member's state machine share: its links, its timers and its outbox."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from random import Random

from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import Cluster
from windmesh.protocol.events import Effect, Send
from windmesh.protocol.messages import Message
from windmesh.protocol.states import Timer

_log = logging.getLogger("windmesh.protocol")
_log.addHandler(logging.NullHandler())


class Context:
    """`now` is in seconds, for timers, and never falls. Only the host moves it and `clock`."""

    def __init__(self, name: str, cluster: Cluster, now: float, random: Random) -> None:
        self.name = name
        self.cluster = cluster
        self.now = self.started_at = now
        self.clock_offset = 0.0
        self.random = random
        self.links: set[str] = set()
        self.outbox: list[Effect] = []
        self.problems: dict[str, str] = {}
        self.fit_id = ""
        self._due: dict[Timer, float] = {}
        self._actions: dict[Timer, Callable[[], None]] = {}

    @property
    def clock(self) -> float:
        """The time of day, in seconds since 1970. It jumps when the host's clock is corrected."""
        return self.now + self.clock_offset

    def send(self, peer: str, message: Message) -> None:
        if peer in self.links:
            self.outbox.append(Send(peer, message))

    def after(self, seconds: float, timer: Timer, action: Callable[[], None]) -> None:
        """Set this timer, in place of any earlier setting."""
        self._due[timer], self._actions[timer] = self.now + seconds, action

    def cancel(self, *timers: Timer) -> None:
        for timer in timers:
            self._due.pop(timer, None)
            self._actions.pop(timer, None)

    @property
    def wake_at(self) -> float:
        return min(self._due.values(), default=math.inf)

    def fire_next_timer(self) -> None:
        """One at a time, so that the host can serve its sockets in between."""
        if self.wake_at <= self.now:
            timer = min(self._due, key=self._due.__getitem__)
            del self._due[timer]
            self._actions.pop(timer)()

    def log(self, text: str, level: int = logging.INFO) -> None:
        _log.log(level, text, extra={"member": self.name, "fit_id": self.fit_id})

    def report(self, subject: str, problem: str) -> None:
        """Show `problem` in this member's status, until an empty one clears it."""
        if not problem:
            self.problems.pop(subject, None)
        elif self.problems.get(subject) != problem:
            self.problems[subject] = problem
            self.log(problem, logging.ERROR)

    @contextmanager
    def storing(self, subject: str) -> Iterator[None]:
        """Report a failure of the store, and carry on from memory."""
        try:
            yield
        except StoreError as error:
            self.report(subject, str(error))
        else:
            self.report(subject, "")
