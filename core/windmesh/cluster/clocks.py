"""Whose clock is wrong. A clock's `lead` is how many seconds it is ahead of another."""

from collections.abc import Sequence
from statistics import median

from windmesh.base.durations import DAY, HOUR

TOLERANCE_SECONDS = 300.0


def own_lead(leads: Sequence[float]) -> float | None:
    """Our clock's lead, from the leads of other clocks over ours. None if they are too few.

    It is 0 unless most of them are beyond the tolerance on one side, so one wrong clock among the
    others is never taken for ours.
    """
    if len(leads) < 2:
        return None
    for side in (1, -1):
        beyond = [lead for lead in leads if side * lead > TOLERANCE_SECONDS]
        if len(beyond) > len(leads) / 2:
            return -median(beyond)
    return 0.0


def describe_lead(seconds: float) -> str:
    """Such as "2 days behind" or "7 minutes ahead of"."""
    size = abs(seconds)
    units = (("days", DAY), ("hours", HOUR), ("minutes", 60))
    name, unit = next((entry for entry in units if size >= 1.5 * entry[1]), ("seconds", 1))
    return f"{size / unit:,.0f} {name} {'ahead of' if seconds > 0 else 'behind'}"
