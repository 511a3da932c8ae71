"""How long after their periods a farm's actuals usually come."""

from statistics import median

from windmesh.base.durations import DAY, format_duration
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.privacy.timing import Timing, longest_deadline

OFTEN, FEWEST_MISSES = 0.25, 3  # of the last 24 deliveries in three days
_HABIT, _FEWEST_FOR_A_HABIT = 5, 2  # deliveries


class Punctuality:
    """A farm's recent deliveries of actuals. Each has one delay, so an outage counts once."""

    def __init__(self) -> None:
        self._until: int | None = None
        self._delays: dict[float, float] = {}  # by the time of the delivery

    def note(self, measured: Periods, timing: Timing) -> None:
        """Count a delivery if `measured`, the periods with an actual, now ends later."""
        if measured and measured.end != self._until:
            if self._until is not None and measured.end > self._until:
                # A farm that exports many periods at a time is late with the first of them.
                first = (measured & Periods.between(self._until, None)).start
                self._delays[timing.clock] = timing.clock - first - timing.cluster.step_seconds
            self._until = measured.end
        recent = [item for item in self._delays.items() if item[0] > timing.clock - 3 * DAY]
        self._delays = dict(recent[-24:])

    @property
    def usual_delay_seconds(self) -> float:
        """The median delay of its last few deliveries, or 0 until there have been two."""
        delays = sorted(list(self._delays.values())[-_HABIT:])
        return delays[(len(delays) - 1) // 2] if len(delays) >= _FEWEST_FOR_A_HABIT else 0.0

    def trouble(self, cluster: Cluster) -> Trouble | None:
        """A warning if it is often later than sums wait, which makes totals provisional."""
        deadline, longest = cluster.deadline_seconds, longest_deadline(cluster)
        if not (deadline and longest):
            return None
        wait = longest if self.usual_delay_seconds > deadline else deadline
        misses = [delay for delay in self._delays.values() if delay > wait]
        if len(misses) < max(FEWEST_MISSES, OFTEN * len(self._delays)):
            return None
        usual = median(misses)
        return Trouble.of(
            Code.OFTEN_LATE,
            deadline=format_duration(deadline),
            missed=len(misses),
            count=len(self._delays),
            delay=format_duration(round(usual / 60) * 60 if usual >= 90 else round(usual)),
        )
