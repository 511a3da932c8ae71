"""The coordinator: it picks a farm as the root of each attempt at a fit, and steps it.

It sees no statistics and stores nothing, so losing it loses nothing. The root then steps itself.
"""

from random import Random

from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import COORDINATOR, Cluster
from windmesh.protocol.context import Timer
from windmesh.protocol.events import Reconfigure
from windmesh.protocol.jobs import JobState
from windmesh.protocol.lane import BLOCKED_RETRY_SECONDS, RETRY_SECONDS, STEP_TIMEOUT_SECONDS
from windmesh.protocol.machine import Machine
from windmesh.protocol.messages import (
    Begin,
    ControlMessage,
    Halted,
    Proceed,
    Progress,
    TreeMessage,
)
from windmesh.protocol.ports import MemoryStore

STEPS_AHEAD = 16  # how far a root may go beyond the step that it last reported


class CoordinatorMachine(Machine):
    """The coordinator's state machine. It asks a farm to be the root, and again if that stops."""

    def __init__(self, cluster: Cluster, now: float, random: Random) -> None:
        super().__init__(COORDINATOR, cluster, MemoryStore(), now, random)
        self._state: JobState | None = None
        self._root: str | None = None
        self._last: Progress | None = None
        self._passed_over: set[str] = set()
        self._timer = Timer(self.context)

    def _receive(self, peer: str, message: TreeMessage | ControlMessage) -> None:
        if not isinstance(message, Progress | Halted):
            raise PeerError(f"the coordinator takes no {type(message).__name__} message")
        if peer != self._root or not (job := self.gossip.pending):
            return
        if isinstance(message, Halted):
            if message.fit_id == job.id:
                self._retry(message.blocked)
        elif message.attempt.fit_id == job.id:
            self._last = message
            self.context.send(peer, Proceed(message.attempt, message.step + STEPS_AHEAD))
            self._await_root()

    def _link_changed(self, peer: str) -> None:
        if peer == self._root and peer not in self.context.links:
            self._retry(blocked=False)

    def _reconfigure(self, event: Reconfigure) -> None:
        self.context.cluster = event.cluster

    def _job_changed(self) -> None:
        if self.gossip.state is not self._state:
            self._state = self.gossip.state
            self._passed_over.clear()
            self._begin()

    def _begin(self) -> None:
        """The most central live farm gives the shallowest tree."""
        context = self.context
        self._root = self._last = None
        if not (job := self.gossip.pending):
            self._timer.cancel()
            return
        live = [farm for farm in context.cluster.topology.by_centrality if farm in context.links]
        if self._passed_over.issuperset(live):
            self._passed_over.clear()
        self._root = next((farm for farm in live if farm not in self._passed_over), None)
        if self._root:
            context.send(self._root, Begin(job))
            self._await_root()
        else:
            self._retry(blocked=True)

    def _await_root(self) -> None:
        self._timer.set(STEP_TIMEOUT_SECONDS, lambda: self._retry(blocked=True))

    def _retry(self, blocked: bool) -> None:
        # A blocked root may be cut off from the others, so the next try starts elsewhere.
        if blocked and self._root:
            self._passed_over.add(self._root)
        self._root = self._last = None
        self._timer.set(BLOCKED_RETRY_SECONDS if blocked else RETRY_SECONDS, self._begin)

    def progress(self) -> tuple[str, str, int]:
        last = self._last
        return (COORDINATOR, last.stage, last.iteration) if last else ("", "waiting", 0)

    def _refit_delay(self) -> float:
        return 0.0
