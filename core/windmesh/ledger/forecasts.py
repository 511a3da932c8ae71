"""A farm's forecast runs, and which of them is a period's first forecast."""

from dataclasses import dataclass, field

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY
from windmesh.data.periods import LATEST, Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.ledger.entries import Entries
from windmesh.ledger.masks import to_watts
from windmesh.ledger.rules import Rules

LONGEST_LEAD_SECONDS = 30 * DAY  # a run says nothing of periods further ahead
_NO_TIMES = np.empty(0, np.int64)


def no_runs() -> Runs:
    return Runs(_NO_TIMES, _NO_TIMES, np.empty(0))


@dataclass(frozen=True, eq=False)
class Forecasts:
    """filed: the runs in the farm's files, if those give issue times.
    has_lead: the owner has chosen the run for each period, by `lead`.
    seen: the coming forecasts as the files last changed them, as a run issued at that moment. They
        stand in for runs where the files give none, or where the owner has chosen.
    """

    filed: Runs | None = None
    has_lead: bool = False
    seen: Runs = field(default_factory=no_runs)

    def after_reading(
        self, readings: Series, filed: Runs | None, has_lead: bool, clock: float
    ) -> "Forecasts":
        """A change that is seen before its period starts is a run. A later one is not.

        The run has every coming period, changed or not, or its extent would tell of a calm.
        """
        coming = readings.between(int(clock) + 1, int(clock) + LONGEST_LEAD_SECONDS)
        is_known = ~np.isnan(coming.forecast)
        times, mw, seen = coming.times[is_known], coming.forecast[is_known], self.seen
        found, rows = seen.latest(times)
        if not found.all() or (seen.forecast[rows] != mw).any():
            issued = max(int(clock), int(seen.issued.max(initial=0)) + 1)
            running = seen[(seen.times <= clock) & (seen.times + readings.step_seconds > clock)]
            seen = Runs(
                np.r_[running.issued, np.full(len(times), issued)],
                np.r_[running.times, times],
                np.r_[running.forecast, mw],
            )
        return Forecasts(filed, has_lead, seen)

    @property
    def own(self) -> Runs | None:
        """The runs of its files, if the cluster is to choose among them."""
        return None if self.has_lead else self.filed

    def runs(self, start: int, end: int = LATEST) -> Runs:
        """Those that were out before their periods began, for the periods in [start, end)."""
        return _covering(self.seen if self.own is None else self.own, start, end)

    def first(self, times: Integers, filed_mw: Floats, rules: Rules) -> tuple[Floats, Integers]:
        """The MW and the issue time of each period's first forecast, if it were released now.

        For a period that has begun, that is the run which the outlook would have used, so that the
        model learns from the kind of forecast that it is given. `filed_mw` is the reader's choice.
        One that is from no known run counts as issued now.
        """
        mw, now = filed_mw.copy(), int(rules.clock)
        issued = np.full(len(times), now)
        if not (reach := rules.cluster.outlook_seconds) or not len(times):
            return mw, issued
        runs = self.runs(int(times[0]))
        if self.own is None:
            found, rows = runs.latest(times)
            issued[found] = runs.issued[rows]
            return mw, issued
        as_of = np.where(times > now, now, times - int(reach))
        for found, rows in (runs.earliest(times), runs.latest(times, as_of)):
            mw[found], issued[found] = runs.forecast[rows], runs.issued[rows]
        mw[np.isnan(filed_mw) | (issued > now)] = np.nan  # held back, or not out yet
        return mw, issued

    def superseded(self, sent: Entries, is_choosing: bool) -> Periods:
        """Of released forecasts that the files now give otherwise, those that another run replaced.

        That is no correction. It is one if the run that was released has itself been changed.
        """
        if self.filed is None or not len(sent):
            return Periods()
        runs = _covering(self.filed, int(sent.times[0]), int(sent.times[-1]) + 1)
        is_sent = sent.values_at(runs.times) == to_watts(runs.forecast)
        replaced: Flags = np.isin(sent.times, runs.times[is_sent])
        if is_choosing and not self.has_lead:  # then the record says which run it was
            found, rows = runs.latest(sent.times, sent.issued)
            found[found] = runs.issued[rows] == sent.issued[found]
            replaced |= ~found
        return sent[replaced].periods


def _covering(runs: Runs, start: int, end: int) -> Runs:
    first, last = runs.issued.searchsorted([start - LONGEST_LEAD_SECONDS, end])
    runs = runs[first:last]
    lead = runs.times - runs.issued
    is_usable = (lead >= 0) & (lead <= LONGEST_LEAD_SECONDS)
    return runs[is_usable & (runs.times >= start) & (runs.times < end)]
