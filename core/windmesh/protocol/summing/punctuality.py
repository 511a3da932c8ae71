"""Whether a farm often misses the deadline. The smallest set would then become the normal one."""

from statistics import median

from windmesh.base.durations import DAY, format_duration
from windmesh.base.troubles import Code, Trouble
from windmesh.data.periods import Periods
from windmesh.ledger.rules import Rules

OFTEN, FEWEST_MISSES = 0.25, 3  # of the last 24 deliveries in three days


class Punctuality:
    """It times each delivery by the newest period in it, so one outage counts once."""

    def __init__(self) -> None:
        self._until: int | None = None
        self._delays: dict[float, float] = {}  # by the time of the delivery

    def note(self, measured: Periods, rules: Rules) -> Trouble | None:
        """`measured`: the periods for which the farm has an actual now."""
        if not (deadline := rules.cluster.deadline_seconds):
            return None
        if measured and measured.end != self._until:
            if self._until is not None and measured.end > self._until:
                # A farm that exports many periods at a time is late with the first of them.
                first = (measured & Periods.between(self._until, None)).start
                self._delays[rules.clock] = rules.clock - first - rules.cluster.step_seconds
            self._until = measured.end
        self._delays = {at: s for at, s in self._delays.items() if at > rules.clock - 3 * DAY}
        delays = list(self._delays.values())[-24:]
        missed = sum(delay > deadline for delay in delays)
        if missed < max(FEWEST_MISSES, OFTEN * len(delays)):
            return None
        usual = median(delay for delay in delays if delay > deadline)
        return Trouble.of(
            Code.OFTEN_LATE,
            deadline=format_duration(deadline),
            missed=missed,
            count=len(delays),
            delay=format_duration(round(usual / 60) * 60 if usual >= 90 else round(usual)),
        )
