"""Which sets of farms a period may be summed over. The root plans by them, and each farm checks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.cluster.fleet import MIN_FARMS, Cluster

LEAST_CAPACITY = 0.6  # of the fleet, in the sum of an incomplete period


@dataclass(frozen=True)
class Rules:
    """As they stand at the time `clock`, for a fit that leaves out the farms `without`."""

    cluster: Cluster
    clock: float
    without: Collection[str] = ()

    def has_ended(self, times: Integers) -> Flags:
        """Only then can a period have an actual."""
        return times + self.cluster.step_seconds <= self.clock

    def in_outlook(self, times: Integers, share: float = 1.0) -> Flags:
        """Whether a period is within this share of `outlook` of the clock, ahead or behind."""
        if not (reach := self.cluster.outlook_seconds):
            return np.zeros(len(times), bool)
        return (times >= self.clock - reach) & (times <= self.clock + share * reach)

    def has_settled(self, times: Integers) -> Flags:
        if not (age := self.cluster.settle_seconds):
            return np.zeros(len(times), bool)
        return times + self.cluster.step_seconds + age <= self.clock

    def is_pressing(self, times: Integers) -> Flags:
        """Whether a forecast is needed too soon to wait for every farm."""
        is_near = self.in_outlook(times, 0.5) & ~self.has_ended(times)
        return is_near & bool(self.cluster.settle_seconds)

    def wanted(self, times: Integers) -> Flags:
        """(n, farms) the set that makes each period complete."""
        left_out = np.array([farm in self.without for farm in self.cluster.farms])
        wanted: Flags = (self.cluster.capacities_at(times) > 0) & ~left_out
        return wanted

    def permit(self, times: Integers, sets: Flags, ripe: Flags) -> Flags:
        """Whether each period may be summed over its set. Only a `ripe` one may be incomplete.

        Two majorities share a farm, and it gives a period to one set. So the two sides of a
        partition can't both sum one period.
        """
        wanted, sizes = self.wanted(times), sets.sum(axis=1)
        lacking = wanted & ~sets
        permitted: Flags = (sizes >= MIN_FARMS) & ~(sets & ~wanted).any(axis=1)
        if not lacking.any():
            return permitted
        rows = np.flatnonzero(lacking.any(axis=1))
        capacities = self.cluster.capacities_at(times[rows])
        permitted[rows] &= (
            ripe[rows]
            & ~lacking[rows][:, self.cluster.required].any(axis=1)
            & (2 * sizes[rows] > (capacities > 0).sum(axis=1))
            & ((capacities * sets[rows]).sum(axis=1) >= LEAST_CAPACITY * capacities.sum(axis=1))
        )
        return permitted
