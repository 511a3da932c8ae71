"""Totals with what else is known of them: later forecasts, and how much was really measured."""

from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.runs import Runs
from windmesh.data.series import Series

USUAL_OUTLOOK_SECONDS = 36 * HOUR


@dataclass(frozen=True, eq=False)
class DetailedSeries(Series):
    """Its forecast is each period's first total. None stands for nothing to add.

    runs: the later totals.
    coverage, forecast_coverage: (n,) the share of capacity behind a total; under 1 if provisional.
    issued: (n,) when the first total came out, or 0 where that is not known.
    capacity: (n,) the MW of each period's fleet.
    """

    runs: Runs | None = None
    coverage: Floats | None = None
    forecast_coverage: Floats | None = None
    issued: Integers | None = None
    capacity: Floats | None = None

    @classmethod
    def of(cls, series: Series) -> "DetailedSeries":
        if isinstance(series, cls):
            return series
        return cls(series.times, series.power, series.step_seconds)

    @classmethod
    def from_runs(
        cls, series: Series, runs: Runs | None, reach_seconds: int = USUAL_OUTLOOK_SECONDS
    ) -> "DetailedSeries":
        """With the forecast that an outlook of this reach would have had first, not its own."""
        if runs is None:
            return cls.of(series)
        runs, times = runs[runs.issued <= runs.times], series.times
        power, issued = series.power.copy(), np.zeros(len(series), np.int64)
        for found, rows in (
            runs.earliest(times),
            runs.latest(times, times - reach_seconds),
        ):
            power[found, 1], issued[found] = runs.forecast[rows], runs.issued[rows]
        places = times.searchsorted(runs.times).clip(max=len(times) - 1)
        later = runs[(times[places] == runs.times) & (runs.issued > issued[places])]
        return cls(times, power, series.step_seconds, later if len(later) else None, issued=issued)

    def __getitem__(self, rows: slice | Flags) -> "DetailedSeries":
        """These periods. It keeps all the runs."""
        coverage, shares, issued = self.coverage, self.forecast_coverage, self.issued
        return replace(
            self,
            times=self.times[rows],
            power=self.power[rows],
            coverage=None if coverage is None else coverage[rows],
            forecast_coverage=None if shares is None else shares[rows],
            issued=None if issued is None else issued[rows],
            capacity=None if self.capacity is None else self.capacity[rows],
        )

    def between(self, start: int | None, end: int | None) -> "DetailedSeries":
        first, last = (None if t is None else int(self.times.searchsorted(t)) for t in (start, end))
        return self[first:last]

    def as_of(self, now: int) -> "DetailedSeries":
        """What was known at that time: no later actual, and no forecast that came out later."""
        known = self if self.issued is None else self[self.issued <= now]
        power = known.power.copy()
        power[known.times + self.step_seconds > now, 0] = np.nan
        if (runs := self.runs) is not None and len(known):
            first, last = runs.issued.searchsorted([known.times[0] - runs.reach_seconds, now + 1])
            runs = runs[first:last]
        return replace(known, power=power, runs=runs)
