"""One node's part in the paper's filter: rounds in lockstep with its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import DCC
from windmesh.protocol.consensus_filter import Schedule, dcc_round, farm_round
from windmesh.protocol.context import Context
from windmesh.protocol.messages import FilterState
from windmesh.protocol.tree import Tree

MAX_EARLY = 2  # a neighbour needs our state to go on, so it is never more than a round ahead


@dataclass
class _Run:
    """One run of the filter at one node, from a zero state to the schedule's last round.

    step: of the wave that started it.
    local: this node's input. `state` has the same shape.
    heard: the neighbours' states at the start of `round`, as far as they have come.
    """

    step: int
    local: Floats
    schedule: Schedule
    neighbours: list[str]
    done: Callable[[Floats], None]
    state: Floats
    round: int = 0
    heard: dict[str, Floats] = field(default_factory=dict)

    def take(self, peer: str, message: FilterState) -> bool:
        """Keep the state if it belongs to this round."""
        if message.round != self.round or message.step != self.step or peer not in self.neighbours:
            return False
        if message.values.shape != self.local.shape:
            raise PeerError("a filter state has the wrong shape")
        self.heard[peer] = message.values
        return True


class Filtering:
    """Every run of the filter during one attempt. A lost state stalls it until the deadline."""

    def __init__(self, context: Context, tree: Tree) -> None:
        self._context = context
        self._tree = tree
        self._run: _Run | None = None
        self._early: list[tuple[str, FilterState]] = []
        self._latest: dict[str, tuple[int, int]] = {}

    def start(self, local: Floats, schedule: Schedule, done: Callable[[Floats], None]) -> None:
        """Filter `local` from a zero start, as in section V.B, and pass the result to `done`."""
        neighbours = sorted(self._tree.peers.intersection(schedule.nodes))
        if self._context.name == DCC and not neighbours:
            raise PeerError("the DCC was asked to filter with no key farm")
        run = _Run(self._tree.step, local, schedule, neighbours, done, np.zeros_like(local))
        self._run = run
        self._begin_round(run)
        self._advance(run)

    def receive(self, peer: str, message: FilterState) -> None:
        position = message.step, message.round
        if position <= self._latest.get(peer, (0, 0)):
            return
        self._latest[peer] = position
        if (run := self._run) and run.take(peer, message):
            if len(run.heard) == len(run.neighbours):
                self._advance(run)
        elif [sender for sender, _ in self._early].count(peer) < MAX_EARLY:
            self._early.append((peer, message))
        else:
            raise PeerError("filter states came more than a round early")

    def _begin_round(self, run: _Run) -> None:
        message = FilterState(self._tree.attempt, run.step, run.round, run.state)
        for neighbour in run.neighbours:
            self._context.send(neighbour, message)
        run.heard.clear()
        if self._early:
            self._early = [entry for entry in self._early if not run.take(*entry)]

    def _advance(self, run: _Run) -> None:
        while len(run.heard) == len(run.neighbours):
            # In a fixed order, so that the sum has the same bits however the states arrived.
            heard = [run.heard[neighbour] for neighbour in run.neighbours]
            if self._context.name == DCC:
                run.state = dcc_round(heard)
            else:
                run.state = farm_round(run.state, run.local, heard, run.schedule.rate)
            run.round += 1
            if run.round == run.schedule.rounds:
                self._run = None
                run.done(run.state)
                return
            self._begin_round(run)
