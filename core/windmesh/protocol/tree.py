"""One node's place in the spanning tree of one attempt.

The tree grows by the echo algorithm: a node takes the first neighbour that invites it as its
parent, invites the others, and accepts once all have answered. Until then it changes to any inviter
that is nearer the root, which keeps the tree shallow. No cycle can form, because a node's depth
only falls and stays above its parent's.

Then each request goes down and one merged reply comes up every link: 2(n − 1) messages, in twice
the tree's depth. The DCC invites nobody, so it is always a leaf and relays nothing. It is
left out of sums.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import DCC
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.messages import (
    SUM,
    Abort,
    Accept,
    Attempt,
    Decline,
    Down,
    Invite,
    Moving,
    Up,
)
from windmesh.protocol.waves import (
    FilterStatistics,
    Inventory,
    Iterate,
    Reply,
    Request,
    Survey,
    merge,
)

# How stale the DCC's and the coordinator's view of a fit may get. Neither adds to an iteration,
# and waking them for each quick one would slow it by a tenth.
REPORT_SECONDS = 0.1

_ITERATIONS = Iterate | FilterStatistics


class Tree:
    """This node's parent and children in one attempt, and the wave that is passing through it.

    work: is given each request, and calls `answer` with this node's reply, now or later.
    on_reply: at the root, gets None when the tree is complete, then each request's merged reply.
    leader: who allows the steps: the coordinator, or the root itself.
    parent: None at the root.
    step, request: the number of the present wave and what it asks. Step 0 is the tree's growth.
    iteration: the latest of EM, for progress reports.
    """

    def __init__(
        self,
        context: Context,
        invite: Invite,
        parent: str | None,
        work: Callable[["Tree", Request], None],
        on_reply: Callable[[Reply | None], None],
    ) -> None:
        self._context = context
        self._invite = invite
        self._parent_depth = invite.depth if parent else -1
        self._work = work
        self._on_reply = on_reply
        self.attempt = invite.attempt
        self.leader = invite.leader
        self.parent = parent
        self.children: list[str] = []
        self.peers = {parent} if parent else set()  # the neighbours known to take part
        self.step = 0
        self.iteration = 0
        self.request: Request | None = None
        self._awaited: set[str] = set()
        self._reply: Reply | None = None
        self._dcc_due = -math.inf
        self._own_work = Timer(context)
        self._branches: dict[str, set[str]] = {}  # the farms at and below each child

    def grow(self) -> None:
        """Invite the linked neighbours. Once all have answered, accept the parent's invitation."""
        context = self._context
        if context.name != DCC:
            # No path is longer than the farms are many, whatever the parent claims.
            depth = min(self._parent_depth + 1, len(context.cluster.farms))
            invite = replace(self._invite, depth=depth)
            spared = self.parent, DCC if self.attempt.fit_id == SUM else None
            for neighbour in context.cluster.topology.neighbours(context.name):
                if neighbour in context.links and neighbour not in spared:
                    self._awaited.add(neighbour)
                    context.send(neighbour, invite)
        self._pass_up()

    @property
    def stage(self) -> str:
        return self.request.stage if self.request else "survey"

    @property
    def awaits_own_survey(self) -> bool:
        return isinstance(self.request, Survey) and self._context.name in self._awaited

    def involves(self, peer: str) -> bool:
        return peer in self.peers or peer in self._awaited

    def outlives(self, peer: str) -> bool:
        """Try to go on without the link to `peer`, and return whether that is possible.

        It is not if `peer` is the parent, a child farm, or a neighbour that has yet to answer the
        invitation. The paper's filter needs every link, so it does not ask.
        """
        growing = self.step == 0 and peer in self._awaited
        if peer == self.parent or growing or (peer in self.children and peer != DCC):
            return False
        self.peers.discard(peer)
        if peer in self.children:
            self.children.remove(peer)
        if peer in self._awaited:
            self._collect(peer, None)
        return True

    def pass_on(self, moving: Moving, source: str) -> None:
        for peer in (self.parent, *self.children):
            if peer and peer != source:
                self._context.send(peer, moving)

    def receive(self, peer: str, message: Invite | Accept | Decline | Up) -> None:
        """Take a neighbour's invitation or answer. One that is not awaited is a mere repeat."""
        match message:
            case Up(_, step, reply) if self.request and step == self.step and peer in self._awaited:
                if reply is not None and type(reply) is not self.request.reply:
                    raise PeerError(f"{type(reply).__name__} is not a reply that was asked for")
                if isinstance(reply, Inventory):
                    self._branches[peer] = {report.name for report in reply.farms}
                self._collect(peer, reply)
            case Invite(depth=depth) if peer != self.parent:
                if self.parent and self.step == 0 and self._awaited and depth < self._parent_depth:
                    self.peers.add(peer)
                    self.parent, self._parent_depth, peer = peer, depth, self.parent
                joined = peer in self.peers or self.step == 0
                if joined:
                    self.peers.add(peer)
                self._context.send(peer, Decline(self.attempt, joined))
            case Accept() if self.step == 0 and peer in self._awaited:
                self.children.insert(0, peer)  # the slowest subtrees get each request first
                self.peers.add(peer)
                self._collect(peer, None)
            case Decline(_, joined) if self.step == 0 and peer in self._awaited:
                if joined:
                    self.peers.add(peer)
                self._collect(peer, None)

    def spread(self, step: int, request: Request) -> None:
        """Pass a request to the children, and work on it."""
        context = self._context
        self.step, self.request, self._reply = step, request, None
        if isinstance(request, _ITERATIONS):
            self.iteration = request.iteration
        children = [child for child in self.children if child != DCC or self._tell_dcc(request)]
        if farms := request.addressees():
            children = [c for c in children if self._branches.get(c, set()).intersection(farms)]
        self._awaited = {context.name, *children}
        down = Down(self.attempt, step, request)
        for child in children:
            context.send(child, down)
        if children:  # let the host send first, so that the children work while we do
            self._own_work.set(0, lambda: self._work(self, request))
        else:
            self._work(self, request)

    def answer(self, reply: Reply | None) -> None:
        """Add this node's own reply to the present wave."""
        if self._context.name in self._awaited:
            self._collect(self._context.name, reply)

    def abort(self, latest: Attempt) -> None:
        for peer in sorted(self.peers | self._awaited):
            self._context.send(peer, Abort(self.attempt, latest))

    def close(self) -> None:
        self._awaited.clear()
        self._own_work.cancel()

    def _tell_dcc(self, request: Request) -> bool:
        """Whether to pass this request to the DCC.

        It adds nothing to an iteration, and the statistics of each replace the last, so it can skip
        some.
        """
        now = self._context.now
        if isinstance(request, Iterate) and now < self._dcc_due:
            return False
        self._dcc_due = now + REPORT_SECONDS
        return request.for_dcc

    def _collect(self, source: str, reply: Reply | None) -> None:
        self._reply = merge(self._reply, reply)
        self._awaited.remove(source)
        self._pass_up()

    def _pass_up(self) -> None:
        if self._awaited:
            return
        reply, self._reply = self._reply, None
        if not self.parent:
            self._on_reply(reply)
        elif self.step == 0:
            self._context.send(self.parent, Accept(self.attempt))
        else:
            self._context.send(self.parent, Up(self.attempt, self.step, reply))
