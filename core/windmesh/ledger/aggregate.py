"""The total of one set of farms, as version 1 of the store kept it, and its place in a ledger."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.errors import InputError
from windmesh.data.series import Series
from windmesh.ledger.entries import Book, Entries, to_watts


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

    def as_book(self, capacity_mw: float) -> Book:
        """The same totals as ledger entries, for farms that have this capacity together."""
        series = self.series
        actual, forecast = to_watts(series.power).T
        return Book(
            *(
                Entries.of(
                    series.step_seconds,
                    series.times,
                    self.farms,
                    True,
                    watts,
                    capacity_mw,
                    self.revision,
                )
                for watts in (forecast, actual - forecast)
            )
        )
