"""Sets of time, such as the hours a farm has or the hours it has already contributed."""

from collections.abc import Callable
from dataclasses import dataclass, field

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
        if edges.ndim != 1 or len(edges) % 2 or (edges[1:] <= edges[:-1]).any():
            raise InputError("periods must be pairs of ascending times")
        if len(edges) and not EARLIEST <= edges[0] <= edges[-1] <= LATEST:
            raise InputError("periods must lie between the years 1700 and 6300")

    @classmethod
    def of(cls, times: Integers, step_seconds: int) -> "Periods":
        """The periods of one step that start at `times`, which ascend."""
        if not len(times):
            return cls()
        breaks = np.diff(times) != step_seconds
        starts, lasts = times[np.r_[True, breaks]], times[np.r_[breaks, True]]
        return cls(np.column_stack([starts, lasts + step_seconds]).ravel())

    @classmethod
    def between(cls, start: int | None, end: int | None) -> "Periods":
        """[start, end). None leaves that side open."""
        first = EARLIEST if start is None else max(start, EARLIEST)
        last = LATEST if end is None else min(end, LATEST)
        return cls(np.array([first, last])) if first < last else cls()

    def __bool__(self) -> bool:
        return bool(len(self.edges))

    def __and__(self, other: "Periods") -> "Periods":
        return self._combine(other, np.bitwise_and)

    def __or__(self, other: "Periods") -> "Periods":
        return self._combine(other, np.bitwise_or)

    def __sub__(self, other: "Periods") -> "Periods":
        return self._combine(other, lambda ours, theirs: ours & (1 - theirs))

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

    def holds(self, times: Integers) -> Flags:
        """Whether each time lies inside."""
        inside: Flags = np.searchsorted(self.edges, times, side="right") % 2 == 1
        return inside

    def touches(self, times: Integers, step_seconds: int) -> Flags:
        """Whether any part of the step that starts at each time lies inside."""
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

    def _combine(
        self, other: "Periods", keep: Callable[[Integers, Integers], Integers]
    ) -> "Periods":
        edges = np.union1d(self.edges, other.edges)
        # A time is inside a set when an odd number of its edges lie at or before it.
        ours, theirs = (np.searchsorted(s.edges, edges, side="right") % 2 for s in (self, other))
        return Periods(edges[np.diff(keep(ours, theirs), prepend=0) != 0])


def describe_hours(seconds: int) -> str:
    return "1 hour" if seconds == HOUR else f"{seconds / HOUR:,.10g} hours"
