"""What the root reads from a survey: who can contribute, and what to sum over which sets."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from operator import and_, or_
from statistics import median_low

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries
from windmesh.ledger.offer import Availability
from windmesh.ledger.rules import Rules
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.waves import Inventory, LostLink

MAX_PERIODS = 4_000_000  # in one sum: 450 years of hours, and a few hundred MB at the root
# A forecast that is needed soon still waits this many times `patience` for a farm that is starting.
RESTART_PATIENCE = 4


def absence_limits(cluster: Cluster) -> list[float]:
    """How long a farm must have been away, for each change that its absence makes to a plan."""
    limits = [cluster.patience_seconds] if cluster.deadline_seconds else []
    if settle := cluster.settle_seconds:
        limits += [settle, min(settle, RESTART_PATIENCE * cluster.patience_seconds)]
    return limits


class Coverage:
    """The farms that the sum is for are `fleet`. Those of them that give nothing are in `down`,
    or in `problems` with the reason.

    forecasts, errors: by contributing farm, what it has.
    has_more_rounds: the sum stopped short of the end of the farms' archives.
    """

    def __init__(self, inventory: Inventory, request: FitRequest, cluster: Cluster) -> None:
        self.request = request
        self.cluster = cluster
        self.reports = {report.name: report for report in inventory.farms}
        self.clock = median_low(report.clock for report in inventory.farms)
        self.fleet = cluster.fleet_at(self.clock, request.without)
        self.rules = Rules(cluster, self.clock, request.without)
        self._faults = {name: why for name in self.reports if (why := self._fault(name))}
        self.down = [farm for farm in self.fleet.farms if farm not in self.reports]
        self.problems = {f: self._faults[f] for f in self.fleet.farms if f in self._faults}
        self.complete = not self.down and not self.problems
        able = [
            report
            for name, report in sorted(self.reports.items())
            if name not in self._faults and name not in request.without
        ]
        self.forecasts = {report.name: report.forecast for report in able if report.forecast}
        self.errors = {report.name: report.error for report in able if report.error}
        # Each farm applies the rules by its own clock, so a plan must pass by all of them.
        clocks = [report.clock for report in able] or [self.clock]
        self._bounds = [replace(self.rules, clock=clock) for clock in (min(clocks), max(clocks))]
        self.slowest_clock = min(clocks)
        self.has_more_rounds = False

    @property
    def revision(self) -> int:
        """The latest that any farm has released under."""
        return max(report.revision for report in self.reports.values())

    @property
    def last_round(self) -> int:
        """The latest that any farm has released to."""
        return max(report.last_round for report in self.reports.values())

    def ties(self) -> Periods | None:
        """For a farm that is catching up: the periods of all sums that broke off.

        None unless so many have answered that each set has another farm among them.
        """
        behind = {name for name, report in self.reports.items() if report.is_behind}
        unheard = set(self.fleet.farms) - behind - self.errors.keys()
        if not behind or len(unheard) >= len(self.fleet.farms) // 2:
            return None
        offers = (*self.forecasts.values(), *self.errors.values())
        return reduce(or_, (offer.bound.periods for offer in offers), Periods())

    @property
    def offered(self) -> Periods:
        """The periods whose actual some farm has and wants summed."""
        return reduce(or_, map(held, self.errors.values()), Periods())

    def shared(self, bound: bool = True) -> Periods:
        """Those that every contributing farm of the fleet has, with or without the bound ones."""
        each = [
            held(a) if bound else a.fresh for f, a in self.errors.items() if f in self.fleet.farms
        ]
        return reduce(and_, each) if each else Periods()

    def window(self, available: Periods) -> Periods:
        """The span that the request asks for. Relative ones are measured on `available`."""
        request, rolling = self.request, self.cluster.window_seconds
        window = Periods.between(request.start, request.end)
        if not (available := available & window):
            return window
        if request.days is not None:
            return window & Periods.between(None, available.start + request.days * DAY)
        if rolling is not None and request.start is None and request.end is None:
            return Periods.between(available.end - rolling, None)
        return window

    def plan(self, ledger: Book, span: Periods) -> Book:
        """The periods in `span` to sum now, each with its set and that set's capacity."""
        return Book(
            self._plan(self.forecasts, ledger.forecast, span, is_forecast=True),
            self._plan(self.errors, ledger.error, span, is_forecast=False),
        )

    def _plan(
        self, offers: Mapping[str, Availability], summed: Entries, span: Periods, is_forecast: bool
    ) -> Entries:
        cluster, step = self.cluster, self.cluster.step_seconds
        offered = reduce(or_, map(held, offers.values()), Periods()) & span
        if offered.seconds // step > MAX_PERIODS:
            raise InputError(
                f"a sum takes at most {MAX_PERIODS:,} periods. Narrow it with --from and --to."
            )
        if not len(times := offered.times(step)):
            return Entries.empty(step)
        fresh, prompt = np.zeros((2, len(times), len(cluster.farms)), bool)
        for place, offer in enumerate(map(offers.get, cluster.farms)):
            if offer:
                fresh[:, place] = offer.fresh.holds(times)
            if offer and offer.prompt:
                prompt[:, place] = offer.prompt.holds(times)
        is_due = self._has_waited(times, is_forecast)
        if not is_forecast and cluster.deadline_seconds:
            is_due |= self._is_overdue(times) & (fresh == prompt).all(axis=1)
        in_ledger, rows = summed.find(times)
        sets = fresh & ~in_ledger[:, None]
        chosen = self._bounds[0].permit(times, sets, is_due)
        if any(len(offer.bound) for offer in offers.values()):
            tied = self._honour(offers, times, fresh, is_due, in_ledger)
            sets[tied.any(axis=1)] = tied[tied.any(axis=1)]
            chosen |= tied.any(axis=1)
        capacities = cluster.capacities_at(times)
        # A sum that broke off keeps its set, even a farm whose service has been cut short since.
        for row, place in np.argwhere(sets & (capacities == 0)).tolist():
            capacities[row, place] = cluster.sites[place].rating_at(times[row])
        capacity, missing = ((capacities * part).sum(axis=1) for part in (sets, ~sets))
        issued = np.full(len(times), int(self.clock))
        # A correction changes a total, and nothing else about it.
        capacity[in_ledger], missing[in_ledger] = summed.capacity_mw[rows], summed.missing_mw[rows]
        issued[in_ledger] = summed.issued[rows]
        plan = Entries.of(step, times, cluster.farms, sets, 0, capacity, 0, missing, issued)
        return plan[chosen & (capacity > 0)]

    def _honour(
        self,
        offers: Mapping[str, Availability],
        times: Integers,
        fresh: Flags,
        is_due: Flags,
        in_ledger: Flags,
    ) -> Flags:
        """(n, farms) for each period, a set that a farm is bound to, if all of it can give."""
        farms, index = self.cluster.farms, Entries.of(self.cluster.step_seconds, times)
        claims, bound_to = [], np.zeros(fresh.shape, np.int64)
        can_repeat = np.zeros_like(fresh)
        for farm, offer in offers.items():
            found, rows = index.find(offer.bound.times)
            claims.append((offer.bound[found], rows))
            bound_to[rows, farms.index(farm)] = offer.bound[found].set_checks()
            can_repeat[:, farms.index(farm)] = in_ledger & ~offer.locked.touches(
                times, index.step_seconds
            )
        reports = map(self.reports.get, farms)
        inherited_until = np.array([report.inherited_until if report else 0 for report in reports])
        tied, tried = np.zeros_like(fresh), np.zeros(len(times), np.int64)
        for bound, rows in claims:
            untried = (bound.set_checks() != tried[rows]) & ~tied[rows].any(axis=1)
            bound, rows = bound[untried], rows[untried]
            sets, tried[rows] = bound.sets(farms), bound.set_checks()
            permitted = self._bounds[0].permit(times[rows], sets, is_due[rows])[:, None]
            is_inherited = times[rows, None] < inherited_until
            is_inherited &= self.rules.permitted_before(times[rows], sets)[:, None]
            may_join = fresh[rows] & (permitted | is_inherited)
            able = (bound_to[rows] == tried[rows, None]) | can_repeat[rows] | may_join
            whole = (sets & able).sum(axis=1) == bound.sizes()
            tied[rows[whole]] = sets[whole]
        return tied

    def _has_waited(self, times: Integers, is_forecast: bool) -> Flags:
        """Whether `settle_after` lets each period go without the farms that lack it."""
        cluster, (slow, fast) = self.cluster, self._bounds
        if not (settle := cluster.settle_seconds):
            return np.zeros(len(times), bool)
        shortest = self._shortest_absence(times, self._absent_seconds)
        has_waited: Flags = slow.settled.holds(times) & (shortest >= settle)
        if is_forecast:
            grace = min(settle, RESTART_PATIENCE * cluster.patience_seconds)
            has_waited |= (slow.urgent & fast.urgent).holds(times) & (shortest >= grace)
        return has_waited

    def _is_overdue(self, times: Integers) -> Flags:
        """After a restart of the whole cluster, the slower hosts first get `patience`."""

        def unseen_seconds(farm: str) -> float:
            links = [] if farm in self.reports else self._lost_links(farm)
            is_unseen = links and not any(link.witnessed for link in links)
            return max(link.seconds for link in links) if is_unseen else math.inf

        has_waited = self._shortest_absence(times, unseen_seconds) >= self.cluster.patience_seconds
        is_overdue: Flags = self._bounds[0].overdue.holds(times) & has_waited
        return is_overdue

    def _shortest_absence(self, times: Integers, seconds_of: Callable[[str], float]) -> Floats:
        """Among the farms that each period should have."""
        without = self.request.without
        seconds = [math.inf if f in without else seconds_of(f) for f in self.cluster.farms]
        shortest: Floats = np.where(self.cluster.capacities_at(times), seconds, math.inf).min(
            axis=1
        )
        return shortest

    def _absent_seconds(self, farm: str) -> float:
        """How long a farm has surely given nothing. Infinite if it takes part."""
        if report := self.reports.get(farm):
            if report.problem:
                return report.problem_seconds
            return 0.0 if farm in self._faults else math.inf
        # A neighbour that has restarted since knows only that it is at least that long.
        lost = self._lost_links(farm)
        seen = [link.seconds for link in lost if link.witnessed]
        return min(seen) if seen else max((link.seconds for link in lost), default=0.0)

    def _lost_links(self, farm: str) -> list[LostLink]:
        """A farm with no live neighbour has been out of reach since the last way to it was lost."""
        lost = [link for report in self.reports.values() for link in report.lost_links]
        direct = [link for link in lost if link.peer == farm]
        return direct or [link for link in lost if link.peer not in self.reports]

    def _fault(self, farm: str) -> str:
        report = self.reports[farm]
        skew = report.clock - self.clock
        if report.problem or abs(skew) <= TOLERANCE_SECONDS:
            return report.problem
        return f"its clock is {describe_lead(skew)} the others'"


def held(offer: Availability) -> Periods:
    """The periods that a farm has and wants summed."""
    return offer.fresh | offer.bound.periods if len(offer.bound) else offer.fresh
