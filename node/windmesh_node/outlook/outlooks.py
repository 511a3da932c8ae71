"""A node's outlook: it answers for it, and keeps its history, track record and audit trail."""

import asyncio
import logging
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import version

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import COORDINATOR
from windmesh.cluster.member import Member
from windmesh.model.fitted import Model
from windmesh.model.outlook import Outlook
from windmesh.model.reserve import CONFIDENCE, LEVELS
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.basis import NodeNotes, OutlookBasis, OwnSystem
from windmesh.planning.day import LAST_MOMENT
from windmesh.planning.history import MOST_PERIODS, PastPeriod, PastPeriods, changes
from windmesh.planning.report import OutlookPeriod, OutlookReport, OutlookRequest
from windmesh.planning.served import outlook_from, served_outlook
from windmesh.planning.totals import RecentTotals
from windmesh.planning.track_record import exact_errors, record_warnings, statements
from windmesh.protocol.gossip import Gossip
from windmesh_node.outlook.system_watch import SystemWatch
from windmesh_node.outlook.track_store import TrackStore
from windmesh_node.outlook.trail import Trail, past_outlook
from windmesh_proto.routes import NotFoundError

log = logging.getLogger(__name__)

LOOK_SECONDS = 1.0


class NoOutlookYetError(NotFoundError):
    """The cluster has an outlook, but this node lacks the model or the totals for it."""


