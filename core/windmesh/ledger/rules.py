"""Which sets of farms a period may be summed over. The root plans by them, and each farm checks."""

import math
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.cluster.balance import is_enough
from windmesh.cluster.fleet import MIN_FARMS, Cluster
from windmesh.data.periods import Periods


@dataclass(frozen=True)
class Rules:
    """As they stand at the time `clock`, for a fit that leaves out the farms `without`."""

    cluster: Cluster
    clock: float
    without: tuple[str, ...] = ()

    def has_ended(self, times: Integers) -> Flags:
        """Only then can a period have an actual."""
        return times + self.cluster.step_seconds <= self.clock

    def in_outlook(self, times: Integers) -> Flags:
        """Whether a period is within `outlook` of the clock, ahead or behind."""
        if not (reach := self.cluster.outlook_seconds):
            return np.zeros(len(times), bool)
        return (times >= self.clock - reach) & (times <= self.clock + reach)

    @property
    def settled(self) -> Periods:
        """The periods that have waited `settle_after` for the farms that lack them."""
        return self.ended(self.cluster.settle_seconds)

    @property
    def overdue(self) -> Periods:
        """Those whose `deadline` has passed. It counts only where the forecast went ahead."""
        return self.ended(self.cluster.deadline_seconds)

    @property
    def urgent(self) -> Periods:
        """Those whose first forecast is needed too soon to wait for every farm."""
        cluster, step = self.cluster, self.cluster.step_seconds
        if not (cluster.settle_seconds and cluster.outlook_seconds):
            return Periods()
        last = math.floor(self.clock + cluster.outlook_seconds / 2) // step * step
        return Periods.between(math.floor(self.clock) // step * step, last + step)

    def ended(self, seconds_ago: float | None) -> Periods:
        if seconds_ago is None:
            return Periods()
        step = self.cluster.step_seconds
        return Periods.between(None, math.floor(self.clock - seconds_ago) // step * step)

    def permit(self, times: Integers, sets: Flags, is_due: Flags) -> Flags:
        """Privacy rule 3: whether each period may be summed over its (n, farms) set.

        A farm in service may be missing only if the period `is_due`, or has ended and the fit
        leaves that farm out. Two majorities share a farm, and it gives a period to one set, so the
        two sides of a partition can't both sum one period.
        """
        capacities = self.cluster.capacities_at(times)
        permitted = self.permitted_before(times, sets)
        lacking = (capacities > 0) & ~sets
        if len(rows := np.flatnonzero(lacking.any(axis=1) & permitted)):
            unasked = lacking[rows] & ~np.isin(self.cluster.farms, self.without)
            may_lack = is_due[rows] | (self.has_ended(times[rows]) & ~unasked.any(axis=1))
            permitted[rows] = may_lack & is_enough(capacities[rows], capacities[rows] * sets[rows])
        return permitted

    def permitted_before(self, times: Integers, sets: Flags) -> Flags:
        """What windmesh 0.2 asked of a set. A sum that it began must still be able to finish."""
        in_service = self.cluster.capacities_at(times) > 0
        is_wrong = (sets & ~in_service) | (~sets & in_service & self.cluster.required)
        permitted: Flags = (sets.sum(axis=1) >= MIN_FARMS) & ~is_wrong.any(axis=1)
        return permitted


def has_enough_news(cluster: Cluster, times: Integers, sets: Flags, news: Flags) -> Flags:
    """Whether the farms with a new run, of each period's (n, farms) set, justify a round.

    Otherwise the difference of two rounds would be the revision of one or two farms.
    """
    set_mw = cluster.capacities_at(times) * sets
    enough: Flags = (news == sets).all(axis=1) | is_enough(set_mw, set_mw * news)
    return enough & ~(news & ~sets).any(axis=1)
