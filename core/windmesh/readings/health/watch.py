"""A farm's assessment over time, as its files grow and its owner confirms periods."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.readings.combine.farm import Readings
from windmesh.readings.health.assessment import Assessment, assess, without_last_actual
from windmesh.readings.health.faults import Fault, FaultSpan

# One period that is first seen when it is over may have run while the farm was down. This many in
# a row show that the export no longer writes running means.
_PERIODS_TO_TRUST = 2


@dataclass(frozen=True)
class RunningMean:
    """Whether an export's last actual is only the mean so far, as from a query that groups rows.

    Such a value moves while its period is under way. It is not final when the period ends, since
    the last rows are still to come, but only once the export has begun the next period.

    period, actual: the export's last, as first seen.
    distrust: above 0 while the export is known to write such values.
    """

    period: int = 0
    actual: float = 0.0
    distrust: int = 0

    def having_seen(self, series: Series, now: float) -> "RunningMean":
        period, actual = int(series.times[-1]), float(series.actual[-1])
        if period <= now < period + series.step_seconds:
            if period != self.period:
                return RunningMean(period, actual, self.distrust)
            if actual != self.actual:
                return replace(self, distrust=_PERIODS_TO_TRUST)
        elif self.distrust and period > self.period:
            return RunningMean(period, actual, self.distrust - 1)
        return self


@dataclass(frozen=True)
class HeldStretch:
    """Rows that were held back together, each as its period's start, its actual and its forecast.

    is_remnant: the files have dropped the stretch's first rows. What is left may be too short to
        look like a fault, so it stays held for as long as its values stay the same.
    """

    fault: Fault
    rows: tuple[tuple[int, float, float], ...]
    is_remnant: bool = False


@dataclass(frozen=True)
class WatchMemory:
    """What earlier states of the files have shown, and the present one may not."""

    running_mean: RunningMean = RunningMean()
    held: tuple[HeldStretch, ...] = ()


class Watch:
    """Assesses again only when the readings, the confirmations or the current period change.

    reached: how far the farm has told others that its data goes, before this watch began.
    memory: must outlast a restart, or the farm would release what it had reason to keep back.
    """

    def __init__(
        self, capacity_mw: float, reached: int | None = None, memory: WatchMemory | None = None
    ) -> None:
        self.memory = memory or WatchMemory()
        self._capacity_mw = capacity_mw
        self._reached = reached
        self._latest: tuple[object, Assessment] | None = None

    def assess(self, readings: Readings, confirmed: Periods, now: float) -> Assessment:
        series, step = readings.series, readings.series.step_seconds
        inputs = readings, confirmed.edges.tolist(), now // step
        if self._latest and self._latest[0] == inputs:
            return self._latest[1]
        running_mean, remnants = self.memory.running_mean, []
        if len(series):
            running_mean = running_mean.having_seen(series, now)
            remnants = _remnants(self.memory.held, series)
            if running_mean.distrust and running_mean.period == series.times[-1]:
                readings = without_last_actual(readings)
        known = [
            FaultSpan(remnant.fault, Periods.of(np.array([row[0] for row in remnant.rows]), step))
            for remnant in remnants
        ]
        found = assess(readings, self._capacity_mw, now, confirmed=confirmed, known=known)
        if len(series):  # files with no rows may be half-written, and disprove nothing
            self.memory = WatchMemory(running_mean, (*remnants, *_stretches(found.holds, series)))
        found = replace(found, reached=self._reached)
        self._reached = found.told_until
        self._latest = inputs, found
        return found


def _stretches(holds: Iterable[FaultSpan], series: Series) -> Iterator[HeldStretch]:
    for hold in holds:
        for start, end in hold.periods.edges.reshape(-1, 2).tolist():
            if hold.fault.can_be_real and (rows := _rows(series, start, end)):
                yield HeldStretch(hold.fault, rows)


def _remnants(held: Iterable[HeldStretch], series: Series) -> list[HeldStretch]:
    """What is left, unchanged, of the stretches that have lost rows. Each row is in one at most."""
    remnants: list[HeldStretch] = []
    for stretch in held:
        first, last = stretch.rows[0][0], stretch.rows[-1][0]
        if stretch.is_remnant or first < series.times[0]:
            unchanged = set(stretch.rows).intersection(_rows(series, first, last + 1))
            if left := unchanged.difference(*(earlier.rows for earlier in remnants)):
                remnants.append(HeldStretch(stretch.fault, tuple(sorted(left)), is_remnant=True))
    return remnants


def _rows(series: Series, start: int, end: int) -> tuple[tuple[int, float, float], ...]:
    part = series.between(start, end)
    columns = part.times.tolist(), part.actual.tolist(), part.forecast.tolist()
    return tuple(zip(*columns, strict=True))