class Outlooks:
    """All that one node says of the outlook, now and in the past.

    member: each roster replaces it.
    clock: gives the time of day that the members share.
    track_record, latest, next_period: as of the last `keep_record`. `latest` is the last period
    with an actual, and `next_period` has the reserves that this node serves for the next.
    """

    def __init__(self, member: Member, gossip: Gossip, clock: Callable[[], float]) -> None:
        self.member = member
        self.track_record: tuple[LeadScore, ...] = ()
        self.latest: PastPeriod | None = None
        self.next_period: OutlookPeriod | None = None
        self._gossip = gossip
        self.clock = clock
        self._software = version("windmesh")
        self._store = TrackStore(member.state_folder)
        self._trail = Trail(member.state_folder, member.trail_seconds, clock)
        self._unwritten: dict[int, PastPeriod] = {}
        self._recorded: object = None
        self._problem = ""
        self._system = SystemWatch(member.system) if member.system else None
        # Every viewer of the page asks the same question.
        self._served = lru_cache(maxsize=4)(served_outlook)

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the track record or the audit trail is not being kept."""
        return tuple(filter(None, (self._problem, self._trail.problem)))

    def troubles(self) -> tuple[Trouble, ...]:
        """With this node's own files. It may read one, so call it from a thread."""
        found = [Trouble.passing_on(Code.STORE, problem) for problem in self.problems]
        if self._system:
            self._system.current(self.basis()[1].step_seconds)
            found.append(self._system.trouble)
        return tuple(filter(None, found))

    def report(self, request: OutlookRequest) -> OutlookReport:
        """It computes for tens of milliseconds, so call it from a thread."""
        return self._report(request, own=False)

    def own_report(self, request: OutlookRequest) -> OutlookReport:
        """With this member's [system]. Not for gRPC, whose callers may be sent to any node."""
        return self._report(request, own=True)

    def history(self, start: int | None, end: int | None) -> PastPeriods:
        """The periods that start in [start, end). With no start, the last day that is known.

        It reads a file, so call it from a thread.
        """
        self._check_is_offered()
        end = LAST_MOMENT if end is None else end
        if start is None:
            last = self._store.history(0, end, most=1)
            start = last[0].end - DAY if last else 0
        elif start >= end:
            raise InputError("`from` must be before `to`")
        periods = self._store.history(start, end, MOST_PERIODS + 1)
        if len(periods) > MOST_PERIODS:
            raise InputError(f"one answer has at most {MOST_PERIODS:,} periods: narrow the range")
        return PastPeriods(self.member.name, CONFIDENCE, LEVELS, tuple(periods))

    def basis(self) -> tuple[Model, RecentTotals]:
        self._check_is_offered()
        record, totals = self._gossip.record, self._gossip.totals
        if not (record and totals):
            raise NoOutlookYetError(f"{self.member.name} has no outlook yet. {self.awaited()}.")
        return record.model, totals

    def awaited(self) -> str:
        """What the first outlook is waiting for."""
        if self._gossip.record:
            return "There is a model, and it is waiting for the farms' next sum"
        last = next(reversed(self._gossip.outcomes.values()), None)
        if not last or not last.message:
            return "The first model is waiting for the farms to be up and to send their data"
        reason = last.message.rstrip(".")
        return f"The first model could not be fitted: {reason}" if last.failed else reason

    async def keep_record(self) -> None:
        """Bring the history, track record and trail up to date, whether or not anyone asks."""
        try:
            model, totals = self.basis()
            moment = self.clock()
            if (state := (model, totals, moment // totals.step_seconds)) != self._recorded:
                self._recorded = state
                await asyncio.to_thread(self._keep_track, model, totals, moment)
            elif not self._trail.is_due():
                return
            await asyncio.to_thread(self._keep_trail)
        except NotFoundError:
            return

    def _check_is_offered(self) -> None:
        if not self.member.cluster.outlook_seconds:
            raise NotFoundError(
                "this cluster has no outlook. If the owners agree to show the total forecast, "
                'write `outlook = "48h"` in the cluster file, or `version = 2` for all of its live '
                "settings, and run `windmesh publish`."
            )
        if self.member.name == COORDINATOR:
            raise NotFoundError("the coordinator holds no outlook. Ask a farm or the DCC.")

    def _report(self, request: OutlookRequest, own: bool) -> OutlookReport:
        if request.at is not None:
            member = self.member
            return past_outlook(member.state_folder, member.name, request, own, self.clock())
        basis, moment = self._trail.enter(self._whole_basis, serving=True)
        # Scenarios are large, and would push the page's outlook out of the cache.
        serve = served_outlook if request.scenarios else self._served
        return basis.report(request, moment, own, serve)

    def _whole_basis(self) -> OutlookBasis:
        (model, totals), member, scores = self.basis(), self.member, self.track_record
        step = totals.step_seconds
        notes = NodeNotes(
            member.name,
            self._software,
            member.cluster.outlook_seconds or 0,
            scores,
            tuple(record_warnings(scores, step)),
            (self._problem,) if self._problem else (),
            latest=self.latest,
        )
        system = OwnSystem(*self._system.current(step)) if self._system else OwnSystem()
        return OutlookBasis(model, totals, notes, system)

    def _keep_trail(self) -> None:
        basis, moment = self._trail.enter(self._whole_basis, serving=False)
        try:
            self.next_period = basis.report(
                OutlookRequest(), moment, True, self._served
            ).next_period
        except InputError:  # whoever asks for the outlook is told why
            self.next_period = None

    def _keep_track(self, model: Model, totals: RecentTotals, moment: float) -> None:
        try:
            outlook = outlook_from(model, totals)
            self._keep_history(model, outlook, totals, moment)
            stated = statements(outlook, totals.step_seconds, moment) if outlook else []
            errors, actuals = exact_errors(totals)
            self.track_record = self._store.update(stated, errors, moment, actuals)
            self._problem = ""
        except WindmeshError as error:
            if (problem := f"The track record is not being kept: {error}") != self._problem:
                log.warning(problem)
            self.track_record, self._problem = (), problem

    def _keep_history(
        self, model: Model, outlook: Outlook | None, totals: RecentTotals, moment: float
    ) -> None:
        """What can't be written waits in memory, so that a full disk silences no alarm."""
        first, known = int(totals.forecast.times.min(initial=int(moment))), totals.actual.times
        try:
            kept = self._store.since(first) | self._unwritten
        except WindmeshError:
            self.latest = None
            raise
        changed = {period.start: period for period in changes(kept, model, outlook, totals, moment)}
        self.latest = (kept | changed)[int(known[-1])] if len(known) else None
        self._unwritten |= changed
        # Counted from the totals, so that a clock that leaps ahead erases nothing.
        self._store.put(list(self._unwritten.values()), first - self.member.trail_seconds)
        self._unwritten = {}
