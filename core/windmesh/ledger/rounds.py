"""The later forecasts that one farm could release in a round, and for which periods it has news."""

from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.errors import PeerError
from windmesh.cluster.clocks import TOLERANCE_SECONDS
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.ledger.entries import Entries
from windmesh.ledger.forecasts import Forecasts
from windmesh.ledger.masks import WATTS_PER_MW, to_watts
from windmesh.ledger.record import Released
from windmesh.ledger.rules import Rules, has_enough_news

LEAST_MOVE = 0.005  # of the farm's capacity, as an RMS over the run


@dataclass(frozen=True, eq=False)
class Readiness:
    """What a farm tells the root about one round. It holds no values.

    ready: the periods that it could release. news: those for which it has a new run.
    repeats: if it has released to this round before, those periods with their sets of news.
    """

    ready: Periods
    news: Periods
    repeats: Entries


class RoundOffer:
    """For the round at the time `at`. One from the past takes the runs that were out then.

    newest: the issue time of the latest run that is news, or 0.
    """

    def __init__(
        self, farm: str, rules: Rules, forecasts: Forecasts, released: Released, at: int
    ) -> None:
        cluster, standing = rules.cluster, released.standing
        self._farm, self._rules, self._last_round, self.at = farm, rules, standing.last_round, at
        start, end = at - cluster.step_seconds + 1, at + int(cluster.outlook_seconds or 0) + 1
        first = released.values.forecast.between(start, end)
        capacity = cluster.capacity_at(farm, first.times)
        first = first[(first.issued != 0) & (capacity > 0) & ~standing.no_rounds.holds(first.times)]
        earlier = released.rounds.between(start, end)
        watts, issued = first.watts.copy(), first.issued.copy()
        found, rows = earlier.find(first.times)
        watts[found], issued[found] = earlier.watts[rows], earlier.issued[rows]
        self._values = replace(first, watts=watts, issued=issued)
        self._is_news = np.zeros(len(first), bool)
        self._repeats = Entries.empty(cluster.step_seconds)
        if at == standing.last_round:
            self._repeats = earlier[earlier.revisions == released.rounds.revision]
        else:
            is_live = at >= rules.clock - TOLERANCE_SECONDS
            self._take(forecasts.runs(start, end), int(rules.clock) + 1 if is_live else at)
        self.newest = int(self._values.issued[self._is_news].max(initial=0))

    @property
    def readiness(self) -> Readiness:
        ready = self._values.periods if self._is_allowed else Periods()
        return Readiness(ready, self._values[self._is_news].periods & ready, self._repeats.bare())

    def values(self, asked: Entries, news: Entries) -> Entries:
        """Its forecasts for these periods. `news` has, for each, the farms said to have a new run.

        Each farm answers for its own place in that set, and the masks cancel only if all were told
        the same one.
        """
        cluster, times = self._rules.cluster, asked.times
        found, rows = self._values.find(times)
        if not found.all() or not np.array_equal(news.times, times):
            raise PeerError("it was asked for a later forecast that it has not offered")
        own = self._values[rows]
        if not own.same_sets(asked).all():
            raise PeerError("it was asked for a round over another set than the first forecast's")
        if len(self._repeats):
            found, rows = self._repeats.find(times)
            if not (found.all() and self._repeats[rows].same_sets(news).all()):
                raise PeerError("it was asked to repeat a round with changes")
        elif not self._is_allowed:
            raise PeerError("its cluster file does not permit a round at that time")
        elif (news.includes(self._farm) & ~self._is_news[rows]).any():
            raise PeerError("it was said to have a new run that it does not have")
        elif not has_enough_news(
            cluster, times, asked.sets(cluster.farms), news.sets(cluster.farms)
        ).all():
            raise PeerError("it was asked for a round in which too few farms have a new run")
        return replace(asked, watts=own.watts, capacity_mw=own.capacity_mw, issued=own.issued)

    @property
    def _is_allowed(self) -> bool:
        updates = self._rules.cluster.updates_seconds
        return bool(updates and self._last_round + updates <= self.at <= self._rules.clock)

    def _take(self, runs: Runs, as_of: int) -> None:
        """Put in each period's latest run, where that is later than the one last released."""
        last = self._values
        is_later, rows = runs.latest(last.times, as_of)
        taken = runs.issued[rows] > last.issued[is_later]
        is_later[is_later], rows = taken, rows[taken]
        watts, issued = last.watts.copy(), last.issued.copy()
        watts[is_later], issued[is_later] = to_watts(runs.forecast[rows]), runs.issued[rows]
        self._values = replace(last, watts=watts, issued=issued)
        self._is_news[is_later] = self._moves_enough(runs, runs.issued[rows], last)

    def _moves_enough(self, runs: Runs, issues: Integers, last: Entries) -> Flags:
        """For each of these issue times, over the whole run: so no flag tells of a calm."""
        moves = (to_watts(runs.forecast) - last.values_at(runs.times)) / WATTS_PER_MW
        is_known = ~np.isnan(moves)
        capacity = self._rules.cluster.capacity_at(self._farm, runs.times[is_known])
        known, places = np.unique(runs.issued[is_known], return_inverse=True)
        squares = np.bincount(places, (moves[is_known] / capacity) ** 2) / np.bincount(places)
        enough: Flags = squares[known.searchsorted(issues)] >= LEAST_MOVE**2
        return enough
