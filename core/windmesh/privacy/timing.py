"""When a period may be summed, and when that may be done without a farm."""

import math
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods


def hour_seconds(cluster: Cluster) -> int:
    """The length of the stretch that a farm treats as one, which is usually the clock hour.

    Forecasts are often hourly, and merely repeated for each quarter. If one farm changed runs or
    left inside an hour, two quarters' totals would differ by that farm alone. Only a rehearsal
    goes period by period.
    """
    return cluster.step_seconds if cluster.is_rehearsal else max(cluster.step_seconds, HOUR)


def hours_of(cluster: Cluster, times: Integers) -> Integers:
    """The start of the hour that each time lies in."""
    return times - times % hour_seconds(cluster)


def next_hour(cluster: Cluster, time: float) -> int:
    """The first start of an hour that is not before this time."""
    return math.ceil(time / hour_seconds(cluster)) * hour_seconds(cluster)


def throughout_hour(hours: Integers, flags: Flags) -> Flags:
    """For each period, whether the flag is set for all the periods of its hour."""
    return ~np.isin(hours, hours[~flags])


@dataclass(frozen=True)
class Timing:
    """The cluster file's waits, as they stand at the time `clock`.

    without: the farms that the operator has said not to wait for.
    """

    cluster: Cluster
    clock: float
    without: tuple[str, ...] = ()

    def has_ended(self, times: Integers) -> Flags:
        """Whether each period is over. Only then can it have an actual."""
        return times + self.cluster.step_seconds <= self.clock

    def in_outlook(self, times: Integers) -> Flags:
        """Whether a period's hour is within `outlook` of the clock, ahead or behind."""
        if not (reach := self.cluster.outlook_seconds):
            return np.zeros(len(times), bool)
        return (times >= self.clock - reach) & (hours_of(self.cluster, times) <= self.clock + reach)

    @property
    def settled(self) -> Periods:
        """The periods that have waited `settle_after` for the farms that lack them."""
        return self.ended(self.cluster.settle_seconds)

    @property
    def overdue(self) -> Periods:
        """The periods whose `deadline` has passed. It counts only where the forecast went ahead."""
        return self.ended(self.cluster.deadline_seconds)

    @property
    def long_overdue(self) -> Periods:
        """The periods that have also waited for a farm whose exports always miss the deadline."""
        return self.ended(longest_deadline(self.cluster))

    @property
    def urgent(self) -> Periods:
        """The periods whose first forecast is needed too soon to wait for every farm."""
        cluster, step = self.cluster, self.cluster.step_seconds
        if not (cluster.settle_seconds and cluster.outlook_seconds):
            return Periods()
        end = next_hour(cluster, math.floor(self.clock + cluster.outlook_seconds / 2) + 1)
        return Periods.between(math.floor(self.clock) // step * step, end)

    def ended(self, seconds_ago: float | None) -> Periods:
        """The periods that ended at least this long ago. With None, no period."""
        if seconds_ago is None:
            return Periods()
        step = self.cluster.step_seconds
        return Periods.between(None, math.floor(self.clock - seconds_ago) // step * step)


def longest_deadline(cluster: Cluster) -> float | None:
    """How long after a period's end a sum waits for a farm that is always that late."""
    return cluster.deadline_seconds and cluster.deadline_seconds + cluster.step_seconds / 2
