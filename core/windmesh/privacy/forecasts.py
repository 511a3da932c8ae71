"""A farm's forecast runs, and which of them gives each hour's forecast.

All periods of a clock hour come from one run. See `timing.hour_seconds` for the reason.

A *run* is the forecasts that a farm got at one time, its *issue time*. Several runs may cover one
period. The first forecast that the farm releases for it comes from one of them, and later ones
can go out only in rounds.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import LATEST, Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.ledger.entries import Entries, to_watts
from windmesh.privacy.timing import Timing, hour_seconds, hours_of, next_hour, throughout_hour

LONGEST_LEAD_SECONDS = 30 * DAY  # a run says nothing of periods further ahead
_PERIODS_TO_JUDGE = 3000
_NO_TIMES = np.empty(0, np.int64)


def no_runs() -> Runs:
    return Runs(_NO_TIMES, _NO_TIMES, np.empty(0))


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What a farm knows of its forecasts beyond the one for each period that its reader chose.

    filed: the runs in its files, if those give issue times.
    lead_seconds: the owner has chosen the run for each period, by `lead`.
    seen: the coming forecasts as the files last changed them, as a run issued at that moment. They
        take the place of runs where the files give none, or where the owner has chosen.
    at_start: the runs for the coming periods that it had when its server started.
    is_hourly: its forecasts are one value for each hour, repeated for the shorter periods.
    """

    filed: Runs | None = None
    lead_seconds: float | None = None
    seen: Runs = field(default_factory=no_runs)
    at_start: Runs = field(default_factory=no_runs)
    is_hourly: bool = False

    def having_read(
        self, readings: Series, filed: Runs | None, lead_seconds: float | None, timing: Timing
    ) -> "Forecasts":
        """What it knows after a new reading of the files."""
        is_hourly = _is_hourly(readings, timing.cluster)
        after = replace(self, filed=filed, lead_seconds=lead_seconds, is_hourly=is_hourly)
        return after._having_seen(readings, timing) if timing.cluster.outlook_seconds else after

    def _having_seen(self, readings: Series, timing: Timing) -> "Forecasts":
        """With the coming forecasts as a new run in `seen`, if the files have changed them.

        A change that is seen before its hour starts is a run. A later one is not. The run has every
        coming period, changed or not, or its extent would tell of a calm.
        """
        cluster, now, seen = timing.cluster, int(timing.clock), self.seen
        start = next_hour(cluster, now + 1)
        coming = readings.between(start, now + LONGEST_LEAD_SECONDS)
        coming_mw = self._as_chosen(coming.times, coming.forecast, cluster)
        times, mw = coming.times[~np.isnan(coming_mw)], coming_mw[~np.isnan(coming_mw)]
        before = values_in(seen, times)
        mw = np.where(_is_ragged_end(hours_of(cluster, times), mw, before), before, mw)
        if (mw == before).all():
            return self
        issued = max(now, int(seen.issued.max(initial=0)) + 1)
        running = seen[(seen.times < start) & (seen.times + readings.step_seconds > now)]
        seen = Runs(
            np.r_[running.issued, np.full(len(times), issued)],
            np.r_[running.times, times],
            np.r_[running.forecast, mw],
        )
        after = replace(self, seen=seen)
        if self.at_start:
            return after
        runs = after.runs(cluster, start)
        return replace(after, at_start=runs[runs.issued <= issued])

    @property
    def own(self) -> Runs | None:
        """The runs of its files, if the cluster is to choose among them."""
        return self.filed if self.lead_seconds is None else None

    def runs(self, cluster: Cluster, start: int, end: int = LATEST) -> Runs:
        """The runs that were out before their hours began, for the periods in [start, end)."""
        if self.own is None:
            return _covering(self.seen, start, end)
        return _whole_hours(_covering(self.own, start, end), cluster)

    def first(self, times: Integers, filed_mw: Floats, timing: Timing) -> tuple[Floats, Integers]:
        """The MW and the issue time of each period's first forecast, if it were released now.

        For an hour that has begun, that is the run which the outlook would have used, so that the
        model learns from the kind of forecast that it is given. `filed_mw` is the reader's choice.
        One that is from no known run counts as issued now.
        """
        cluster, now = timing.cluster, int(timing.clock)
        mw, issued = self._as_chosen(times, filed_mw, cluster), np.full(len(times), now)
        if not (reach := cluster.outlook_seconds) or not len(times):
            return mw, issued
        runs, hours = self.runs(cluster, int(times[0])), hours_of(cluster, times)
        if self.own is None:
            found, rows = runs.latest(times)
            issued[found] = runs.issued[rows]
            mw[found] = np.where(hours[found] > now, runs.forecast[rows], mw[found])
        else:
            as_of = np.where(hours > now, now, hours - int(reach))
            for found, rows in (runs.earliest(times), runs.latest(times, as_of)):
                mw[found], issued[found] = runs.forecast[rows], runs.issued[rows]
            mw = self._held_for_the_hour(hours, np.where(issued > now, np.nan, mw))
        mw[np.isnan(filed_mw)] = np.nan  # held back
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
        if is_choosing and self.lead_seconds is None:  # then the record says which run it was
            found, rows = runs.latest(sent.times, sent.issued)
            found[found] = runs.issued[rows] == sent.issued[found]
            replaced |= ~found
        return sent[replaced].periods

    def _as_chosen(self, times: Integers, filed_mw: Floats, cluster: Cluster) -> Floats:
        """The reader chooses a run for each period. This makes the same choice for each hour."""
        mw, hours = filed_mw.copy(), hours_of(cluster, times)
        if self.filed is not None and len(times) and hour_seconds(cluster) > cluster.step_seconds:
            runs = _whole_hours(_covering(self.filed, int(times[0]), int(times[-1]) + 1), cluster)
            found, rows = runs.latest(times, hours - int(self.lead_seconds or 0))
            mw[found] = runs.forecast[rows]
            mw[np.isnan(filed_mw)] = np.nan
        return self._held_for_the_hour(hours, mw)

    def _held_for_the_hour(self, hours: Integers, mw: Floats) -> Floats:
        """If forecasts are hourly, each hour's first value for all of its periods.

        An hourly forecast that changes inside an hour changed runs there.
        """
        if not self.is_hourly:
            return mw
        held, is_known = mw.copy(), ~np.isnan(mw)
        held[is_known] = mw[is_known][hours[is_known].searchsorted(hours[is_known])]
        return held


