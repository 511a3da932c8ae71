"""All that a node's outlook rests on. With a request and a time, it decides the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from windmesh.base.troubles import Code
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.delivery import for_delivery, without_past_blocks
from windmesh.planning.history import PastPeriod, exceeded_reserve
from windmesh.planning.report import MOST_SERVED_SCENARIOS, OutlookReport, OutlookRequest
from windmesh.planning.rest import RestOfSystem
from windmesh.planning.served import EDITION, served_outlook
from windmesh.planning.totals import RecentTotals

Serve = Callable[[Model, RecentTotals, OutlookRequest, float, float, int], OutlookReport]


@dataclass(frozen=True)
class NodeNotes:
    """What a node says of itself with each outlook.

    reach_seconds: the cluster file's `outlook`.
    latest: the last period with an actual, and what the node had stated for it.
    edition: of the way in which it makes its figures.
    warnings: on the track record. problems: with the files that hold it and the audit trail.
    """

    name: str
    software: str
    reach_seconds: float
    track_record: tuple[LeadScore, ...] = ()
    warnings: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    edition: int = EDITION
    latest: PastPeriod | None = None


@dataclass(frozen=True)
class OwnSystem:
    """The member file's [system], with the warnings from reading it."""

    rest: RestOfSystem | None = None
    warnings: tuple[str, ...] = ()


class OutlookBasis(NamedTuple):
    """The four parts that the audit trail stores for each outlook."""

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
        report = serve(self.model, self.totals, request, reach, minute, notes.edition)
        if request.at is None and report.run_out:
            report = replace(report, blocks=(), scenarios=None)  # whatever day was asked for
        elif report.run_out or notes.edition == 0:
            report = for_delivery(report, reach)  # looking back, past blocks are what there was
        else:
            report = for_delivery(without_past_blocks(report), reach)
        exceeded = tuple(map(str, exceeded_reserve(notes.latest)))
        first = (*exceeded, *system.warnings, *notes.warnings)
        kinds = {
            Code.RESERVE_EXCEEDED: exceeded,
            Code.IMBALANCE: system.warnings,
            Code.RAN_OUT_OFTEN: notes.warnings,
            Code.STORE: notes.problems,
        }
        return replace(
            report,
            served_by=notes.name,
            served_at=moment,
            track_record=notes.track_record,
            latest=notes.latest,
            warnings=(*first, *report.warnings, *notes.problems),
            warning_codes=(*report.warning_codes, *(code.value for code in kinds if kinds[code])),
        )
