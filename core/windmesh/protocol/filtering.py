"""One node's part in the paper's filter: rounds in lockstep with its neighbours."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windmesh.arrays import Floats
from windmesh.cluster import DCC
from windmesh.errors import PeerError
from windmesh.filter import Schedule, dcc_round, farm_round
from windmesh.protocol.context import Context
from windmesh.protocol.messages import FilterState
from windmesh.protocol.tree import Tree

MAX_EARLY = 2  # a neighbour needs our state to go on, so it is never more than a round ahead


@dataclass
class _Run:
    local: Floats
    schedule: Schedule
    neighbours: list[str]
    done: Callable[[Floats], None]
    state: Floats
    round: int = 0


class Filtering:
    """Every run of the filter during one attempt."""

    def __init__(self, context: Context, tree: Tree) -> None:
        self._context = context
        self._tree = tree
        self._run: _Run | None = None
        self._inbox: dict[str, deque[FilterState]] = {}
        self._latest: dict[str, tuple[int, int]] = {}

    def start(self, local: Floats, schedule: Schedule, done: Callable[[Floats], None]) -> None:
        """Filter `local` from a zero start, as in section V.B, and pass the result to `done`."""
        neighbours = sorted(self._tree.peers.intersection(schedule.nodes))
        if self._context.name == DCC and not neighbours:
            raise PeerError("the DCC was asked to filter with no key farm")
        self._run = _Run(local, schedule, neighbours, done, np.zeros_like(local))
        self._announce(self._run)
        self._advance()

    def receive(self, peer: str, message: FilterState) -> None:
        position = message.step, message.round
        if position <= self._latest.get(peer, (0, 0)):
            return
        self._latest[peer] = position
        inbox = self._inbox.setdefault(peer, deque())
        if len(inbox) >= MAX_EARLY:
            raise PeerError("filter states came more than a round early")
        if self._run and message.values.shape != self._run.local.shape:
            raise PeerError("a filter state has the wrong shape")
        inbox.append(message)
        self._advance()

    def _announce(self, run: _Run) -> None:
        message = FilterState(self._tree.attempt, self._tree.step, run.round, run.state)
        for neighbour in run.neighbours:
            self._context.send(neighbour, message)

    def _advance(self) -> None:
        while (run := self._run) and (heard := self._take_round(run)) is not None:
            if self._context.name == DCC:
                run.state = dcc_round(heard)
            else:
                run.state = farm_round(run.state, run.local, heard, run.schedule.rate)
            run.round += 1
            if run.round < run.schedule.rounds:
                self._announce(run)
            else:
                self._run = None
                run.done(run.state)

    def _take_round(self, run: _Run) -> list[Floats] | None:
        expected = self._tree.step, run.round, run.local.shape
        for neighbour in run.neighbours:
            if not (inbox := self._inbox.get(neighbour)):
                return None
            if (inbox[0].step, inbox[0].round, inbox[0].values.shape) != expected:
                return None  # one was lost; the attempt's deadline deals with it
        return [self._inbox[neighbour].popleft().values for neighbour in run.neighbours]
