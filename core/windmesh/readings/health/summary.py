"""What a farm tells other members of its data's health.

Zeros, a frozen value and curtailment are readings in themselves. So a farm that keeps such periods
back says just what it would say if its files lacked them. Its owner has `doctor` and `check`.
"""

from dataclasses import dataclass

from windmesh.data.periods import Periods
from windmesh.readings.health.assessment import Assessment
from windmesh.readings.health.faults import Fault


@dataclass(frozen=True)
class HeldBack:
    """fault: a value of Fault, or one that a later version knows."""

    fault: str
    periods: int

    def __str__(self) -> str:
        cause = Fault(self.fault).cause if self.fault in list(Fault) else self.fault
        return f"{count_periods(self.periods)} held back: {cause}"


@dataclass(frozen=True)
class DataHealth:
    """data_until: the end of the latest period that the farm has offered.

    held_back: only faults of the unit or the clock.
    waiting: 0, except from earlier releases.
    left_out: the number of periods with a spike of many times the capacity.
    """

    data_until: int | None
    held_back: tuple[HeldBack, ...] = ()
    waiting: int = 0
    left_out: int = 0

    @classmethod
    def of(cls, assessment: Assessment) -> "DataHealth":
        def count(periods: Periods) -> int:
            return periods.seconds // assessment.series.step_seconds

        told = (hold for hold in assessment.holds if hold.fault.is_public)
        held = tuple(HeldBack(str(hold.fault), count(hold.periods)) for hold in told)
        return cls(assessment.told_until, held, left_out=count(assessment.spikes))

    @property
    def problem(self) -> str:
        """Empty unless the owner has something to do that others may hear of."""
        if not self.held_back:
            return ""
        held = "; ".join(map(str, self.held_back))
        return f"{held}. Its owner can see which with `windmesh confirm`, and mend or confirm them."


def count_periods(count: int) -> str:
    return f"{count:,} period{'s' * (count != 1)}"
