"""Sets of time, such as the hours a farm has or the hours it has already contributed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time

EARLIEST, LATEST = -(2**33), 2**37  # the years 1697 and 6325


@dataclass(frozen=True, eq=False)
class Periods:
    """A union of half-open intervals, in seconds since 1970 UTC.

    Intervals rather than indices, so that a record made at one step still holds at another.

    edges: (2k,) start, end, start, end, ..., strictly ascending.
    """

    edges: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        edges = self.edges
        if edges.shape == (0,):
            return
        if edges.ndim != 1 or len(edges) % 2 or np.count_nonzero(edges[1:] <= edges[:-1]):
            raise InputError("periods must be pairs of ascending times")
        if not EARLIEST <= edges[0] <= edges[-1] <= LATEST:
            raise InputError("periods must lie between the years 1700 and 6300")

    @classmethod
    def of(cls, times: Integers, step_seconds: int) -> "Periods":
        """The periods of one step that start at `times`, which ascend."""
        if not len(times):
            return cls()
        [breaks] = (times[1:] - times[:-1] != step_seconds).nonzero()
        edges = np.empty(2 * len(breaks) + 2, np.int64)
        edges[0], edges[-1] = times[0], times[-1] + step_seconds
        if len(breaks):
            edges[1:-1:2], edges[2::2] = times[breaks] + step_seconds, times[breaks + 1]
        return cls(edges)

    @classmethod
    def between(cls, start: int | None, end: int | None) -> "Periods":
        """[start, end). None leaves that side open."""
        first = EARLIEST if start is None else max(start, EARLIEST)
        last = LATEST if end is None else min(end, LATEST)
        return cls(np.array([first, last])) if first < last else cls()

    @classmethod
    def union(cls, parts: Iterable["Periods"]) -> "Periods":
        return reduce(or_, parts, cls())

    def __bool__(self) -> bool:
        return bool(len(self.edges))

    def __and__(self, other: "Periods") -> "Periods":
        return self and other and self._combine(other, np.bitwise_and)

    def __or__(self, other: "Periods") -> "Periods":
        return self._combine(other, np.bitwise_or) if self and other else self or other

    def __sub__(self, other: "Periods") -> "Periods":
        return self._combine(other, np.greater) if self and other else self

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def seconds(self) -> int:
        return int((self.edges[1::2] - self.edges[::2]).sum())

    def times(self, step_seconds: int) -> Integers:
        """The starts of the whole steps that lie inside."""
        first = -(-self.edges[::2] // step_seconds)
        counts = np.maximum(self.edges[1::2] // step_seconds - first, 0)
        before = np.cumsum(counts) - counts
        times: Integers = (
            np.repeat(first - before, counts) + np.arange(counts.sum())
        ) * step_seconds
        return times

    def widened(self, step_seconds: int) -> "Periods":
        """Every step that any of it lies in."""
        if not self:
            return self
        starts, ends = self.edges[::2] // step_seconds, -(-self.edges[1::2] // step_seconds)
        is_apart = starts[1:] > ends[:-1]
        edges = np.column_stack([starts[np.r_[True, is_apart]], ends[np.r_[is_apart, True]]])
        return Periods(edges.ravel() * step_seconds)

    def holds(self, times: Integers) -> Flags:
        """Whether each time lies inside: it does if an odd number of edges lie at or before it."""
        inside: Flags = (self.edges.searchsorted(times, "right") & 1).astype(bool)
        return inside

    def touches(self, times: Integers, step_seconds: int) -> Flags:
        """Whether any part of the step that starts at each time lies inside."""
        if not self:
            return np.zeros(len(times), bool)
        at_start = np.searchsorted(self.edges, times, side="right")
        at_end = np.searchsorted(self.edges, times + step_seconds, side="left")
        touched: Flags = (at_start % 2 == 1) | (at_end > at_start)
        return touched

    def describe(self) -> str:
        """Such as "48 hours (2024-03-01T00:00:00Z to 2024-03-03T00:00:00Z)"."""
        spans = [f"{iso_time(a)} to {iso_time(b)}" for a, b in self.edges[:6].reshape(-1, 2)]
        if len(self.edges) > 6:
            spans = [f"in {len(self.edges) // 2} spans from {iso_time(self.start)} to "]
            spans[0] += iso_time(self.end)
        return f"{describe_hours(self.seconds)} ({', '.join(spans)})"

    def _combine(self, other: "Periods", keep: Callable[[Flags, Flags], Flags]) -> "Periods":
        edges = np.concatenate([self.edges, other.edges])
        edges.sort()
        inside = keep(self.holds(edges), other.holds(edges))
        turns = inside.copy()
        turns[1:] ^= inside[:-1]
        return Periods(edges[turns])


def describe_hours(seconds: int) -> str:
    return "1 hour" if seconds == HOUR else f"{seconds / HOUR:,.10g} hours"
