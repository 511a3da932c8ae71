"""The total of a set of farms, which every farm keeps so that any survivor can finish a fit."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.data.series import Series


@dataclass(frozen=True)
class Aggregate:
    """Every period summed so far over `farms`. The revision rises whenever the series changes."""

    farms: tuple[str, ...]
    revision: int
    series: Series

    def __post_init__(self) -> None:
        times, step = self.series.times, self.series.step_seconds
        if times.ndim != 1 or self.series.power.shape != (len(times), 2):
            raise InputError("an aggregate needs an actual and a forecast for each time")
        if step <= 0 or (times % step).any() or (np.diff(times) <= 0).any():
            raise InputError("an aggregate's times must be ascending multiples of its step")

    @classmethod
    def empty(cls, farms: tuple[str, ...], step_seconds: int) -> "Aggregate":
        return cls(farms, 0, Series(np.empty(0, np.int64), np.empty((0, 2)), step_seconds))

    @property
    def periods(self) -> Periods:
        return Periods.of(self.series.times, self.series.step_seconds)

    def updated(self, fresh: Series, order: int) -> "Aggregate":
        """With `fresh` in place of whatever lay between its first and last period.

        A period inside that span which a farm has withdrawn is dropped. Earlier and later ones
        stay, so farms may keep only recent rows in their files.
        """
        first, end = int(fresh.times[0]), int(fresh.times[-1]) + 1
        stale = self.series.between(first, end)
        if np.array_equal(stale.times, fresh.times) and np.array_equal(stale.power, fresh.power):
            return self
        parts = self.series.between(None, first), fresh, self.series.between(end, None)
        series = Series(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.power for part in parts]),
            fresh.step_seconds,
        )
        return Aggregate(self.farms, max(order, self.revision + 1), series)