def values_in(runs: Runs, times: Integers) -> Floats:
    """The latest run's MW for each period, and NaN where there is none."""
    found, rows = runs.latest(times)
    mw = np.full(len(times), np.nan)
    mw[found] = runs.forecast[rows]
    return mw


def _is_hourly(readings: Series, cluster: Cluster) -> bool:
    """Whether it hardly ever changes inside an hour, but mostly does from one to the next."""
    if hour_seconds(cluster) == cluster.step_seconds:
        return False
    times, mw = readings.times[-_PERIODS_TO_JUDGE:], readings.forecast[-_PERIODS_TO_JUDGE:]
    changes, is_inside = np.diff(mw), np.diff(hours_of(cluster, times)) == 0
    has_changed = abs(changes) > 0
    return bool(
        2 * np.count_nonzero(has_changed & is_inside) < np.count_nonzero(has_changed & ~is_inside)
    )


def _is_ragged_end(hours: Integers, mw: Floats, before: Floats) -> Flags:
    """Whether each period is in the first or last hour of a change that has only a part of it."""
    has_changed = (mw != before) & ~np.isnan(before)
    if not has_changed.any():
        return np.zeros(len(hours), bool)
    is_end = np.isin(hours, hours[has_changed][[0, -1]])
    return np.asarray(is_end & has_changed & ~throughout_hour(hours, mw != before))


def _covering(runs: Runs, start: int, end: int) -> Runs:
    """The runs' values for the periods in [start, end), at a lead of 0 to 30 days."""
    first, last = runs.issued.searchsorted([start - LONGEST_LEAD_SECONDS, end])
    runs = runs[first:last]
    lead = runs.times - runs.issued
    is_usable = (lead >= 0) & (lead <= LONGEST_LEAD_SECONDS)
    return runs[is_usable & (runs.times >= start) & (runs.times < end)]


def _whole_hours(runs: Runs, cluster: Cluster) -> Runs:
    """The runs, less any run's part of an hour of which another run has more."""
    if hour_seconds(cluster) == cluster.step_seconds or not len(runs):
        return runs
    hours = hours_of(cluster, runs.times)
    [firsts] = np.r_[True, (np.diff(hours) != 0) | (np.diff(runs.issued) != 0)].nonzero()
    counts = np.diff(firsts, append=len(runs))
    _, hour_of_part = np.unique(hours[firsts], return_inverse=True)
    most = np.zeros(len(firsts), np.int64)
    np.maximum.at(most, hour_of_part, counts)
    return runs[np.repeat(counts == most[hour_of_part], counts)]
