"""What the root reads from a survey: who can contribute, and what to sum over which sets."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import and_, or_
from statistics import median_low

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.ledger.entries import Book, Entries
from windmesh.protocol.ledger.offer import Availability
from windmesh.protocol.ledger.rules import Rules
from windmesh.protocol.waves import Inventory

MAX_PERIODS = 4_000_000  # in one sum: 450 years of hours, and a few hundred MB at the root
# A forecast that is needed soon still waits this many times `patience` for a farm that is starting.
RESTART_PATIENCE = 4


class Coverage:
    """The farms that the fit is for are `fleet`. Those of them that give nothing are in `down`,
    or in `problems` with the reason.

    forecasts, errors: by contributing farm, what it has.
    skewed_seconds: the farms whose clocks are wrong, and for how long they are known to have been.
    """

    def __init__(self, inventory: Inventory, request: FitRequest, cluster: Cluster) -> None:
        self._inventory = inventory
        self.request = request
        self.cluster = cluster
        self.reports = {report.name: report for report in inventory.farms}
        self.clock = median_low(report.clock for report in inventory.farms)
        self.fleet = cluster.fleet_at(self.clock, request.without)
        self.rules = Rules(cluster, self.clock, request.without)
        self._faults = {name: why for name in self.reports if (why := self._fault(name))}
        self.skewed_seconds = {f: 0.0 for f in self._faults if not self.reports[f].problem}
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

    @property
    def revision(self) -> int:
        """The latest that any farm has released under."""
        return max(report.revision for report in self.reports.values())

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
        times, places = offered.times(step), {farm: i for i, farm in enumerate(cluster.farms)}
        fresh = np.zeros((len(times), len(places)), bool)
        for farm, offer in offers.items():
            fresh[:, places[farm]] = offer.fresh.holds(times)
        ripe = self._ripe(times, is_forecast)
        in_ledger, rows = summed.find(times)
        sets = fresh & ~in_ledger[:, None]
        chosen = self.rules.permit(times, sets, ripe)
        if any(len(offer.bound) for offer in offers.values()):
            tied = self._honour(offers, times, fresh, ripe, in_ledger)
            sets[tied.any(axis=1)] = tied[tied.any(axis=1)]
            chosen |= tied.any(axis=1)
        capacity = (cluster.capacities_at(times) * sets).sum(axis=1)
        capacity[in_ledger] = summed.capacity_mw[rows]  # a correction does not rescale the past
        chosen &= capacity > 0
        return Entries.of(step, times[chosen], cluster.farms, sets[chosen], 0, capacity[chosen])

    def _honour(
        self,
        offers: Mapping[str, Availability],
        times: Integers,
        fresh: Flags,
        ripe: Flags,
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
        tied, tried = np.zeros_like(fresh), np.zeros(len(times), np.int64)
        for bound, rows in claims:
            untried = (bound.set_checks() != tried[rows]) & ~tied[rows].any(axis=1)
            bound, rows = bound[untried], rows[untried]
            sets, tried[rows] = bound.sets(farms), bound.set_checks()
            may_join = fresh[rows] & self.rules.permit(times[rows], sets, ripe[rows])[:, None]
            able = (bound_to[rows] == tried[rows, None]) | can_repeat[rows] | may_join
            whole = (sets & able).sum(axis=1) == bound.sizes()
            tied[rows[whole]] = sets[whole]
        return tied

    def _ripe(self, times: Integers, is_forecast: bool) -> Flags:
        """Whether each period has waited long enough for the farms that lack it."""
        cluster, (slow, fast) = self.cluster, self._bounds
        if not (settle := cluster.settle_seconds):
            return np.zeros(len(times), bool)
        absent = np.array([self._absent_seconds(farm) for farm in cluster.farms])
        shortest = np.where(self.rules.wanted(times), absent, math.inf).min(axis=1)
        ripe: Flags = slow.has_settled(times) & (shortest >= settle)
        if is_forecast:
            grace = min(settle, RESTART_PATIENCE * cluster.patience_seconds)
            ripe |= slow.is_pressing(times) & fast.is_pressing(times) & (shortest >= grace)
        return ripe

    def _absent_seconds(self, farm: str) -> float:
        """How long a farm has surely given nothing. Infinite if it takes part."""
        if report := self.reports.get(farm):
            if report.problem:
                return report.problem_seconds
            return self.skewed_seconds.get(farm, math.inf)
        # A farm with no live neighbour has been out of reach since the last way to it was lost.
        lost = [link for r in self.reports.values() for link in r.lost_links]
        lost = [link for link in lost if link.peer == farm] or [
            link
            for link in lost
            if link.peer in self.cluster.farms and link.peer not in self.reports
        ]
        # A neighbour that has restarted since knows only that it is at least that long.
        seen = [link.seconds for link in lost if link.witnessed]
        return min(seen) if seen else max((link.seconds for link in lost), default=0.0)

    def _fault(self, farm: str) -> str:
        report = self.reports[farm]
        skew = report.clock - self.clock
        if report.problem or abs(skew) <= TOLERANCE_SECONDS:
            return report.problem
        return f"its clock is {describe_lead(skew)} the others'"


def held(offer: Availability) -> Periods:
    """The periods that a farm has and wants summed."""
    return offer.fresh | offer.bound.periods if len(offer.bound) else offer.fresh
