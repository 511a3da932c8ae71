"""The warnings on a served outlook, each with its code."""

from collections.abc import Sequence

from windmesh.base.troubles import Code, Trouble
from windmesh.model.fitted import Model
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.history import PastPeriod, exceeded_reserve
from windmesh.planning.report import OutlookRequest
from windmesh.planning.served import served_outlook, served_troubles
from windmesh.planning.totals import RecentTotals
from windmesh.planning.track_record import record_warnings


def outlook_warnings(
    model: Model,
    totals: RecentTotals,
    track_record: Sequence[LeadScore],
    reach_seconds: float,
    now: float,
    latest: PastPeriod | None = None,
) -> tuple[Trouble, ...]:
    """It computes for tens of milliseconds. The model's own remarks are only pointed to."""
    report = served_outlook(model, totals, OutlookRequest(), reach_seconds, now)
    ran_out = record_warnings(track_record, totals.step_seconds)
    return (
        *exceeded_reserve(latest),
        *served_troubles(report, totals, now),
        *(Trouble(Code.RAN_OUT_OFTEN.value, warning) for warning in ran_out),
        *([Trouble.of(Code.MODEL)] if Code.MODEL in report.warning_codes else []),
    )
