"""The later forecasts that one farm could release in a round, and for which hours it has news.

Two rounds differ by the farms' revisions. Those hide each other only where most farms really have
one, so a farm tells the others that it has news only for the hours that its run moves.
"""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.cluster.clocks import TOLERANCE_SECONDS
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import WATTS_PER_MW, Entries
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.forecasts import values_in
from windmesh.privacy.offer import Offer
from windmesh.privacy.record import Released
from windmesh.privacy.timing import hours_of, next_hour, throughout_hour

LEAST_MOVE = 0.005  # of the farm's capacity, as a root mean square over an hour
_CALM, _FULL = 0.01, 0.9  # likewise shares of its capacity


@dataclass(frozen=True, eq=False)
class Readiness:
    """What a farm tells the root about one round. It holds no values.

    ready: the periods that it could release. news: those for which it has a new run.
    repeats: if it has released to this round before, those periods with their sets of news.
    """

    ready: Periods
    news: Periods
    repeats: Entries


def first_totals_for(ledger: Ledger, cluster: Cluster, at: int) -> Entries:
    """The first totals of the periods that a round at this time could have.

    Those are the outlook's hours that have yet to begin.
    """
    end = next_hour(cluster, at + int(cluster.outlook_seconds or 0) + 1)
    first = ledger.book.forecast.between(next_hour(cluster, at), end)
    return first[first.issued != 0]


class RoundOffer:
    """One farm's values for the round at the time `at`. A past one takes the runs that were out.

    values: its forecast for each period that it has one for.
    newest: the issue time of the latest run that is news, or 0.
    """

    def __init__(self, offer: Offer, released: Released, at: int) -> None:
        self._offer, self._released, self.at = offer, released, at
        first = first_totals_for(offer.ledger, offer.timing.cluster, at)
        self._times = times = first.times[first.includes(offer.farm)]
        self._hours = hours_of(offer.timing.cluster, times)
        self._repeats = self._given_to_this_round()
        self._is_news = np.zeros(len(times), bool)
        if len(self._repeats):
            self.values = self._repeats
        else:
            self.values = self._latest_values()
        news_times = times[self._is_news]
        self.newest = int(self.values.issued[self.values.find(news_times)[1]].max(initial=0))

    @property
    def readiness(self) -> Readiness:
        timing, last_round = self._offer.timing, self._released.standing.last_round
        updates = timing.cluster.updates_seconds
        is_due = updates and last_round + updates <= self.at <= timing.clock
        ready = self.values.periods if is_due or len(self._repeats) else Periods()
        news = Periods.of(self._times[self._is_news], self.values.step_seconds)
        return Readiness(ready, news & ready, self._repeats.without_values())

    def _given_to_this_round(self) -> Entries:
        """What it has already released to this round, which it can only repeat.

        Nothing from before a restore counts, since the record may lack a part of that round.
        """
        rounds, standing = self._released.rounds, self._released.standing
        if self.at != standing.last_round or rounds.revision <= standing.caught_up:
            return Entries.empty(rounds.step_seconds)
        recent = rounds.between(self.at, None)
        return recent[recent.revisions == rounds.revision]

    def _latest_values(self) -> Entries:
        """The latest run where that is later than what it last released, and else that again."""
        times, step = self._times, self._released.rounds.step_seconds
        last, last_issued, is_sure = self._last_released()
        latest, issued = self._latest_run()
        is_later = throughout_hour(self._hours, issued > last_issued)
        # After a restore it can't tell news from what it has forgotten, until its next run.
        at_start = np.rint(values_in(self._offer.forecasts.at_start, times) * WATTS_PER_MW)
        moves = abs(latest - last)
        since_start = np.where(np.isnan(at_start), 0, np.fmin(moves, abs(latest - at_start)))
        moves[~is_sure] = since_start[~is_sure]
        moves[~is_later] = 0
        self._is_news = is_later & self._from_first_to_last_move(issued, moves)
        self._is_news &= ~self._was_not_refreshed(latest, last)
        watts, issued = np.where(is_later, latest, last), np.where(is_later, issued, last_issued)
        known = ~np.isnan(watts)
        return Entries.of(
            step, times[known], watts=watts[known].astype(np.int64), issued=issued[known]
        )

    def _last_released(self) -> tuple[Floats, Integers, Flags]:
        """The watts and the issue time on record, and whether nothing later can have gone out."""
        times, released = self._times, self._released
        watts = np.full(len(times), np.nan)
        issued, revisions = np.zeros((2, len(times)), np.int64)
        for entries in (released.values.forecast, released.rounds):
            found, rows = entries.find(times)
            watts[found], issued[found] = entries.watts[rows], entries.issued[rows]
            revisions[found] = entries.revisions[rows]
        standing = released.standing
        may_have_forgotten = standing.no_rounds.holds(times) & (revisions <= standing.caught_up)
        return watts, issued, ~np.isnan(watts) & ~may_have_forgotten

    def _latest_run(self) -> tuple[Floats, Integers]:
        """The watts and the issue time, which is 0 for an hour that no one run has."""
        times, timing = self._times, self._offer.timing
        watts, issued = np.full(len(times), np.nan), np.zeros(len(times), np.int64)
        if len(times):
            runs = self._offer.forecasts.runs(timing.cluster, int(times[0]), int(times[-1]) + 1)
            # Files with no issue times have only the present run, also for a round that broke off.
            is_live = self.at >= timing.clock - TOLERANCE_SECONDS or not self._offer.forecasts.own
            found, rows = runs.latest(times, int(timing.clock) + 1 if is_live else self.at)
            watts[found] = np.rint(runs.forecast[rows] * WATTS_PER_MW)
            issued[found] = runs.issued[rows]
        is_one_run = issued == issued[self._hours.searchsorted(self._hours)]
        return watts, np.where(throughout_hour(self._hours, is_one_run), issued, 0)

    def _was_not_refreshed(self, latest: Floats, last: Floats) -> Flags:
        """Whether the new run merely copies each period's hour from the last.

        A true new run leaves an hour exactly as it was only in a calm or at full power.
        """
        offer = self._offer
        level = latest / WATTS_PER_MW / offer.timing.cluster.capacity_of([offer.farm])
        return throughout_hour(self._hours, (latest == last) & (level > _CALM) & (level < _FULL))

    def _from_first_to_last_move(self, issued: Integers, moves: Floats) -> Flags:
        """For each run, the hours from the first that it moves enough to the last.

        A run that refreshes only some hours has no news for the rest. The hours in between count
        whether they move or not, or the gaps would tell of a calm.
        """
        cluster, hours = self._offer.timing.cluster, self._hours
        least_watts = LEAST_MOVE * cluster.capacity_of([self._offer.farm]) * WATTS_PER_MW
        _, hour = np.unique(hours, return_inverse=True)
        squares = np.bincount(hour, moves**2) / np.bincount(hour)
        has_moved = (squares[hour] >= least_watts**2) & (squares[hour] > 0)
        is_news = np.zeros(len(hours), bool)
        for run in np.unique(issued[has_moved]).tolist():
            moved = hours[has_moved & (issued == run)]
            is_news |= (issued == run) & (hours >= moved[0]) & (hours <= moved[-1])
        return is_news
