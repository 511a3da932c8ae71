"""A node's part in the attempts at one kind of job. Sums and fits each have a lane.

A failure between a parent and a child ends the attempt, and a new one is made on the links that
are left. Two roots at once do no harm: the higher attempt takes over every node it reaches, and
attempts that never meet reach the same result.
"""

import logging
from abc import ABC, abstractmethod

from windmesh.base.errors import PeerError, WindmeshError
from windmesh.protocol import messages as m
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.root import Root
from windmesh.protocol.tree import Tree
from windmesh.protocol.waves import Reply, Request

STARTUP_SECONDS = 2.0  # time for links to open and bring the news, before acting on old state
RETRY_SECONDS = 0.05  # after a failure broke an attempt
BLOCKED_RETRY_SECONDS = 0.5  # after an attempt found a farm missing
STEP_TIMEOUT_SECONDS = 120.0  # for a peer that is connected but gives no answer
MOVING_SECONDS = STEP_TIMEOUT_SECONDS / 4


class RefusalError(WindmeshError):
    """This farm won't go on with the attempt. The next one finds out why."""


class Lane(ABC):
    """What sums and fits share: joining attempts, passing waves on, and giving up on a stall.

    `summing.sums.Sums` and `fits.Fits` add when to start one, and the work itself.

    tree: this node's place in the attempt that it is in, or None.
    root: the running script, if this node is that attempt's root.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._latest = m.Attempt(m.SUM, 0, 0)
        self._patience = Timer(context)
        self._moving_due = 0.0
        self.tree: Tree | None = None
        self.root: Root | None = None

    def invited(self, peer: str, invite: m.Invite) -> None:
        """Join an attempt that is the highest so far, and tell the sender of a lower to stop."""
        tree, attempt = self.tree, invite.attempt
        if tree and attempt == tree.attempt:
            tree.receive(peer, invite)
        elif attempt > self._latest:
            self._join(invite, parent=peer).grow()
        elif not (tree and tree.involves(peer)):  # if it does, our own invitation is on its way
            self._context.send(peer, m.Abort(attempt, self._latest))

    def receive(self, peer: str, message: m.AttemptMessage) -> None:
        """Act on a message of the present attempt. What belongs to another is dropped."""
        if not (tree := self.tree) or message.attempt != tree.attempt:
            return
        match message:
            case m.Down(_, step, request):
                if peer != tree.parent:
                    raise PeerError("a request came from a neighbour that is not the parent")
                if step > tree.step:
                    self._check(request)
                    self._expect_progress()
                    tree.spread(step, request)
            case m.Up() | m.Accept() | m.Decline():
                tree.receive(peer, message)
            case m.Moving():
                if peer == tree.parent or peer in tree.children:
                    self._keep_alive(tree, peer)
            case m.Abort(_, latest):
                if latest.fit_id == self._latest.fit_id:
                    self._latest = max(self._latest, latest)
                self.abort(f"{peer} gave it up")
            case _:
                raise PeerError(f"{type(message).__name__} is not part of this job")

    def link_lost(self, peer: str) -> None:
        """End the attempt only if it needs that link: a lossy line drops idle ones now and then."""
        if self.tree and self.tree.involves(peer) and not self.tree.outlives(peer):
            self.abort(f"lost the link to {peer}")

    def transferring(self, peer: str) -> None:
        if self.tree and self.tree.involves(peer) and self._context.now >= self._moving_due:
            self._keep_alive(self.tree)

    def abort(self, reason: str, blocked: bool = False) -> None:
        """End the attempt, and tell the neighbours. `blocked`: trying again at once won't help."""
        if tree := self.tree:
            self._context.log(f"{tree.attempt} ended: {reason}", logging.DEBUG)
            tree.abort(self._latest)
            was_root = self.root is not None
            self._quit()
            self._aborted(tree.attempt, was_root, blocked)

    def _next_attempt(self) -> m.Attempt:
        number = min(self._latest.round + 1, m.MAX_ROUND)
        return m.Attempt(self._latest.fit_id, number, self._context.random.getrandbits(62))

    def _join(self, invite: m.Invite, parent: str | None) -> Tree:
        self._quit()
        self._latest = invite.attempt
        self.tree = Tree(self._context, invite, parent, self._try_work, self._reply_at_root)
        self._moving_due = self._context.now + MOVING_SECONDS
        self._expect_progress()
        return self.tree

    def _quit(self) -> None:
        for part in (self.tree, self.root):
            if part:
                part.close()
        self.tree = self.root = None
        self._patience.cancel()

    def _expect_progress(self) -> None:
        self._patience.set(STEP_TIMEOUT_SECONDS, self._lose_patience)

    def _lose_patience(self) -> None:
        self.abort("no progress")

    def _keep_alive(self, tree: Tree, source: str = "") -> None:
        """Renew the deadline of every node, most of which can't see what is moving."""
        self._moving_due = self._context.now + MOVING_SECONDS
        self._expect_progress()
        tree.pass_on(m.Moving(tree.attempt), source)
        if self.root:
            self.root.reassure()

    def _reply_at_root(self, reply: Reply | None) -> None:
        if self.root and self.tree:
            self._expect_progress()
            if self._context.now >= self._moving_due:
                self._keep_alive(self.tree)
            self.root.advance(reply)

    def _try_work(self, tree: Tree, request: Request) -> None:
        try:
            self._work(tree, request)
        except RefusalError as error:
            self.abort(str(error))
        except WindmeshError as error:
            self._fail(f"at {self._context.name}, {error}")
        except Exception as bug:
            self._fail(self._context.blame_self(bug))

    @abstractmethod
    def _check(self, request: Request) -> None:
        """Refuse a request from the parent before it is passed on."""

    @abstractmethod
    def _work(self, tree: Tree, request: Request) -> None:
        """Call `tree.answer`, now or later."""

    @abstractmethod
    def _fail(self, message: str) -> None:
        """This node's work went wrong, and would again."""

    @abstractmethod
    def _aborted(self, attempt: m.Attempt, was_root: bool, blocked: bool) -> None: ...
