"""What a farm has that no sum has heard of yet, and when time alone will next give it some.

So an idle farm sends nothing, and a routine sum looks only at recent periods, however long the
history is and however many gaps it has.
"""

import numpy as np

from windmesh.data.periods import EARLIEST, LATEST, Periods
from windmesh.ledger.entries import Quantity
from windmesh.privacy.contribution import Contribution
from windmesh.privacy.offer import Offer
from windmesh.privacy.rounds import RoundOffer
from windmesh.privacy.timing import longest_deadline
from windmesh.protocol.context import Context
from windmesh.protocol.summing.farm import Farm, Inspection
from windmesh.protocol.summing.plan import absence_limits
from windmesh.protocol.summing.rounds import gather_seconds
from windmesh.protocol.waves import RoundReport, Survey

MENDING_SECONDS = 5.0  # between the inspections of a farm that has a problem
_SLACK_SECONDS = 0.01


class News:
    """What has changed at one farm since the last sum that it took part in.

    Before its first inspection, everything is news. News that has gone into a survey is dropped
    only when that sum closes. If the sum breaks off, it is news again.

    since: the earliest period that its news concerns. LATEST if that is none, None for no news.
    has_new_run: its latest forecasts differ from those that it last released.
    """

    def __init__(self, context: Context, farm: Farm) -> None:
        self._context, self._farm = context, farm
        self.since: int | None = EARLIEST
        self._reported_since: int | None = None  # the news that the sum under way has heard
        self._inspect_from = EARLIEST  # where the next inspection starts
        # What the last inspection found. A change in any of these three is news.
        self._summable: list[Periods] = []
        self._condition: tuple[object, ...] = ()
        self._round_state: tuple[object, ...] = ()
        self._newest_run = 0  # its issue time
        # When the first run came that no round has had, and which round was then the last.
        self._run_came_at: float | None = None
        self._run_came_after = 0
        self.has_new_run = False
        self._examined = self._examining = 0  # the time up to which its archive has been offered

    @property
    def routine_start(self) -> int:
        """Where a routine survey starts: early enough for the outlook's notes and its own news."""
        cluster = self._context.cluster
        reach = max(cluster.outlook_seconds or 0, longest_deadline(cluster) or 0)
        start = int(self._context.clock - reach) - 2 * cluster.step_seconds
        return start if self.since is None else min(start, self.since)

    def add(self, since: int = LATEST) -> None:
        """There is news for the periods from `since` on. By default, news about no period."""
        self.since = since if self.since is None else min(self.since, since)

    def note_change(self, since: int | None) -> None:
        """The files have changed from this period on."""
        if since is not None:
            self._inspect_from = min(self._inspect_from, since)

    def sum_closed(self) -> None:
        """The sum has closed, so what it heard is news no longer."""
        self._reported_since, self._examined = None, max(self._examined, self._examining)

    def sum_abandoned(self) -> None:
        """No sum is under way any more, so what an unfinished one heard is news again."""
        if self._reported_since is not None:
            self.add(self._reported_since)
        self._reported_since, self._examining = None, 0

    def inspect(self, survey: Survey | None = None) -> Inspection:
        """Compare what the farm could release with what it could at the last inspection."""
        cluster, start = self._context.cluster, self._inspect_from
        if survey:
            start = min(start, survey.earliest)
        found = self._farm.inspect(start, survey.without if survey else ())
        if offer := found.offer:
            earlier, summable = Periods.between(None, found.start), _summable(offer, found.start)
            known = self._summable or [Periods()] * len(summable)
            for new in filter(None, map(Periods.__sub__, summable, known)):
                self.add(new.start)
            self._summable = [
                (old & earlier) | now for old, now in zip(known, summable, strict=True)
            ]
            waits = cluster.outlook_seconds, longest_deadline(cluster), cluster.settle_seconds
            reach = max(wait or 0 for wait in waits) + 2 * cluster.step_seconds
            self._inspect_from = int(offer.timing.clock - reach)
            self._note_runs(offer)
        if (condition := (found.cause, found.is_behind, *self._stages())) != self._condition:
            self._condition = condition
            self.add(EARLIEST)
        if survey and self.since is not None and survey.earliest <= self.since:
            before = LATEST if self._reported_since is None else self._reported_since
            self._reported_since = min(self.since, before)
            self.since = None
        return found

    def round_report(self, contribution: Contribution, at: int) -> RoundReport:
        """Its answer to an OfferRound at this time. With 0, it only says when one is due."""
        farm, offer = self._farm, contribution.offer
        released = farm.privacy.record.read(farm.ledger.step_seconds)
        archive, archive_until = farm.readings.archive, farm.readings.archive_until
        last_round, first = released.standing.last_round, released.values.forecast
        if at < archive_until:
            self._examining = max(self._examining, at)
        after = max(at, last_round, farm.ledger.last_round, self._examined)
        next_archived = 0
        if after < archive_until and len(rows := np.flatnonzero(first.issued)):
            reach = int(offer.timing.cluster.outlook_seconds or 0)
            issues = archive[archive > max(after, int(first.times[rows[0]]) - reach)]
            next_archived = int(issues[0]) if len(issues) else 0
        return RoundReport(
            name=offer.farm,
            last_round=last_round,
            next_archived=next_archived,
            archive_until=archive_until,
            news_seconds=self._news_seconds(last_round),
            readiness=contribution.offer_round(at) if at else None,
        )

    def seconds_to_next(self) -> float:
        """The wait until time alone may change what the farm has to tell."""
        context, farm = self._context, self._farm
        cluster, clock, step = context.cluster, context.clock, context.cluster.step_seconds
        reach = cluster.outlook_seconds or 0
        delays = cluster.deadline_seconds, longest_deadline(cluster), cluster.settle_seconds
        offsets = 0, -reach, -reach / 2, *filter(None, delays)
        waits = [step - (clock - offset) % step for offset in offsets]
        limits = absence_limits(cluster)
        waits += [limit - seconds for limit in limits for seconds in farm.absences().values()]
        if farm.problem:
            waits.append(MENDING_SECONDS)
        runs = farm.readings.forecasts.runs(cluster, int(clock) - step)
        waits += (runs.issued[runs.issued > clock][:1] - clock).tolist()
        if self.has_new_run and cluster.updates_seconds:
            waits.append(gather_seconds(cluster) - (self._news_seconds(farm.last_round) or 0))
            waits.append(farm.last_round + cluster.updates_seconds - clock)
        return min(wait for wait in waits if wait > 0) + _SLACK_SECONDS

    def _stages(self) -> list[tuple[str, int]]:
        """For each absence that has lasted long enough to change a plan, how many limits it has."""
        limits = absence_limits(self._context.cluster)
        passed = {f: sum(s >= n for n in limits) for f, s in self._farm.absences().items()}
        return [(farm, count) for farm, count in sorted(passed.items()) if count]

    def _news_seconds(self, last_round: int) -> float | None:
        """How long ago it got a run that came after this round; None if it has had none."""
        if self._run_came_at is None or self._run_came_after < last_round:
            return None
        return self._context.now - self._run_came_at

    def _note_runs(self, offer: Offer) -> None:
        """Count a new forecast run as news, and again when a round for it falls due."""
        farm, cluster, clock = self._farm, offer.timing.cluster, offer.timing.clock
        if not cluster.outlook_seconds:
            return
        at = max(int(clock), offer.released.standing.last_round + 1)
        newest = RoundOffer(offer, offer.released, at).newest
        age = self._news_seconds(farm.last_round)
        if not newest:
            self._run_came_at = None
        elif age is None and (newest > self._newest_run or not self.has_new_run):
            self._run_came_at, self._run_came_after, age = self._context.now, farm.last_round, 0
        self._newest_run, self.has_new_run = newest, bool(newest)
        updates = cluster.updates_seconds
        state: tuple[object, ...] = (self.has_new_run and not updates,)
        if updates and clock >= farm.last_round + updates:
            state = newest, age is None or age >= gather_seconds(cluster)
        if state != self._round_state and newest:
            self.add()
        self._round_state = state


def _summable(offer: Offer, start: int) -> list[Periods]:
    """What it could add to the ledger, and which of that may by now go without some farms."""
    timing, summable = offer.timing, []
    due = {
        Quantity.FORECAST: [timing.settled | timing.urgent],
        Quantity.ERROR: [timing.settled, timing.overdue, timing.long_overdue],
    }
    for quantity, summed in zip(Quantity, offer.ledger.book.between(start, None), strict=True):
        available = offer[quantity].availability.since(start)
        unsummed = available.held - summed.periods
        summable += [available.held - summed[summed.is_exact].periods, available.revised]
        summable += [unsummed & periods for periods in due[quantity]]
    return summable
