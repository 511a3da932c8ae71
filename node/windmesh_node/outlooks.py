"""A node's outlook: it answers for it, and keeps the track record of what it has stated."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import COORDINATOR
from windmesh.cluster.member import Member
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.delivery import for_delivery
from windmesh.planning.report import (
    MOST_SERVED_SCENARIOS,
    OutlookReport,
    OutlookRequest,
    outlook_of,
)
from windmesh.planning.served import served_outlook, totals_series
from windmesh.planning.totals import RecentTotals
from windmesh.planning.track_record import record_warnings, statements
from windmesh.protocol.gossip import Gossip
from windmesh_node.system_watch import SystemWatch
from windmesh_node.track_store import TrackStore
from windmesh_proto.client import NotFoundError

log = logging.getLogger(__name__)

LOOK_SECONDS = 1.0


class NoOutlookYetError(NotFoundError):
    """The cluster has an outlook, but this node lacks the model or the totals for it."""


class Outlooks:
    """clock: gives the time of day that the members share.
    track_record: as of the last `keep_record`.
    """

    def __init__(self, member: Member, gossip: Gossip, clock: Callable[[], float]) -> None:
        self.track_record: tuple[LeadScore, ...] = ()
        self._member = member
        self._gossip = gossip
        self._clock = clock
        self._store = TrackStore(member.state_folder)
        self._recorded: object = None
        self._problem = ""
        self._system = SystemWatch(member.system) if member.system else None
        # Every viewer of the page asks the same question.
        self._served = lru_cache(maxsize=4)(served_outlook)

    def report(self, request: OutlookRequest) -> OutlookReport:
        """It computes for tens of milliseconds, so call it from a thread."""
        cluster, (model, totals) = self._member.cluster, self.basis()
        request.check(totals.step_seconds, MOST_SERVED_SCENARIOS)
        moment = int(self._clock())
        minute = moment - moment % 60
        reach = cluster.outlook_seconds or 0
        # Scenarios are large, and would push the page's outlook out of the cache.
        serve = served_outlook if request.scenarios else self._served
        report = for_delivery(serve(model, totals, request, reach, minute), reach)
        scores = self.track_record
        warnings = [*record_warnings(scores, totals.step_seconds), *report.warnings, self._problem]
        return replace(
            report,
            served_by=self._member.name,
            served_at=moment,
            track_record=scores,
            warnings=tuple(filter(None, warnings)),
        )

    def own_report(self, request: OutlookRequest) -> OutlookReport:
        """With this member's [system]. Not for gRPC, whose callers may be sent to any node."""
        if self._system is None:
            return self.report(request)
        rest, warnings = self._system.current(self.basis()[1].step_seconds)
        report = self.report(replace(request, rest=rest))
        return replace(report, warnings=(*warnings, *report.warnings))

    def basis(self) -> tuple[Model, RecentTotals]:
        name, record, totals = self._member.name, self._gossip.record, self._gossip.totals
        if not self._member.cluster.outlook_seconds:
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
        """Bring the record up to date, if the outlook or the period has changed."""
        try:
            model, totals = self.basis()
        except NotFoundError:
            return
        moment = self._clock()
        if (state := (model, totals, moment // totals.step_seconds)) == self._recorded:
            return
        self._recorded = state
        try:
            self.track_record = await asyncio.to_thread(self._record, model, totals, moment)
            self._problem = ""
        except WindmeshError as error:
            if (problem := f"The track record is not being kept: {error}") != self._problem:
                log.warning(problem)
            self._problem = problem

    def _record(self, model: Model, totals: RecentTotals, moment: float) -> tuple[LeadScore, ...]:
        outlook = outlook_of(model, totals_series(totals, model))
        stated = statements(outlook, totals.step_seconds, moment) if outlook else []
        errors = dict(zip(totals.error.times.tolist(), totals.error.mw.tolist(), strict=True))
        return self._store.update(stated, errors, moment)
