"""Which farms a period's total must cover, and their ratings.

A total that silently lacked a farm would give it away to anyone who meters the fleet. So the
cluster file has the last word only on periods that are still to come:

- A period's fleet is fixed by its first release, for the whole of its clock hour.
- A farm that is taken out of the file, or rated lower, stays as it was for the time before. Each
  farm remembers those earlier ratings in its privacy record.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from statistics import fmean, median_high

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import EARLIEST, LATEST, Periods
from windmesh.data.site import Site
from windmesh.ledger.entries import Entries, Quantity, union
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.timing import hour_seconds, hours_of, next_hour


@dataclass(frozen=True, order=True)
class Service:
    """A stretch of time, [start, end), in which a farm was in service with one rating."""

    farm: str
    start: int
    end: int
    rating_mw: float


def services_of(sites: Iterable[Site]) -> tuple[Service, ...]:
    """A service for each stretch in which one of these sites has one rating."""
    return tuple(
        Service(site.name, start, end, float(site.capacity_at(start)))
        for site in sites
        for start, end in pairwise(sorted({EARLIEST, *site.dates, LATEST}))
        if site.capacity_at(start)
    )


def former_services(known: Iterable[Service], cluster: Cluster, clock: float) -> list[Service]:
    """The past of those known services that the cluster file now lacks, or rates lower."""
    sites = {site.name: site for site in cluster.sites}

    def is_in_file(service: Service) -> bool:
        if not (site := sites.get(service.farm)):
            return False
        changes = (date for date in site.dates if service.start < date < service.end)
        return all(site.capacity_at(t) >= service.rating_mw for t in (service.start, *changes))

    lowered = (service for service in known if not is_in_file(service))
    past = {replace(service, end=min(service.end, int(clock))) for service in lowered}
    return sorted(service for service in past if service.start < service.end)


def as_most_remember(memories: Iterable[Iterable[Service]]) -> tuple[Service, ...]:
    """The farms' former services as one list, each with the median of the ends that they give.

    Each farm ends a former service when it hears of the change, which may be days late.
    """
    ends = defaultdict(list)
    for service in chain.from_iterable(memories):
        ends[replace(service, end=0)].append(service.end)
    return tuple(sorted(replace(service, end=median_high(each)) for service, each in ends.items()))


@dataclass(frozen=True, eq=False)
class Fleets:
    """Tells the fleet of any period, from the cluster file and from what was released before.

    former: the services that the cluster file no longer has.
    unfinished: the periods of sums that broke off, with the fleets that they were released for.
    """

    cluster: Cluster
    ledger: Ledger
    former: tuple[Service, ...] = ()
    unfinished: Entries | None = None

    @cached_property
    def farms(self) -> tuple[str, ...]:
        """The columns of every array here: all farms that any period has."""
        released = (entries.farms for entries in self._released(Quantity.FORECAST))
        return union(self.cluster.farms, tuple(s.farm for s in self.former), *released)

    def in_file(self, times: Integers) -> Floats:
        """(n, farms) the ratings that the cluster file gives, and zero out of service."""
        listed = self.cluster.capacities_at(hours_of(self.cluster, times))
        if self.farms == self.cluster.farms:
            return listed
        ratings = np.zeros((len(times), len(self.farms)))
        ratings[:, np.isin(self.farms, self.cluster.farms)] = listed
        return ratings

    def in_service(self, times: Integers) -> Floats:
        """(n, farms) the ratings of `in_file`, raised to those of any former services."""
        ratings, hours = self.in_file(times), hours_of(self.cluster, times)
        for service in self.former:
            column = ratings[:, self.farms.index(service.farm)]
            during = (hours >= service.start) & (hours < service.end)
            column[during] = np.maximum(column[during], service.rating_mw)
        return ratings

    def ratings(self, quantity: Quantity, times: Integers) -> Floats:
        """(n, farms) the rating of each farm in each period's fleet, and zero for the others."""
        ratings = self.in_service(times)
        for rows, first in self._first_releases(self._released(quantity), times):
            fleets = first.fleets(self.farms)
            ratings[rows] *= fleets
            has_left = fleets & (ratings[rows] == 0)
            for place in np.flatnonzero(has_left.any(axis=0)).tolist():
                ratings[rows[has_left[:, place]], place] = self.largest_rating(self.farms[place])
        return ratings

    def capacity(self, quantity: Quantity, times: Integers, ratings: Floats) -> Floats:
        """(n,) what each period's fleet was first summed for, or else the sum of its `ratings`."""
        capacity: Floats = ratings.sum(axis=1)
        for rows, first in self._first_releases(self._summed(quantity), times):
            is_other = ~np.isclose(capacity[rows], first.fleet_mw, rtol=1e-12)
            capacity[rows[is_other]] = first.fleet_mw[is_other]
        return capacity

    def largest_rating(self, farm: str, start: int = EARLIEST, end: int = LATEST) -> float:
        """The farm's highest rating in MW during [start, end), or if it had none then, ever.

        A farm that nobody remembers counts as an average one.
        """
        services = self._services(farm)
        during = [s for s in services if s.start < end and start < s.end] or services
        if during:
            return max(service.rating_mw for service in during)
        return fmean(site.peak_mw for site in self.cluster.sites)

    def periods_of(self, farm: str, start: int | None) -> Periods:
        """The periods from `start` on whose fleet may have this farm."""
        totals = self.ledger.book.forecast.between(start, None)
        periods = totals[totals.includes(farm) | totals.stands_in_for(farm)].periods
        for service in self._services(farm):
            periods |= Periods.between(service.start, next_hour(self.cluster, service.end))
        return periods

    def _services(self, farm: str) -> list[Service]:
        if farm not in self._services_by_farm:
            listed = services_of(site for site in self.cluster.sites if site.name == farm)
            self._services_by_farm[farm] = [*listed, *(s for s in self.former if s.farm == farm)]
        return self._services_by_farm[farm]

    @cached_property
    def _services_by_farm(self) -> dict[str, list[Service]]:
        """Of the farms that have been asked for, which in a large fleet are few."""
        return {}

    def _summed(self, quantity: Quantity) -> list[Entries]:
        """The ledger's tables, in the order in which they decide."""
        books = self.ledger.book, *self.ledger.other_books()
        others = (book[other] for book in books for other in Quantity if other is not quantity)
        return [*(book[quantity] for book in books), *others]

    def _released(self, quantity: Quantity) -> list[Entries]:
        return self._summed(quantity) + ([self.unfinished] if self.unfinished else [])

    def _first_releases(
        self, tables: Sequence[Entries], times: Integers
    ) -> Iterable[tuple[Integers, Entries]]:
        """Rows of `times`, with the entry for each or for its hour in the first table with one."""
        open_rows = np.arange(len(times))
        for entries in tables:
            if len(entries) and len(open_rows):
                found, places = self._entry_for(entries, times[open_rows])
                yield open_rows[found], entries[places[found]]
                open_rows = open_rows[~found]

    def _entry_for(self, entries: Entries, times: Integers) -> tuple[Flags, Integers]:
        """For each time, whether there is an entry for it or else its hour, and at which row."""
        hours, starts = hours_of(self.cluster, times), entries.times
        own = (starts.searchsorted(times, "right") - 1).clip(0)
        has_own = (starts[own] <= times) & (times < starts[own] + entries.step_seconds)
        mate = starts.searchsorted(hours).clip(max=len(entries) - 1)
        has_mate = (starts[mate] >= hours) & (starts[mate] < hours + hour_seconds(self.cluster))
        return has_own | has_mate, np.where(has_own, own, mate)
