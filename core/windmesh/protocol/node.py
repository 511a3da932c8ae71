"""A farm or the DCC: it joins attempts at the pending job, and starts one when nobody else does.

A failure between a parent and a child ends the attempt, and a new one is made on the links that
are left. Two leaders at once do no harm: the higher attempt takes over every node it reaches, and
attempts that never meet reach the same model.
"""

import logging
from random import Random

from windmesh.base.errors import PeerError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, Cluster
from windmesh.protocol import messages as m
from windmesh.protocol.events import FilesRead
from windmesh.protocol.jobs import Job, JobState, Method, Outcome, Result
from windmesh.protocol.ledger.contribution import FarmPrivacy
from windmesh.protocol.ledger.farm import Farm
from windmesh.protocol.machine import (
    BLOCKED_RETRY_SECONDS,
    RETRY_SECONDS,
    STARTUP_SECONDS,
    STEP_TIMEOUT_SECONDS,
    Machine,
)
from windmesh.protocol.paper.worker import PaperWorker
from windmesh.protocol.ports import Store
from windmesh.protocol.root import Root
from windmesh.protocol.script import OpenJob
from windmesh.protocol.states import NodeState, Timer
from windmesh.protocol.tree import Tree
from windmesh.protocol.waves import Reply, Request
from windmesh.protocol.worker import RefusalError, Worker

STAND_IN_SECONDS = 0.75  # longer than any leader pauses between attempts
STAGGER_SECONDS, STAGGERED_FARMS = 0.1, 10  # so that usually one farm stands in, not all
IDLE_COORDINATOR_SECONDS = 30.0
JOB_TIMEOUT_SECONDS = 3600.0
MOVING_SECONDS = STEP_TIMEOUT_SECONDS / 4


