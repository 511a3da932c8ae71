"""What a farm holds back, in words for its owner. They give times, so they stay at the farm."""

from windmesh.data.series import iso_time
from windmesh.readings.health.assessment import Assessment
from windmesh.readings.health.faults import FaultSpan

_MOST_SPANS = 20


def remedy(hold: FaultSpan, folder: object) -> str:
    if not hold.fault.can_be_real:
        return hold.fault.remedy
    return f"{hold.fault.remedy} If they are real, run `windmesh confirm {folder}`."


def doubt_text(doubt: FaultSpan) -> str:
    return f"{doubt.periods.describe()} used, but doubtful: {doubt.fault.cause}"


def doubt_warnings(assessment: Assessment) -> tuple[str, ...]:
    return tuple(f"{doubt_text(doubt)}. {doubt.fault.remedy}" for doubt in assessment.doubts)


def health_lines(assessment: Assessment) -> list[str]:
    lines = []
    for hold in assessment.holds:
        spans = hold.periods.edges.reshape(-1, 2)
        lines.append(f"Held back: {hold.fault.cause}. {hold.fault.remedy}")
        lines += [f"  {iso_time(start)} to {iso_time(end)}" for start, end in spans[:_MOST_SPANS]]
        if len(spans) > _MOST_SPANS:
            lines.append(f"  ... and {len(spans) - _MOST_SPANS:,} more")
    if assessment.waiting:
        lines.append(f"Forecasts that wait for their actuals: {assessment.waiting.describe()}")
    return lines


def health_json(assessment: Assessment) -> list[dict[str, str]]:
    return [
        {"fault": hold.fault, "from": iso_time(start), "to": iso_time(end)}
        for hold in assessment.holds
        for start, end in hold.periods.edges.reshape(-1, 2)
    ]
