"""How all members come to agree on the current job, its outcome, the model and the recent totals.

Each only ever rises in a fixed order, and a member keeps the highest it hears. So
members that can reach each other converge, with no election, whatever was lost or repeated.
"""

import logging
import math
from collections.abc import Callable

from windmesh.cluster.fleet import COORDINATOR
from windmesh.protocol.context import Context
from windmesh.protocol.holds import HoldVersion, ModelHold
from windmesh.protocol.job_clock import JobClock
from windmesh.protocol.jobs import Job, JobState, ModelRecord, ModelVersion, Outcome, Result
from windmesh.protocol.ledger.recent import RecentTotals
from windmesh.protocol.messages import GossipMessage, Heartbeat, WantModel
from windmesh.protocol.ports import Store
from windmesh.protocol.states import Timer

HEARTBEAT_SECONDS = 10.0  # repairs a lost message; the transport is what notices a dead peer
MODEL_RETRY_SECONDS = 1.0
REMEMBERED_OUTCOMES = 100
REMEMBERED_TRIALS = 5


class Gossip:
    """`on_change` is called when the job or its outcome changes.

    newest: the latest fit's model, which is in service unless an operator holds another.
    trials: the models of the last few trial fits, by id. They are neither stored nor passed on.
    """

    def __init__(self, context: Context, store: Store, on_change: Callable[[], None]) -> None:
        self._context = context
        self._store = store
        self._on_change = on_change
        self._heard: dict[str, ModelVersion] = {}
        self._asked_at = -math.inf
        self.clock = JobClock(context)
        self.state = store.load_job()
        self.newest = next(iter(store.load_models()), None)
        self.hold = store.load_hold()
        self.trials: dict[str, ModelRecord] = {}
        self._shows_totals = bool(context.cluster.outlook_seconds) and context.name != COORDINATOR
        self.totals = store.load_totals() if self._shows_totals else None
        self.outcomes: dict[str, Outcome] = {}
        self.last_failure = ""
        self._note()
        self._beat()

    @property
    def pending(self) -> Job | None:
        """The job that the cluster should be working on."""
        return self.state.job if self.state and not self.state.outcome else None

    @property
    def record(self) -> ModelRecord | None:
        """The model in service."""
        return (self.hold and self.hold.record) or self.newest

    def adopt(self, state: JobState) -> None:
        """Take `state` if it is higher than ours, and pass it on."""
        if self.state and _rank(state) <= _rank(self.state):
            return
        self.state = state
        with self._context.storing("job"):
            self._store.save_job(state)
        self._note()
        self._log(state)
        self._beat()
        self._on_change()

    def conclude(self, outcome: Outcome) -> None:
        if job := self.pending:
            self.adopt(JobState(job, outcome))

    def keep(self, record: ModelRecord) -> None:
        """Serve and store a model, unless a later one is in service."""
        job = self.state and self.state.job
        if job and job.request.trial and job.id == record.version.fit_id:
            self.trials = dict([*self.trials.items(), (job.id, record)][-REMEMBERED_TRIALS:])
        elif not self.newest or record.version >= self.newest.version:
            self.newest = record
            with self._context.storing("model"):
                self._store.save_model(record, self._context.cluster.keep_models)

    def models(self) -> list[ModelRecord]:
        """Newest first. The one in service is there even if it could not be stored."""
        records = filter(None, [self.newest, *self._store.load_models(), self.record])
        by_id: dict[str, ModelRecord] = {}
        for record in records:
            by_id.setdefault(record.version.fit_id, record)
        return list(by_id.values())

    def start_hold(self, record: ModelRecord | None, requested_by: str) -> None:
        """Hold this model in service. None releases the hold."""
        after = self.hold.version.order + 1 if self.hold else 0
        order = self.clock.next_order(after - 1)
        version = HoldVersion(order, record.version.fit_id if record else "", requested_by)
        self._take_hold(ModelHold(version, record))

    def _take_hold(self, hold: ModelHold, source: str = "") -> None:
        context, version = self._context, hold.version
        if self.hold and version <= self.hold.version:
            return
        self.hold = hold
        with context.storing("hold"):
            self._store.save_hold(hold)
        what = f"holds the model of fit {version.fit_id}" if hold.record else "released the hold"
        context.log(f"{version.requested_by} {what}")
        for peer in sorted(context.links - {source}):
            context.send(peer, hold)

    def share(self, totals: RecentTotals, source: str = "") -> None:
        """Serve and store recent totals if they are newer than ours, and pass them on."""
        context = self._context
        if self._shows_totals and (not self.totals or totals.version > self.totals.version):
            self.totals = totals
            with context.storing("totals"):
                self._store.save_totals(totals)
            for peer in sorted(context.links - {source, COORDINATOR}):
                context.send(peer, totals)

    def tell(self, peer: str) -> None:
        model = self.newest.version if self.newest else None
        totals = self.totals.version if self.totals else None
        hold = self.hold.version if self.hold else None
        clocks = self.clock.reading, self._context.clock
        self._context.send(peer, Heartbeat(self.state, model, totals, hold, *clocks))

    def receive(self, peer: str, message: GossipMessage) -> None:
        match message:
            case Heartbeat(state, model, totals, hold):
                if state:
                    self.adopt(state)
                if model:
                    self._heard[peer] = model
                    self._catch_up()
                ours = self.totals
                if ours and peer != COORDINATOR and (not totals or totals < ours.version):
                    self._context.send(peer, ours)
                if self.hold and (not hold or hold < self.hold.version):
                    self._context.send(peer, self.hold)
            case ModelHold():
                self._take_hold(message, peer)
            case RecentTotals():
                self.share(message, peer)
            case WantModel() if self.newest:
                self._context.send(peer, self.newest)
            case ModelRecord(version) if self._is_newer(version):
                self.keep(message)
                self._asked_at = -math.inf
                self._context.log(f"took the model of fit {version.fit_id} from {peer}")
                self._beat()

    def _is_newer(self, version: ModelVersion) -> bool:
        return not self.newest or version > self.newest.version

    def _catch_up(self) -> None:
        """Ask one peer at a time, or every peer would send the same model."""
        context = self._context
        ahead = [p for p, v in self._heard.items() if self._is_newer(v) and p in context.links]
        if ahead and context.now >= self._asked_at + MODEL_RETRY_SECONDS:
            self._asked_at = context.now
            context.send(context.random.choice(ahead), WantModel())
            context.after(MODEL_RETRY_SECONDS, Timer.MODEL, self._catch_up)

    def _beat(self) -> None:
        for peer in sorted(self._context.links):
            self.tell(peer)
        self._context.after(HEARTBEAT_SECONDS, Timer.HEARTBEAT, self._beat)

    def _note(self) -> None:
        if not self.state:
            return
        job, outcome = self.state.job, self.state.outcome
        self._context.fit_id = job.id
        self.clock.reach(job.order)
        if outcome:
            self.outcomes[job.id] = outcome
            if len(self.outcomes) > REMEMBERED_OUTCOMES:
                del self.outcomes[next(iter(self.outcomes))]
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