class NodeMachine(Machine):
    """A farm has `privacy`. The DCC has none."""

    def __init__(
        self,
        name: str,
        cluster: Cluster,
        store: Store,
        privacy: FarmPrivacy | None,
        now: float,
        random: Random,
    ) -> None:
        super().__init__(name, cluster, store, now, random)
        self._neighbours = cluster.topology.neighbours(name)
        self.farm = Farm(self.context, store, privacy) if privacy else None
        self._unfinished_at_start = self.gossip.pending
        self.open_job: OpenJob | None = None
        self._latest = m.Attempt("", 0, 0)
        self._tree: Tree | None = None
        self._root: Root | None = None
        self._moving_due = 0.0

    @property
    def state(self) -> NodeState:
        if not self.open_job:
            return NodeState.IDLE
        if not self._tree:
            return NodeState.WAITING
        return NodeState.LEADING if self._root else NodeState.FOLLOWING

    # Jobs

    def _job_changed(self) -> None:
        context, job = self.context, self.gossip.pending
        if self.open_job and self.open_job.worker.job is job:
            return
        self._quit_attempt()
        self.open_job = None
        context.cancel(Timer.STAND_IN, Timer.JOB)
        if not job:
            return
        try:
            kind = PaperWorker if job.request.method is Method.PAPER else Worker
            worker = kind(context, self.gossip, self.farm, job)
        except WindmeshError as error:
            self.gossip.conclude(Outcome(Result.BAD_INPUT, str(error)))
            return
        self.open_job = OpenJob(context, worker, resumed=job is self._unfinished_at_start)
        self._latest = m.Attempt(job.id, 0, 0)
        if self.farm:
            context.after(JOB_TIMEOUT_SECONDS, Timer.JOB, self._give_up)
        self._await_leader()

    def _adopt(self, peer: str, job: Job) -> OpenJob | None:
        """What we hold of `job`. If that is over or outranked, `peer` is told."""
        self.gossip.adopt(JobState(job))
        self._job_changed()
        if self.open_job and self.open_job.worker.job.rank == job.rank:
            return self.open_job
        self.gossip.tell(peer)
        return None

    def _give_up(self) -> None:
        message = (
            f"it did not finish within {JOB_TIMEOUT_SECONDS / 60:g} minutes. "
            "Look in the logs for a member or link that keeps failing."
        )
        self.gossip.conclude(Outcome(Result.FAILED, message))

    # Leading

    def _turn(self) -> float:
        order = self.context.cluster.topology.by_centrality
        return STAGGER_SECONDS * min(order.index(self.context.name), STAGGERED_FARMS)

    def _await_leader(self, seconds: float | None = None) -> None:
        context = self.context
        if not self.farm or self.state is not NodeState.WAITING:
            return
        if COORDINATOR in context.links:
            seconds = IDLE_COORDINATOR_SECONDS + self._turn()
        elif seconds is None:
            settling = context.started_at + STARTUP_SECONDS - context.now
            seconds = max(STAND_IN_SECONDS, settling) + self._turn()
        context.after(seconds, Timer.STAND_IN, lambda: self._lead(context.name))

    def _lead(self, leader: str) -> None:
        if not (open_job := self.open_job) or not self.farm:
            return
        job, record = open_job.worker.job, self.gossip.newest
        if record and (record.version.order, record.version.fit_id) == job.rank:
            self.gossip.conclude(Outcome(Result.DONE))  # the last root died on the finish line
            return
        if COORDINATOR not in self.context.links and open_job.troubled_since is None:
            self.context.log("standing in for the coordinator")
        next_round = min(self._latest.round + 1, m.MAX_ROUND)
        attempt = m.Attempt(job.id, next_round, self.context.random.getrandbits(62))
        tree = self._join(open_job, m.Invite(attempt, job, leader), parent=None)
        self._root = Root(open_job, tree, self.farm, self._script_ended)
        tree.grow()

    def _script_ended(self, outcome: Outcome | None) -> None:
        if outcome:
            self.gossip.conclude(outcome)
        else:
            self._abort("a farm is missing", blocked=True)

    def _refit_delay(self) -> float | None:
        # Later than the coordinator, whose job resets this timer.
        return STARTUP_SECONDS + self._turn() if self.farm else None

    # Attempts

    def _join(self, open_job: OpenJob, invite: m.Invite, parent: str | None) -> Tree:
        if self.state is NodeState.LEADING:
            self.context.send(COORDINATOR, m.Halted(invite.job.id, blocked=True))
        self._quit_attempt()
        self._latest = invite.attempt
        self._tree = Tree(self.context, invite, parent, self._work, self._reply_at_root)
        open_job.worker.join(self._tree)
        self.context.cancel(Timer.STAND_IN)
        self._moving_due = self.context.now + MOVING_SECONDS
        self._expect_progress()
        return self._tree

    def _quit_attempt(self) -> None:
        for part in (self._tree, self._root):
            if part:
                part.close()
        self._tree = self._root = None
        self.context.cancel(Timer.ATTEMPT)

    def _abort(self, reason: str, blocked: bool = False) -> None:
        context, tree, open_job = self.context, self._tree, self.open_job
        if not tree or not open_job:
            return
        context.log(f"attempt {tree.attempt.round} ended: {reason}", logging.DEBUG)
        tree.abort(self._latest)
        if open_job.troubled_since is None:
            open_job.troubled_since = context.now
        was_root = self.state is NodeState.LEADING
        self._quit_attempt()
        if was_root:
            context.send(COORDINATOR, m.Halted(tree.attempt.fit_id, blocked))
            self._await_leader(BLOCKED_RETRY_SECONDS if blocked else RETRY_SECONDS)
        else:
            self._await_leader()

    def _expect_progress(self) -> None:
        self.context.after(STEP_TIMEOUT_SECONDS, Timer.ATTEMPT, lambda: self._abort("no progress"))

    def _transferring(self, peer: str) -> None:
        if self._tree and self._tree.involves(peer) and self.context.now >= self._moving_due:
            self._keep_alive(self._tree)

    def _keep_alive(self, tree: Tree, source: str = "") -> None:
        """Renew the deadline of every node, most of which can't see what is moving."""
        self._moving_due = self.context.now + MOVING_SECONDS
        self._expect_progress()
        tree.pass_on(m.Moving(tree.attempt), source)
        if self._root:
            self._root.reassure()

    def _reply_at_root(self, reply: Reply | None) -> None:
        if self._root and self._tree:
            self._expect_progress()
            if self.context.now >= self._moving_due:
                self._keep_alive(self._tree)
            self._root.advance(reply)

    def _work(self, tree: Tree, request: Request) -> None:
        try:
            if self.open_job:
                self.open_job.worker.work(tree, request)
        except RefusalError as error:
            self._abort(str(error))
        except WindmeshError as error:
            self.gossip.conclude(Outcome(Result.FAILED, f"at {self.context.name}, {error}"))

    def _files_read(self, event: FilesRead) -> None:
        if not self.farm:
            return
        self.farm.look(
            event, for_paper=isinstance(self.open_job and self.open_job.worker, PaperWorker)
        )
        if (tree := self._tree) and self.open_job and tree.awaits_own_survey:
            tree.answer(self.open_job.worker.inventory(tree, self.farm))

    def _progress(self) -> tuple[str, str, int]:
        if not (tree := self._tree):
            return "", "waiting", 0
        return tree.leader, tree.request.stage if tree.request else "survey", tree.iteration

    # Peers

    def _link_changed(self, peer: str) -> None:
        lost = peer not in self.context.links
        if lost and self.farm:
            self.farm.link_lost(peer)
        if peer == COORDINATOR:
            if lost and self._root:
                self._root.stand_in()
            self._await_leader()
        elif lost and self._tree and self._tree.involves(peer):
            self._lose(self._tree, peer)

    def _lose(self, tree: Tree, peer: str) -> None:
        """A lossy line drops idle links now and then, and a long sum must outlive that."""
        is_exact = self.open_job and self.open_job.worker.job.request.method is Method.EXACT
        if is_exact and not self.farm and peer == tree.parent:
            self._quit_attempt()  # the parent goes on without the DCC, which then fetches the model
        elif not (is_exact and tree.outlives(peer)):
            self._abort(f"lost the link to {peer}")

    def _receive(self, peer: str, message: m.TreeMessage | m.ControlMessage) -> None:
        context = self.context
        if isinstance(message, m.ControlMessage):
            if not (peer == COORDINATOR and self.farm and isinstance(message, m.Begin | m.Proceed)):
                raise PeerError(f"{peer} may not send {type(message).__name__} to {context.name}")
            self._obey(message)
        elif peer not in self._neighbours:
            raise PeerError(f"{peer} is not a neighbour of {context.name}")
        elif isinstance(message, m.Invite):
            self._invited(peer, message)
        elif (tree := self._tree) and self.open_job and message.attempt == tree.attempt:
            self._in_attempt(peer, message, tree, self.open_job.worker)

    def _obey(self, message: m.Begin | m.Proceed) -> None:
        if isinstance(message, m.Proceed):
            if self._root and self._tree and message.attempt == self._tree.attempt:
                self._root.allow(message.step)
        elif self._adopt(COORDINATOR, message.job):
            if (
                self.state is not NodeState.WAITING
            ):  # an attempt is under way, and is left to finish
                self.context.send(COORDINATOR, m.Halted(message.job.id, blocked=True))
            else:
                self._lead(COORDINATOR)

    def _invited(self, peer: str, invite: m.Invite) -> None:
        if invite.attempt.fit_id != invite.job.id or peer not in self.context.cluster.farms:
            raise PeerError("an invitation must come from a farm and carry its own fit's id")
        if not (open_job := self._adopt(peer, invite.job)):
            return
        tree, attempt = self._tree, invite.attempt
        if tree and attempt == tree.attempt:
            tree.receive(peer, invite)
        elif not self.farm and (attempt <= self._latest or (tree and tree.parent != peer)):
            # Both sides of a partition may reach the DCC. It must not be torn between them.
            self.context.send(peer, m.Decline(attempt, joined=False))
        elif attempt > self._latest:
            self._join(open_job, invite, parent=peer).grow()
        elif not (tree and tree.involves(peer)):  # if it does, our own invitation is on its way
            self.context.send(peer, m.Abort(attempt, self._latest))

    def _in_attempt(
        self,
        peer: str,
        message: m.Accept | m.Decline | m.Moving | m.Abort | m.Down | m.Up | m.FilterState,
        tree: Tree,
        worker: Worker,
    ) -> None:
        match message:
            case m.Down(_, step, request):
                if peer != tree.parent:
                    raise PeerError("a request came from a neighbour that is not the parent")
                if step > tree.step:
                    worker.check(request)
                    self._expect_progress()
                    tree.spread(step, request)
            case m.Moving():
                if peer == tree.parent or peer in tree.children:
                    self._keep_alive(tree, peer)
            case m.FilterState():
                if not isinstance(worker, PaperWorker):
                    raise PeerError("the filter is not part of an exact fit")
                self._expect_progress()
                worker.filtering.receive(peer, message)
            case m.Abort(_, latest):
                if latest.fit_id == self._latest.fit_id:
                    self._latest = max(self._latest, latest)
                self._abort(f"{peer} gave it up")
            case _:
                tree.receive(peer, message)
