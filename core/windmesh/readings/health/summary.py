"""What a farm tells other members of its data's health.

Zeros, a frozen value and curtailment are readings in themselves. So a farm that keeps such periods
back says just what it would say if its files lacked them. Its owner has `doctor` and `check`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from windmesh.data.periods import Periods
from windmesh.readings.health.faults import Fault

if TYPE_CHECKING:
    from windmesh.readings.health.assessment import Assessment


@dataclass(frozen=True)
class HeldBack:
    """How many periods one fault keeps back. It is a Fault, or one that a later version knows."""

    fault: str
    periods: int

    def __str__(self) -> str:
        cause = Fault(self.fault).cause if self.fault in list(Fault) else self.fault
        return f"{count_periods(self.periods)} held back: {cause}"


@dataclass(frozen=True)
class DataHealth:
    """The part of an assessment that other members may hear.

    data_until: the end of the latest period that the farm has offered.
    held_back: only faults of the unit or the clock.
    left_out: the number of periods with a spike of many times the capacity.
    finest_step_seconds: the shortest step that its files could serve, if that is shorter than the
    cluster's, and else 0.
    """

    data_until: int | None
    held_back: tuple[HeldBack, ...] = ()
    left_out: int = 0
    finest_step_seconds: int = 0

    @classmethod
    def of(cls, assessment: "Assessment") -> "DataHealth":
        def count(periods: Periods) -> int:
            return periods.seconds // assessment.series.step_seconds

        told = (hold for hold in assessment.holds if hold.fault.is_public)
        held = tuple(HeldBack(str(hold.fault), count(hold.periods)) for hold in told)
        finest = assessment.finest_step_seconds
        is_finer = finest < assessment.series.step_seconds
        return cls(assessment.told_until, held, count(assessment.spikes), finest if is_finer else 0)

    @property
    def problem(self) -> str:
        """Empty unless the owner has something to do that others may hear of."""
        if not self.held_back:
            return ""
        held = "; ".join(map(str, self.held_back))
        return f"{held}. Its owner can see which with `windmesh confirm`, and mend or confirm them."


def count_periods(count: int) -> str:
    return "1 period" if count == 1 else f"{count:,} periods"
