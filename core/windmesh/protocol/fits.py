"""A node joins attempts at the pending fit, and a farm starts one when nobody else does.

Its states, and what changes them:

    from        on                                                   to
    idle        a job starts, here or by gossip                      waiting
    waiting     a neighbour's invitation                             following
    waiting     the coordinator's Begin, or its turn to take over    leading
    in a tree   an invitation to a higher attempt                    following
    in a tree   a lost branch, an Abort, no progress, a higher job   waiting
    any         the job's outcome                                    idle
"""

from collections.abc import Callable

from windmesh.base.errors import PeerError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR
from windmesh.protocol import messages as m
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.fitting import exact
from windmesh.protocol.fitting.open_job import OpenJob
from windmesh.protocol.fitting.worker import Worker
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest, Job, JobState, Method, Outcome, Result
from windmesh.protocol.lane import (
    BLOCKED_RETRY_SECONDS,
    MOVING_SECONDS,
    RETRY_SECONDS,
    STARTUP_SECONDS,
    Lane,
)
from windmesh.protocol.paper import method as paper
from windmesh.protocol.paper.worker import PaperWorker
from windmesh.protocol.root import Root
from windmesh.protocol.summing.sums import Sums, SumWanted
from windmesh.protocol.tree import Tree
from windmesh.protocol.waves import Request

TAKEOVER_SECONDS = 0.75  # longer than any leader pauses between attempts
STAGGER_SECONDS, STAGGERED_FARMS = 0.1, 10  # so that usually one farm takes over, not all
IDLE_COORDINATOR_SECONDS = 30.0
JOB_TIMEOUT_SECONDS = 3600.0


