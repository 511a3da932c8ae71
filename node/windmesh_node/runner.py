"""Drives a member's state machine from the event loop: the clock, its timers and its effects."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from windmesh.protocol.events import Event, Send, Tick
from windmesh.protocol.jobs import Result
from windmesh.protocol.machine import Machine
from windmesh.protocol.messages import Message
from windmesh_node.files import FarmFiles

_WALL_OFFSET = time.time() - time.monotonic()


def now() -> float:
    """Seconds, for timers. It starts at the time of day, but setting the clock does not move it."""
    return _WALL_OFFSET + time.monotonic()


def clock_offset() -> float:
    """What to add to `now` for the time of day: how far the clock has been set since the start."""
    return time.time() - now()


class Runner:
    """Runs a member's state machine: hands it each event, and carries out what it returns.

    senders: where to put a message for each linked peer.
    results: fits seen to end, other than trials.
    """

    def __init__(self, machine: Machine, files: FarmFiles | None = None) -> None:
        self.machine = machine
        self.senders: dict[str, Callable[[Message], None]] = {}
        self.results: Counter[Result] = Counter()
        self.files = files
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._state = machine.gossip.state
        self._job_changed = asyncio.Event()
        self._reading: asyncio.Task[None] | None = None
        self._read_again = False
        self.stopped = False
        machine.context.clock_offset = clock_offset()
        self._set_timer()

    def handle(self, event: Event) -> None:
        """Raises PeerError for a message that breaks the protocol."""
        if self.stopped:
            return
        moment = now()
        self.machine.context.clock_offset = time.time() - moment
        try:
            self._apply(event, moment)
            # Work that waited for the sends. Only one tick, so that sockets still get their turn.
            if self.machine.wake_at <= moment and not isinstance(event, Tick):
                self._apply(Tick(), moment)
        finally:
            self._set_timer()
            self._note_job()

    def read_files(self) -> None:
        """A reading that is under way may have missed the very change that this one is for."""
        if self._reading:
            self._read_again = True
        elif self.files:
            self._reading = asyncio.create_task(self._read_files(self.files))

    def clock(self) -> float:
        """The time of day that the members share, as of now and not of the last event."""
        context = self.machine.context
        return time.time() + context.clock - context.host_clock

    async def job_change(self, seconds: float) -> None:
        """Wait until the job or its outcome changes, for at most this long."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._job_changed.wait(), seconds)

    def stop(self) -> None:
        """Freeze the machine, so that closing its links can't look like a failure to act on."""
        self.stopped = True
        if self._timer:
            self._timer.cancel()
        if self._reading:
            self._reading.cancel()

    def _apply(self, event: Event, moment: float) -> None:
        for effect in self.machine.handle(event, moment):
            if not isinstance(effect, Send):
                self.read_files()
            elif send := self.senders.get(effect.peer):
                send(effect.message)

    async def _read_files(self, files: FarmFiles) -> None:
        self._read_again = False
        result = await files.read()
        if self._read_again and self.files:
            self._read_again = False
            result = await self.files.read()
        self._reading = None
        self.handle(result)
        if self._read_again:
            self.read_files()

    def _set_timer(self) -> None:
        """A timer that fires early does no harm, so it is only ever moved forward."""
        if (wake_at := self.machine.wake_at) < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = wake_at
            self._timer = self._loop.call_later(wake_at - now(), self._tick)

    def _tick(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.handle(Tick())

    def _note_job(self) -> None:
        if (state := self.machine.gossip.state) is not self._state:
            self._state = state
            if state and state.outcome and not state.job.request.trial:
                self.results[state.outcome.result] += 1
            self._job_changed.set()
            self._job_changed = asyncio.Event()
