"""What the root makes of a survey: who can contribute, what they have, and who has been away."""

import math
from functools import cached_property, reduce
from operator import and_
from statistics import median_low

from windmesh.base.durations import DAY
from windmesh.cluster.balance import dominant
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Entries, Quantity
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.fleets import Fleets, as_most_remember
from windmesh.privacy.offer import Availability
from windmesh.privacy.timing import Timing
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.waves import Inventory, LostLink


class Census:
    """The live farms' answers to one survey.

    clock: the median of their times of day.
    fleet: the farms in service now. Those of them that give nothing are in `down`, or in
        `problems` with the reason.
    awaited: those of `down` that the request has not named in `--without`.
    complete: every farm of the fleet can contribute.
    forecasts, errors: by contributing farm, what it has.
    slowest_clock, fastest_clock: among those farms. Each applies the rules by its own.
    has_more_rounds: the sum stopped short of the end of the farms' archives.
    """

    def __init__(self, inventory: Inventory, request: FitRequest, cluster: Cluster) -> None:
        self.request = request
        self.cluster = cluster
        self.reports = {report.name: report for report in inventory.farms}
        self.clock = median_low(report.clock for report in inventory.farms)
        self.timing = Timing(cluster, self.clock, request.without)
        self.fleet = cluster.fleet_at(self.clock)
        self._faults = {name: why for name in self.reports if (why := self._fault(name))}
        self.down = [farm for farm in self.fleet.farms if farm not in self.reports]
        self.awaited = [farm for farm in self.down if farm not in request.without]
        self.problems = {f: self._faults[f] for f in self.fleet.farms if f in self._faults}
        self.complete = not self.down and not self.problems
        able = [report for name, report in sorted(self.reports.items()) if name not in self._faults]
        self.forecasts = {report.name: report.forecast for report in able if report.forecast}
        self.errors = {report.name: report.error for report in able if report.error}
        clocks = [report.clock for report in able] or [self.clock]
        self.slowest_clock, self.fastest_clock = min(clocks), max(clocks)
        self.has_more_rounds = False

    def offers(self, quantity: Quantity) -> dict[str, Availability]:
        return self.forecasts if quantity is Quantity.FORECAST else self.errors

    @property
    def revision(self) -> int:
        """The latest revision that any farm has released under."""
        return max(report.revision for report in self.reports.values())

    @property
    def last_round(self) -> int:
        """The time of the latest round that any farm has released to."""
        return max(report.last_round for report in self.reports.values())

    @cached_property
    def dominant(self) -> dict[str, str]:
        """The farms that all sums wait for by privacy rule 6, and why."""
        unwilling = {farm for farm, offer in self.errors.items() if not offer.allows_dominant}
        return {f: why for f, why in dominant(self.cluster, self.clock).items() if f in unwilling}

    def fleets(self, ledger: Ledger) -> Fleets:
        """Each period's fleet, with all that the farms remember of earlier ones."""
        former = as_most_remember(report.former for report in self.reports.values())
        unfinished = reduce(Entries.merged, self._unfinished(), Entries.empty(ledger.step_seconds))
        unsummed = unfinished[~ledger.book.forecast.find(unfinished.times)[0]]
        return Fleets(self.cluster, ledger, former, unsummed or None)

    def forgotten(self) -> Periods | None:
        """For the farms that are catching up: what they may have given to sums that broke off.

        None unless so many have answered that each such sum has another farm among them.
        """
        behind = {name for name, report in self.reports.items() if report.is_behind}
        unheard = set(self.fleet.farms) - behind - self.errors.keys()
        if not behind or len(unheard) >= len(self.fleet.farms) // 2:
            return None
        return Periods.union(e[e.includes(f)].periods for e in self._unfinished() for f in behind)

    @cached_property
    def offered(self) -> Periods:
        """The periods whose actual some farm has."""
        return Periods.union(offer.held for offer in self.errors.values())

    @cached_property
    def shared(self) -> Periods:
        """The periods whose actual every contributing farm of the fleet has."""
        each = [offer.held for farm, offer in self.errors.items() if farm in self.fleet.farms]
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

    def absent_seconds(self, farm: str) -> float:
        """How long a farm has surely given nothing. Infinite if it takes part."""
        if report := self.reports.get(farm):
            if report.problem:
                return report.problem_seconds
            return 0.0 if farm in self._faults else math.inf
        # A neighbour that has restarted since knows only that it is at least that long.
        lost = self._lost_links(farm)
        seen = [link.seconds for link in lost if link.witnessed]
        return min(seen) if seen else max((link.seconds for link in lost), default=0.0)

    def unseen_seconds(self, farm: str) -> float:
        """For a farm that nobody has seen since they started, how long that is. Else infinite."""
        links = [] if farm in self.reports else self._lost_links(farm)
        is_unseen = links and not any(link.witnessed for link in links)
        return max(link.seconds for link in links) if is_unseen else math.inf

    def _unfinished(self) -> list[Entries]:
        offers = (*self.forecasts.values(), *self.errors.values())
        return [offer.unfinished for offer in offers if len(offer.unfinished)]

    def _lost_links(self, farm: str) -> list[LostLink]:
        """A farm with no live neighbour has been out of reach since the last way to it was lost."""
        lost = [link for report in self.reports.values() for link in report.lost_links]
        direct = [link for link in lost if link.peer == farm]
        return direct or [link for link in lost if link.peer not in self.reports]

    def _fault(self, farm: str) -> str:
        """Why a farm that answered can't contribute, or "" if it can."""
        report = self.reports[farm]
        skew = report.clock - self.clock
        if report.problem or abs(skew) <= TOLERANCE_SECONDS:
            return report.problem
        return f"its clock is {describe_lead(skew)} the others'"