class Fits(Lane):
    """A node's lane for fits.

    sums: the same farm's other lane, which a fit asks for a sum. None at the DCC.
    open_job: what it keeps of the pending fit, or None while there is none.
    """

    def __init__(self, context: Context, gossip: Gossip, sums: Sums | None) -> None:
        super().__init__(context)
        self._gossip = gossip
        self._sums = sums
        self._farm = sums.farm if sums else None
        self._unfinished_at_start = gossip.pending
        self._takeover, self._job_timeout = Timer(context), Timer(context)
        self._reassurance = Timer(context)
        self.open_job: OpenJob | None = None

    def progress(self) -> tuple[str, str, int]:
        if not (tree := self.tree):
            return "", "waiting", 0
        summing = self._sums and self._sums.tree
        stage = summing.stage if summing and tree.stage == "survey" else tree.stage
        return tree.leader, stage, tree.iteration

    def turn(self) -> float:
        """The seconds that this farm lets more central ones go first."""
        order = self._context.cluster.topology.by_centrality
        return STAGGER_SECONDS * min(order.index(self._context.name), STAGGERED_FARMS)

    def job_changed(self) -> None:
        context, job = self._context, self._gossip.pending
        if self.open_job and self.open_job.worker.job is job:
            return
        self._quit()
        self.open_job = None
        self._takeover.cancel()
        self._job_timeout.cancel()
        if not job:
            return
        try:
            kind = PaperWorker if job.request.method is Method.PAPER else Worker
            worker = kind(context, self._gossip, self._farm, job)
        except WindmeshError as error:
            self._gossip.conclude(Outcome(Result.BAD_INPUT, str(error)))
            return
        self.open_job = OpenJob(context, worker, resumed=job is self._unfinished_at_start)
        if self._latest.fit_id != job.id:
            self._latest = m.Attempt(job.id, 0, 0)
        if self._farm:
            self._job_timeout.set(JOB_TIMEOUT_SECONDS, self._give_up)
        self._await_leader()

    def reconfigure(self) -> None:
        """The job is opened anew, and judged by the new cluster file."""
        self.abort("a new cluster file")
        self.open_job = None

    def files_read(self) -> None:
        worker = self.open_job and self.open_job.worker
        if isinstance(worker, PaperWorker) and self.tree and self.tree.awaits_own_survey:
            self.tree.answer(worker.inventory(self.tree))

    def link_changed(self, peer: str) -> None:
        lost, tree = peer not in self._context.links, self.tree
        if peer == COORDINATOR:
            if lost and self.root:
                self.root.take_over()
            self._await_leader()
        elif not (lost and tree and self.open_job and tree.involves(peer)):
            return
        elif isinstance(self.open_job.worker, PaperWorker):  # its filter uses every link
            self.abort(f"lost the link to {peer}")
        elif not self._farm and peer == tree.parent:
            self._quit()  # the parent goes on without the DCC, which then fetches the model
        else:
            self.link_lost(peer)

    def obey(self, message: m.Begin | m.Proceed) -> None:
        if isinstance(message, m.Proceed):
            if self.root and self.tree and message.attempt == self.tree.attempt:
                self.root.allow(message.step)
        elif self._adopt(COORDINATOR, message.job):
            if self.tree:  # an attempt is under way, and is left to finish
                self._context.send(COORDINATOR, m.Halted(message.job.id, blocked=True))
            else:
                self._lead(COORDINATOR)

    def invited(self, peer: str, invite: m.Invite) -> None:
        if not invite.job or invite.attempt.fit_id != invite.job.id:
            raise PeerError("an invitation must carry its own fit's id")
        if not self._adopt(peer, invite.job):
            return
        tree, attempt = self.tree, invite.attempt
        is_torn = attempt <= self._latest or (tree and tree.parent != peer)
        if not self._farm and is_torn and not (tree and attempt == tree.attempt):
            # Both sides of a partition may reach the DCC. It must not be torn between them.
            self._context.send(peer, m.Decline(attempt, joined=False))
        else:
            super().invited(peer, invite)

    def receive(self, peer: str, message: m.AttemptMessage) -> None:
        worker = self.open_job and self.open_job.worker
        if not (isinstance(message, m.FilterState) and isinstance(worker, PaperWorker)):
            super().receive(peer, message)
        elif self.tree and message.attempt == self.tree.attempt:
            self._expect_progress()
            worker.filtering.receive(peer, message)

    def _adopt(self, peer: str, job: Job) -> bool:
        """Whether `job` is the pending one. If it is over or outranked, `peer` is told."""
        self._gossip.adopt(JobState(job))
        self.job_changed()
        if self.open_job and self.open_job.worker.job.rank == job.rank:
            return True
        self._gossip.tell(peer)
        return False

    def _give_up(self) -> None:
        self._fail(
            f"it did not finish within {JOB_TIMEOUT_SECONDS / 60:g} minutes. "
            "Look in the logs for a member or link that keeps failing."
        )

    def _await_leader(self, seconds: float | None = None) -> None:
        """Set the timer after which this farm leads an attempt, unless it is invited first."""
        context = self._context
        if not self._farm or not self.open_job or self.tree:
            return
        if COORDINATOR in context.links:
            seconds = IDLE_COORDINATOR_SECONDS + self.turn()
        elif seconds is None:
            settling = context.started_at + STARTUP_SECONDS - context.now
            seconds = max(TAKEOVER_SECONDS, settling) + self.turn()
        self._takeover.set(seconds, lambda: self._lead(context.name))

    def _lead(self, leader: str) -> None:
        """Begin an attempt as its root. `leader` allows its steps: the coordinator or itself."""
        if not (open_job := self.open_job) or not self._farm:
            return
        context, job, record = self._context, open_job.worker.job, self._gossip.newest
        if record and (record.version.order, record.version.fit_id) == job.rank:
            self._gossip.conclude(Outcome(Result.DONE))  # the last root died on the finish line
            return
        if COORDINATOR not in context.links and open_job.troubled_since is None:
            context.log("taking over from the coordinator")
        tree = self._join(m.Invite(self._next_attempt(), job, leader), parent=None)
        if job.request.method is Method.PAPER:
            script = paper.run(open_job, self._farm)
        else:
            script = exact.run(open_job, self._farm.ledger, self._ask_for_sum)
        self.root = Root(context, tree, script, self._script_ended, job.request.pace_seconds)
        tree.grow()

    def _ask_for_sum(self, request: FitRequest | None, done: Callable[[object], None]) -> None:
        def finish(result: object) -> None:
            self._reassurance.cancel()
            done(result)

        def reassure() -> None:
            if self.tree:
                self._keep_alive(self.tree)
                self._reassurance.set(MOVING_SECONDS, reassure)

        assert self._sums
        self._reassurance.set(max(self._moving_due - self._context.now, 0), reassure)
        self._sums.want(SumWanted(request, finish))

    def _script_ended(self, outcome: Outcome | None) -> None:
        if outcome:
            self._gossip.conclude(outcome)
        else:
            self.abort("a farm is missing", blocked=True)

    def _join(self, invite: m.Invite, parent: str | None) -> Tree:
        if self.root:
            self._context.send(COORDINATOR, m.Halted(invite.attempt.fit_id, blocked=True))
        tree = super()._join(invite, parent)
        self._takeover.cancel()
        if self.open_job:
            self.open_job.worker.join(tree)
        return tree

    def _quit(self) -> None:
        super()._quit()
        self._reassurance.cancel()
        if self._sums:
            self._sums.want(None)

    def _check(self, request: Request) -> None:
        if self.open_job:
            self.open_job.worker.check(request)

    def _work(self, tree: Tree, request: Request) -> None:
        if self.open_job:
            self.open_job.worker.work(tree, request)

    def _fail(self, message: str) -> None:
        self._gossip.conclude(Outcome(Result.FAILED, message))

    def _aborted(self, attempt: m.Attempt, was_root: bool, blocked: bool) -> None:
        if self.open_job and self.open_job.troubled_since is None:
            self.open_job.troubled_since = self._context.now
        if was_root:
            self._context.send(COORDINATOR, m.Halted(attempt.fit_id, blocked))
            self._await_leader(BLOCKED_RETRY_SECONDS if blocked else RETRY_SECONDS)
        else:
            self._await_leader()
