"""What a farm has that no sum has heard of yet, and when time alone will next give it some.

So an idle farm sends nothing, and a routine sum looks only at recent periods, however long the
history is and however many gaps it has.
"""

import math

import numpy as np

from windmesh.data.periods import EARLIEST, LATEST, Periods
from windmesh.ledger.contribution import Contribution
from windmesh.ledger.offer import Offer
from windmesh.ledger.rounds import RoundOffer
from windmesh.protocol.context import Context
from windmesh.protocol.summing.coverage import absence_limits
from windmesh.protocol.summing.farm import Farm, Look
from windmesh.protocol.summing.rounds import GATHER_SECONDS
from windmesh.protocol.waves import RoundReport, Survey

MENDING_SECONDS = 5.0  # between the looks of a farm that has a problem
_SLACK_SECONDS = 0.01


class News:
    """since: the earliest period that its news concerns. LATEST if that is none, None for no news.

    Before its first look, everything is news.
    """

    def __init__(self, context: Context, farm: Farm) -> None:
        self._context, self._farm = context, farm
        self.since: int | None = EARLIEST
        self._telling: int | None = None  # what the sum under way has heard
        self._look_from = EARLIEST
        self._wants: list[Periods] = []
        self._standing: tuple[object, ...] = ()
        self._round_state: tuple[object, ...] = ()
        self._newest_run, self._newest_run_at = 0, -math.inf
        self._examined = self._examining = 0  # the time up to which its archive has been offered

    @property
    def routine_start(self) -> int:
        """Far enough back for the outlook's notes, and for this farm's own news."""
        cluster = self._context.cluster
        reach = max(cluster.outlook_seconds or 0, cluster.deadline_seconds or 0)
        start = int(self._context.clock - reach) - 2 * cluster.step_seconds
        return start if self.since is None else min(start, self.since)

    def add(self, since: int = LATEST) -> None:
        self.since = since if self.since is None else min(self.since, since)

    def note_change(self, since: int | None) -> None:
        """The files have changed from this period on."""
        if since is not None:
            self._look_from = min(self._look_from, since)

    def told(self) -> None:
        self._telling, self._examined = None, max(self._examined, self._examining)

    def untold(self) -> None:
        if self._telling is not None:
            self.add(self._telling)
        self._telling, self._examining = None, 0

    def look(self, survey: Survey | None = None) -> Look:
        """Compare what the farm could release with what it could at the last look."""
        cluster, start = self._context.cluster, self._look_from
        if survey:
            start = min(start, survey.earliest)
        look = self._farm.look(start, survey.without if survey else ())
        if offer := look.offer:
            earlier, wants = Periods.between(None, look.start), _wants(offer)
            known = self._wants or [Periods()] * len(wants)
            for new in filter(None, map(Periods.__sub__, wants, known)):
                self.add(new.start)
            self._wants = [(old & earlier) | now for old, now in zip(known, wants, strict=True)]
            waits = cluster.outlook_seconds, cluster.deadline_seconds, cluster.settle_seconds
            reach = max(wait or 0 for wait in waits) + 2 * cluster.step_seconds
            self._look_from = int(offer.rules.clock - reach)
            self._note_runs(offer)
        if (standing := (look.cause, look.is_behind, *self._stages())) != self._standing:
            self._standing = standing
            self.add(EARLIEST)
        if survey and self.since is not None and survey.earliest <= self.since:
            self._telling = min(self.since, LATEST if self._telling is None else self._telling)
            self.since = None
        return look

    def round_report(self, contribution: Contribution, at: int) -> RoundReport:
        """For the round at this time, or with 0 for none yet."""
        farm, offer = self._farm, contribution.offer
        released = farm.privacy.record.read(farm.ledger.step_seconds)
        last_round, first = released.standing.last_round, released.values.forecast
        if at < farm.archive_until:
            self._examining = max(self._examining, at)
        after = max(at, last_round, farm.ledger.last_round, self._examined)
        next_archived = 0
        if after < farm.archive_until and len(rows := np.flatnonzero(first.issued)):
            reach = int(offer.rules.cluster.outlook_seconds or 0)
            issues = farm.archive[farm.archive > max(after, int(first.times[rows[0]]) - reach)]
            next_archived = int(issues[0]) if len(issues) else 0
        return RoundReport(
            name=offer.farm,
            last_round=last_round,
            next_archived=next_archived,
            archive_until=farm.archive_until,
            news_seconds=min(self._context.now - self._newest_run_at, 1e9),
            readiness=contribution.offer_round(at) if at else None,
        )

    def seconds_to_next(self) -> float:
        """Until time alone may change what the farm has to tell."""
        context, farm = self._context, self._farm
        cluster, clock, step = context.cluster, context.clock, context.cluster.step_seconds
        reach = cluster.outlook_seconds or 0
        offsets = 0, -reach, -reach / 2, cluster.deadline_seconds or 0, cluster.settle_seconds or 0
        waits = [step - (clock - offset) % step for offset in offsets]
        limits = absence_limits(cluster)
        waits += [limit - seconds for limit in limits for seconds in farm.absences().values()]
        waits += [MENDING_SECONDS] * bool(farm.problem)
        runs = farm.forecasts.runs(int(clock) - step)
        waits += (runs.issued[runs.issued > clock][:1] - clock).tolist()
        if self._newest_run and cluster.updates_seconds:
            waits.append(self._newest_run_at + GATHER_SECONDS - context.now)
            waits.append(farm.last_round + cluster.updates_seconds - clock)
        return min(wait for wait in waits if wait > 0) + _SLACK_SECONDS

    def _stages(self) -> list[tuple[str, int]]:
        """For each absence that has lasted long enough to change a plan, how many limits it has."""
        limits = absence_limits(self._context.cluster)
        passed = {f: sum(s >= n for n in limits) for f, s in self._farm.absences().items()}
        return [(farm, count) for farm, count in sorted(passed.items()) if count]

    def _note_runs(self, offer: Offer) -> None:
        context, farm, rules = self._context, self._farm, offer.rules
        if not rules.cluster.outlook_seconds:
            return
        at = max(int(rules.clock), offer.released.standing.last_round + 1)
        newest = RoundOffer(offer.farm, rules, offer.forecasts, offer.released, at).newest
        if newest != self._newest_run:
            self._newest_run, self._newest_run_at = newest, context.now
        farm.has_new_run = bool(newest)
        updates = rules.cluster.updates_seconds
        is_due = updates and rules.clock >= farm.last_round + updates
        is_gathered = context.now >= self._newest_run_at + GATHER_SECONDS
        state = (newest, is_gathered) if is_due else (bool(newest) and not updates,)
        if state != self._round_state and newest:
            self.add()
        self._round_state = state


def _wants(offer: Offer) -> list[Periods]:
    """What it could release, and which of that may now go without some farms."""
    rules, forecast, error = offer.rules, offer.forecast.availability, offer.error.availability
    return [
        *(forecast.fresh, forecast.bound.periods, forecast.fresh & (rules.settled | rules.urgent)),
        *(error.fresh, error.bound.periods, error.fresh & rules.settled),
        error.prompt & rules.overdue,
    ]
