"""All that a node's outlook rests on. With a request and a time, it decides the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from windmesh.base.troubles import Code
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.delivery import for_delivery
from windmesh.planning.report import MOST_SERVED_SCENARIOS, OutlookReport, OutlookRequest
from windmesh.planning.rest import RestOfSystem
from windmesh.planning.served import served_outlook
from windmesh.planning.totals import RecentTotals

Serve = Callable[[Model, RecentTotals, OutlookRequest, float, float], OutlookReport]


@dataclass(frozen=True)
class NodeNotes:
    """reach_seconds: the cluster file's `outlook`.
    warnings: on the track record. problems: with the files that hold it and the audit trail.
    """

    name: str
    software: str
    reach_seconds: float
    track_record: tuple[LeadScore, ...] = ()
    warnings: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class OwnSystem:
    """The member file's [system], with the warnings from reading it."""

    rest: RestOfSystem | None = None
    warnings: tuple[str, ...] = ()


class Basis(NamedTuple):
    model: Model
    totals: RecentTotals
    notes: NodeNotes
    system: OwnSystem

    def report(
        self, request: OutlookRequest, moment: int, own: bool, serve: Serve = served_outlook
    ) -> OutlookReport:
        """own: cover the node's own system, in place of the request's.
        serve: `served_outlook`, or a cache of it.
        """
        notes, system = self.notes, self.system if own else OwnSystem()
        request = replace(request, rest=system.rest or request.rest)
        request.check(self.totals.step_seconds, MOST_SERVED_SCENARIOS)
        reach, minute = notes.reach_seconds, moment - moment % 60
        report = for_delivery(serve(self.model, self.totals, request, reach, minute), reach)
        kinds = {
            Code.IMBALANCE: system.warnings,
            Code.RAN_OUT_OFTEN: notes.warnings,
            Code.STORE: notes.problems,
        }
        return replace(
            report,
            served_by=notes.name,
            served_at=moment,
            track_record=notes.track_record,
            warnings=(*system.warnings, *notes.warnings, *report.warnings, *notes.problems),
            warning_codes=(*report.warning_codes, *(code.value for code in kinds if kinds[code])),
        )
