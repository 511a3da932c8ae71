"""How all members come to agree on the current fit, its outcome, the model and the recent totals.

Each only ever rises in a fixed order, and a member keeps the highest it hears. So
members that can reach each other converge, with no election, whatever was lost or repeated.
"""

import logging
import math
from collections.abc import Callable, Iterable
from operator import attrgetter

from windmesh.base.highest import Highest
from windmesh.cluster.fleet import COORDINATOR
from windmesh.planning.totals import RecentTotals
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.holds import HoldVersion, ModelHold
from windmesh.protocol.job_clock import JobClock
from windmesh.protocol.jobs import Job, JobState, ModelRecord, ModelVersion, Outcome, Result
from windmesh.protocol.messages import GossipMessage, Heartbeat, WantModel
from windmesh.protocol.ports import Store

HEARTBEAT_SECONDS = 10.0  # repairs a lost message; the transport is what notices a dead peer
MODEL_RETRY_SECONDS = 1.0
REMEMBERED_OUTCOMES = 100
REMEMBERED_TRIALS = 5

_version = attrgetter("version")


class Gossip:
    """One member's copy of what all must agree on, which it stores and swaps with its peers.

    That is the latest job with its outcome, the newest model, the operator's hold and the recent
    totals. A heartbeat carries the job and the versions of the rest, so whoever is behind gets
    them.

    on_change: is called when the job or its outcome changes.
    trials: the models of the last few trial fits, by id. They are neither stored nor passed on.
    outcomes: of the latest fits, by id.
    last_failure: for status, why the latest fit failed. Empty once another is done.
    """

    def __init__(self, context: Context, store: Store, on_change: Callable[[], None]) -> None:
        self._context = context
        self._store = store
        self._on_change = on_change
        self._heard: dict[str, ModelVersion] = {}
        self._asked_at = -math.inf
        self._next_beat, self._next_request = Timer(context), Timer(context)
        self._state = Highest(store.load_job(), _rank, self._save_job)
        self._newest = Highest(next(iter(store.load_models()), None), _version, self._save_model)
        self._hold = Highest(store.load_hold(), _version, self._save_hold)
        self._totals = Highest(store.load_totals(), _version, self._save_totals)
        self.clock = JobClock(context)
        self.trials: dict[str, ModelRecord] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.last_failure = ""
        self._note()
        self.beat()

    @property
    def state(self) -> JobState | None:
        return self._state.value

    @property
    def pending(self) -> Job | None:
        """The job that the cluster should be working on."""
        state = self._state.value
        return state.job if state and not state.outcome else None

    @property
    def newest(self) -> ModelRecord | None:
        """The latest fit's model, which is in service unless an operator holds another."""
        return self._newest.value

    @property
    def hold(self) -> ModelHold | None:
        return self._hold.value

    @property
    def record(self) -> ModelRecord | None:
        """The model in service."""
        return (self.hold and self.hold.record) or self.newest

    @property
    def totals(self) -> RecentTotals | None:
        return self._totals.value if self._may_hold_totals(self._context.name) else None

    def adopt(self, state: JobState) -> None:
        """Take `state` if it is higher than ours, and pass it on."""
        if self._state.offer(state):
            self._note()
            self._log(state)
            self.beat()
            self._on_change()

    def conclude(self, outcome: Outcome) -> None:
        """End the pending job with this outcome, and pass that on."""
        if job := self.pending:
            self.adopt(JobState(job, outcome))

    def keep(self, record: ModelRecord) -> None:
        """Serve and store a model, unless a later one is in service."""
        job = self.state and self.state.job
        if job and job.request.trial and job.id == record.version.fit_id:
            self.trials = dict([*self.trials.items(), (job.id, record)][-REMEMBERED_TRIALS:])
        elif not self._newest.is_above(record.version):  # a node's own outranks a peer's copy
            self._newest.put(record)

    def models(self) -> list[ModelRecord]:
        """Newest first. The one in service is there even if it could not be stored."""
        records = filter(None, [self.newest, *self._store.load_models(), self.record])
        by_id: dict[str, ModelRecord] = {}
        for record in records:
            by_id.setdefault(record.version.fit_id, record)
        return list(by_id.values())

    def start_hold(self, record: ModelRecord | None, requested_by: str) -> None:
        """Hold this model in service. None releases the hold."""
        order = self.clock.next_order(self.hold.version.order if self.hold else -1)
        version = HoldVersion(order, record.version.fit_id if record else "", requested_by)
        self._take_hold(ModelHold(version, record))

    def share(self, totals: RecentTotals, peers: Iterable[str]) -> None:
        """Serve and store recent totals if they are newer than ours, and pass them to `peers`."""
        if self._may_hold_totals(self._context.name) and self._totals.offer(totals):
            for peer in filter(self._may_hold_totals, sorted(peers)):
                self._context.send(peer, totals)

    def beat(self) -> None:
        """Send every linked peer a heartbeat, now and again after HEARTBEAT_SECONDS."""
        for peer in sorted(self._context.links):
            self.tell(peer)
        self._next_beat.set(HEARTBEAT_SECONDS, self.beat)

    def tell(self, peer: str) -> None:
        """Send one peer a heartbeat."""
        versions = self._newest.rank, self._totals.rank, self._hold.rank
        clocks = self.clock.reading, self._context.host_clock
        self._context.send(peer, Heartbeat(self.state, *versions, *clocks))

    def receive(self, peer: str, message: GossipMessage) -> None:
        context = self._context
        match message:
            case Heartbeat(state, model, totals, hold):
                if state:
                    self.adopt(state)
                if model:
                    self._heard[peer] = model
                    self._catch_up()
                if self.totals and self._may_hold_totals(peer) and self._totals.is_above(totals):
                    context.send(peer, self.totals)
                if self.hold and self._hold.is_above(hold):
                    context.send(peer, self.hold)
            case ModelHold():
                self._take_hold(message, peer)
            case RecentTotals():
                self.share(message, context.links - {peer})
            case WantModel() if self.newest:
                context.send(peer, self.newest)
            case ModelRecord(version) if self._newest.is_below(version):
                self.keep(message)
                self._asked_at = -math.inf
                context.log(f"took the model of fit {version.fit_id} from {peer}")
                self.beat()

    def _may_hold_totals(self, member: str) -> bool:
        return bool(self._context.cluster.outlook_seconds) and member != COORDINATOR

    def _take_hold(self, hold: ModelHold, source: str = "") -> None:
        context, version = self._context, hold.version
        if self._hold.offer(hold):
            what = (
                f"holds the model of fit {version.fit_id}" if hold.record else "released the hold"
            )
            context.log(f"{version.requested_by} {what}")
            for peer in sorted(context.links - {source}):
                context.send(peer, hold)

    def _catch_up(self) -> None:
        """Ask for a newer model: of one peer at a time, or every peer would send the same."""
        context = self._context
        if context.now < self._asked_at + MODEL_RETRY_SECONDS:
            return
        linked = ((peer, version) for peer, version in self._heard.items() if peer in context.links)
        if ahead := [peer for peer, version in linked if self._newest.is_below(version)]:
            self._asked_at = context.now
            context.send(context.random.choice(ahead), WantModel())
            self._next_request.set(MODEL_RETRY_SECONDS, self._catch_up)

    def _save_job(self, state: JobState) -> None:
        with self._context.storing("job"):
            self._store.save_job(state)

    def _save_model(self, record: ModelRecord) -> None:
        with self._context.storing("model"):
            self._store.save_model(record, self._context.cluster.keep_models)

    def _save_hold(self, hold: ModelHold) -> None:
        with self._context.storing("hold"):
            self._store.save_hold(hold)

    def _save_totals(self, totals: RecentTotals) -> None:
        with self._context.storing("totals"):
            self._store.save_totals(totals)

    def _note(self) -> None:
        """Bring the job clock, `outcomes` and `last_failure` up to date with the job's state."""
        if not self.state:
            return
        job, outcome = self.state.job, self.state.outcome
        self._context.fit_id = job.id
        self.clock.reach(job.order)
        if not outcome:
            return
        self.outcomes[job.id] = outcome
        if len(self.outcomes) > REMEMBERED_OUTCOMES:
            del self.outcomes[next(iter(self.outcomes))]
        if job.request.trial:  # it says nothing of the model in service, either way
            return
        if outcome.failed:
            self.last_failure = f"fit {job.id} failed: {outcome.message}"
        elif outcome.result is Result.DONE:
            self.last_failure = ""

    def _log(self, state: JobState) -> None:
        job, outcome = state.job, state.outcome
        if not outcome:
            level = logging.DEBUG if job.scheduled else logging.INFO
            self._context.log(f"fit requested by {job.requested_by}", level)
        elif outcome.failed:
            self._context.log(f"fit failed: {outcome.message}", logging.WARNING)
        elif outcome.result is Result.DONE:
            self._context.log("fit done")


def _rank(state: JobState) -> tuple[tuple[int, str], tuple[Outcome, ...]]:
    return state.job.rank, (state.outcome,) if state.outcome else ()
