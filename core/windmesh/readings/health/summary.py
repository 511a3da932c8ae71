"""What a farm tells other members of its data's health: counts, and no time of any fault."""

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
    """data_until: the end of the last usable period. The rest count periods, as in Assessment."""

    data_until: int | None
    held_back: tuple[HeldBack, ...] = ()
    waiting: int = 0
    left_out: int = 0

    @classmethod
    def of(cls, assessment: Assessment) -> "DataHealth":
        def count(periods: Periods) -> int:
            return periods.seconds // assessment.series.step_seconds

        held = tuple(HeldBack(str(hold.fault), count(hold.periods)) for hold in assessment.holds)
        waiting, left_out = count(assessment.waiting), count(assessment.left_out)
        return cls(assessment.data_until, held, waiting, left_out)

    @property
    def problem(self) -> str:
        """Empty unless the owner has something to do."""
        if not self.held_back:
            return ""
        held = "; ".join(map(str, self.held_back))
        return f"{held}. Its owner can see which with `windmesh confirm`, and mend or confirm them."


def count_periods(count: int) -> str:
    return f"{count:,} period{'s' * (count != 1)}"
