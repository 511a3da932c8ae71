"""Scenarios of the coming periods, and what only whole paths can tell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windmesh.base.arrays import Floats, Integers, Seed
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.model.labelled import frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from windmesh.model.outlook import Outlook

MOST_TO_REDUCE = 5000  # the distances between them take 200 MB


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Paths of the total error, each with its probability.

    times: (periods,) starts in seconds since 1970 UTC. forecast_mw: (periods,).
    error_mw: (count, periods). probability: (count,), adding up to 1.
    """

    times: Integers
    step_seconds: int
    forecast_mw: Floats
    error_mw: Floats
    probability: Floats

    def __post_init__(self) -> None:
        expected = (*self.probability.shape, *self.times.shape)
        if self.error_mw.shape != expected or self.forecast_mw.shape != self.times.shape:
            raise InputError("scenarios need an error for each period, and a probability each")

    @classmethod
    def draw(cls, outlook: "Outlook", count: int, random_state: Seed = None) -> "Scenarios":
        """Equally likely paths from an outlook."""
        errors = outlook.scenarios(count, random_state)
        times = outlook.times.astype(np.int64)
        chances = np.ones(count) / count
        return cls(times, outlook.step_seconds, outlook.forecast_mw, errors, chances)

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def output_mw(self) -> Floats:
        """(count, periods) forecast + error."""
        return self.forecast_mw + self.error_mw

    def columns(self) -> dict[str, NDArray[Any]]:
        """(count × periods,) each figure of the CSV by its name: path after path."""
        count, periods = self.error_mw.shape
        return {
            "scenario": np.arange(1, count + 1).repeat(periods),
            "probability": self.probability.repeat(periods),
            "timestamp": np.tile(self.times, count),
            "forecast_mw": np.tile(self.forecast_mw, count),
            "error_mw": self.error_mw.ravel(),
            "output_mw": self.output_mw.ravel(),
        }

    def to_frame(self) -> "DataFrame":
        """The columns of `windmesh outlook --scenarios`, on an index in UTC."""
        columns = self.columns()
        return frame(columns.pop("timestamp"), columns)

    def between(self, start: int, end: int) -> "Scenarios":
        """The same paths over the periods that start in [start, end)."""
        kept = (self.times >= start) & (self.times < end)
        return replace(
            self,
            times=self.times[kept],
            forecast_mw=self.forecast_mw[kept],
            error_mw=self.error_mw[:, kept],
        )

    def chance_covered(self, up_mw: ArrayLike = np.inf, down_mw: ArrayLike = np.inf) -> float:
        """The chance that reserves, one number or one for each period, never run out."""
        covered = (-np.asarray(up_mw) <= self.error_mw) & (self.error_mw <= np.asarray(down_mw))
        return min(float(self.probability @ covered.all(axis=1)), 1.0)

    def upward_energy_mwh(self, up_mw: ArrayLike = np.inf) -> Floats:
        """(count,) the energy that an upward reserve of this size delivers on each path."""
        return 0.0 - self._energy(self.error_mw.clip(-np.asarray(up_mw), 0))

    def downward_energy_mwh(self, down_mw: ArrayLike = np.inf) -> Floats:
        """(count,) the energy that a downward reserve of this size takes up on each path."""
        return self._energy(self.error_mw.clip(0, np.asarray(down_mw)))

    def largest_fall_mw(self) -> Floats:
        """(count,) the most that the output falls from one period to the next on each path."""
        largest: Floats = 0.0 - self._ramps.min(axis=1, initial=0)
        return largest

    def largest_rise_mw(self) -> Floats:
        """(count,) the most that the output rises from one period to the next on each path."""
        largest: Floats = self._ramps.max(axis=1, initial=0)
        return largest

    def reduced(self, count: int) -> "Scenarios":
        """The few paths that stand best for all, the likeliest first.

        This is fast forward selection (Heitsch and Römisch, 2003): add the path that most lowers
        the mean distance to the nearest one kept. Each then takes the probability of those that
        it is nearest to.
        """
        if not 1 <= count <= len(self):
            raise InputError(
                f"keep from 1 to {len(self):,} of {len(self):,} scenarios, not {count}"
            )
        if len(self) > MOST_TO_REDUCE:
            raise InputError(f"at most {MOST_TO_REDUCE:,} scenarios can be reduced: draw fewer")
        distances = _distances(self.error_mw)
        kept: list[int] = []
        nearest = np.full(len(self), np.inf)
        for _ in range(count):
            cost = np.minimum(distances, nearest) @ self.probability
            cost[kept] = np.inf
            kept.append(int(cost.argmin()))
            nearest = np.minimum(nearest, distances[kept[-1]])
        owner = distances[kept].argmin(axis=0)
        owner[kept] = np.arange(count)
        chances = np.bincount(owner, self.probability).astype(np.float64)
        order = np.argsort(-chances, kind="stable")
        return replace(self, error_mw=self.error_mw[kept][order], probability=chances[order])

    def _energy(self, power_mw: Floats) -> Floats:
        energy: Floats = power_mw.sum(axis=1) * self.step_seconds / HOUR
        return energy

    @cached_property
    def _ramps(self) -> Floats:
        """A change across missing periods is no ramp."""
        return np.diff(self.output_mw)[:, np.diff(self.times) == self.step_seconds]


def _distances(paths: Floats) -> Floats:
    centred = paths - paths.mean(axis=0)
    squares = centred @ centred.T
    lengths = squares.diagonal().copy()
    squares *= -2
    squares += lengths
    squares += lengths[:, None]
    distances: Floats = np.sqrt(squares.clip(0, out=squares), out=squares)
    return distances
