"""A node's outlook: it answers for it, and keeps its track record and its audit trail."""

import asyncio
import logging
from collections.abc import Callable
from functools import lru_cache
from importlib.metadata import version

from windmesh.base.errors import WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import COORDINATOR
from windmesh.cluster.member import Member
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.basis import Basis, NodeNotes, OwnSystem
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.planning.served import served_outlook
from windmesh.planning.totals import RecentTotals
from windmesh.planning.track_record import record_warnings, statements
from windmesh.protocol.gossip import Gossip
from windmesh_node.system_watch import SystemWatch
from windmesh_node.track_store import TrackStore
from windmesh_node.trail import Trail, past_outlook, stated_outlook
from windmesh_proto.client import NotFoundError

log = logging.getLogger(__name__)

LOOK_SECONDS = 1.0


class NoOutlookYetError(NotFoundError):
    """The cluster has an outlook, but this node lacks the model or the totals for it."""


class Outlooks:
    """member: each roster replaces it.
    clock: gives the time of day that the members share.
    track_record: as of the last `keep_record`.
    """

    def __init__(self, member: Member, gossip: Gossip, clock: Callable[[], float]) -> None:
        self.member = member
        self.track_record: tuple[LeadScore, ...] = ()
        self._gossip = gossip
        self._clock = clock
        self._software = version("windmesh")
        self._store = TrackStore(member.state_folder)
        self._trail = Trail(member.state_folder, member.trail_seconds, clock)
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

    def basis(self) -> tuple[Model, RecentTotals]:
        name, record, totals = self.member.name, self._gossip.record, self._gossip.totals
        if not self.member.cluster.outlook_seconds:
            raise NotFoundError(
                "this cluster has no outlook. If the owners agree to show the total forecast, set "
                '`outlook = "36h"` in the cluster file.'
            )
        if name == COORDINATOR:
            raise NotFoundError("the coordinator holds no outlook. Ask a farm or the DCC.")
        if not (record and totals):
            raise NoOutlookYetError(
                f"{name} has no outlook yet. It comes with the next fit: see `windmesh status`, or "
                "start one with `windmesh fit`."
            )
        return record.model, totals

    async def keep_record(self) -> None:
        """Bring the track record and the trail up to date, whether or not anyone asks."""
        try:
            model, totals = self.basis()
            moment = self._clock()
            if (state := (model, totals, moment // totals.step_seconds)) != self._recorded:
                self._recorded = state
                await asyncio.to_thread(self._keep_track, model, totals, moment)
            elif not self._trail.is_due():
                return
            await asyncio.to_thread(self._trail.enter, self._whole_basis, serving=False)
        except NotFoundError:
            return

    def _report(self, request: OutlookRequest, own: bool) -> OutlookReport:
        if request.at is not None:
            member = self.member
            return past_outlook(member.state_folder, member.name, request, own, self._clock())
        basis, moment = self._trail.enter(self._whole_basis, serving=True)
        # Scenarios are large, and would push the page's outlook out of the cache.
        serve = served_outlook if request.scenarios else self._served
        return basis.report(request, moment, own, serve)

    def _whole_basis(self) -> Basis:
        (model, totals), member, scores = self.basis(), self.member, self.track_record
        step = totals.step_seconds
        notes = NodeNotes(
            member.name,
            self._software,
            member.cluster.outlook_seconds or 0,
            scores,
            tuple(record_warnings(scores, step)),
            (self._problem,) if self._problem else (),
        )
        system = OwnSystem(*self._system.current(step)) if self._system else OwnSystem()
        return Basis(model, totals, notes, system)

    def _keep_track(self, model: Model, totals: RecentTotals, moment: float) -> None:
        try:
            outlook = stated_outlook(model, totals)
            stated = statements(outlook, totals.step_seconds, moment) if outlook else []
            errors, actuals = (
                dict(zip(known.times.tolist(), known.mw.tolist(), strict=True))
                for known in (totals.error, totals.actual)
            )
            self.track_record = self._store.update(stated, errors, moment, actuals)
            self._problem = ""
        except WindmeshError as error:
            if (problem := f"The track record is not being kept: {error}") != self._problem:
                log.warning(problem)
            self.track_record, self._problem = (), problem
