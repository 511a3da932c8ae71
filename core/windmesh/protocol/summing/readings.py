"""What a farm's files say, kept from one reading to the next."""

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.base.troubles import Code, Trouble
from windmesh.data.periods import EARLIEST, Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.ledger.entries import WATTS_PER_MW
from windmesh.privacy.forecasts import Forecasts
from windmesh.privacy.offer import Offer
from windmesh.privacy.rounds import LEAST_MOVE
from windmesh.privacy.timing import Timing
from windmesh.protocol.context import Context
from windmesh.protocol.events import FilesRead
from windmesh.readings.health.summary import DataHealth

OVERWRITTEN_LEAD_SECONDS = HOUR
_UNREAD = "it has not read its files yet"


class FarmReadings:
    """One farm's own series and forecast runs, at the cluster's step.

    series: all its periods, with NaN for a value that one lacks. None before the first reading.
    problem: why its files can't be used now, or "" if they can.
    archive, archive_until: the issue times of the runs that it had when it first had `updates`,
        and when that was.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._updates_seconds = context.cluster.updates_seconds
        self._is_overwritten = False
        self.health: DataHealth | None = None
        self.archive, self.archive_until = np.empty(0, np.int64), 0
        self.series: Series | None = None
        self.forecasts = Forecasts()
        self.problem = _UNREAD

    def reconfigure(self) -> None:
        cluster = self._context.cluster
        if self.series is not None and self.series.step_seconds != cluster.step_seconds:
            self.series, self.forecasts, self.problem = None, Forecasts(), _UNREAD
        if cluster.updates_seconds != self._updates_seconds:
            self._updates_seconds, self.archive_until = cluster.updates_seconds, 0

    def take(self, files: FilesRead) -> int | None:
        """Keep a new reading of the files. Returns the earliest period that has changed, if any."""
        context, cluster = self._context, self._context.cluster
        context.report("files", Trouble.passing_on(Code.FILES, files.problem or files.warning))
        if files.series is not None and files.series.step_seconds != cluster.step_seconds:
            return None  # it was asked for under an earlier cluster file
        self.problem = files.problem
        if files.series is None:
            return None  # files that can't be read leave the last verdict on their health standing
        times, step = files.series.times, files.series.step_seconds
        self.health = files.health or DataHealth(int(times[-1]) + step if len(times) else None)
        context.report("data", Trouble.passing_on(Code.HELD_BACK, self.health.problem))

        series = with_unpaired(files.series, files.unpaired)
        changes = (
            _first_change(self.series, series),
            _first_new_run(self.forecasts.filed, files.runs),
        )
        self.series = series
        timing = Timing(cluster, context.clock)
        self.forecasts = self.forecasts.having_read(series, files.runs, files.lead_seconds, timing)
        if cluster.updates_seconds and not self.archive_until:
            own = self.forecasts.own
            self.archive = np.empty(0, np.int64) if own is None else np.unique(own.issued)
            self.archive_until = int(context.clock)
        return min((time for time in changes if time is not None), default=None)

    def history_lead(self, offer: Offer) -> float | None:
        """How far ahead its past forecasts were issued, if that is less than the outlook's are.

        A file with no issue times that is overwritten keeps only each period's last forecast. That
        shows where it differs from a forecast that went ahead.
        """
        cluster, forecasts, released = self._context.cluster, self.forecasts, offer.released
        if not (reach := cluster.outlook_seconds) or self.series is None:
            return None
        if (lead := forecasts.lead_seconds) is not None:
            return lead if lead < reach - cluster.step_seconds else None
        if forecasts.filed is None and not self._is_overwritten:
            recent = self.series.between(int(offer.timing.clock - reach), None)
            sent_mw = released.values.forecast.values_at(recent.times) / WATTS_PER_MW
            least_mw = LEAST_MOVE * cluster.capacity_of([offer.farm])
            has_moved = abs(recent.forecast - sent_mw) > least_mw
            at_other_steps = Periods.union(book.forecast.periods for book in released.other_steps)
            is_own_step = ~at_other_steps.holds(recent.times)
            went_ahead = released.ahead.holds(recent.times)
            self._is_overwritten = bool((has_moved & is_own_step & went_ahead).any())
        return OVERWRITTEN_LEAD_SECONDS if self._is_overwritten else None


def with_unpaired(series: Series, unpaired: Series | None) -> Series:
    """All of a farm's periods, with NaN for a value that one lacks."""
    if unpaired is None or not len(unpaired):
        return series
    times = np.concatenate([series.times, unpaired.times])
    order = np.argsort(times, kind="stable")
    power = np.concatenate([series.power, unpaired.power])
    return Series(times[order], power[order], series.step_seconds)


def _first_change(old: Series | None, new: Series) -> int | None:
    """The earliest period that differs, or None. To drop the oldest rows is no change."""
    if old is None or not len(old) or not len(new):
        return EARLIEST
    if old is new:
        return None
    old = old.between(int(new.times[0]), None)
    count = min(len(old), len(new))
    was, now = old.power[:count].view(np.int64), new.power[:count].view(np.int64)
    differs = (old.times[:count] != new.times[:count]) | (was[:, 0] != now[:, 0])
    differs |= was[:, 1] != now[:, 1]
    row = int(differs.argmax()) if differs.any() else count
    return min((int(series.times[row]) for series in (old, new) if row < len(series)), default=None)


def _first_new_run(old: Runs | None, new: Runs | None) -> int | None:
    """The earliest period of the runs that are new or changed, or None."""
    if old is new:
        return None
    if old is None or new is None or not len(new):
        return EARLIEST
    old = old[int(old.issued.searchsorted(new.issued[0])) :]
    count = min(len(old), len(new))
    differs = (old.times[:count] != new.times[:count]) | (
        old.forecast[:count] != new.forecast[:count]
    )
    row = int(differs.argmax()) if differs.any() else count
    return min(
        (int(runs.times[row:].min()) for runs in (old, new) if row < len(runs)), default=None
    )
