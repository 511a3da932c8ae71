"""Actual and forecast power on a regular grid of time."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Series:
    """The periods for which both values are known. A missing period has no row.

    times: (n,) starts of the periods in seconds since 1970 UTC; ascending multiples of the step.
    power: (n, 2) actual, then forecast, in MW.
    """

    times: Integers
    power: Floats
    step_seconds: int = HOUR

    def __len__(self) -> int:
        return len(self.times)

    @property
    def actual(self) -> Floats:
        return self.power[:, 0]

    @property
    def forecast(self) -> Floats:
        return self.power[:, 1]

    def between(self, start: int | None, end: int | None) -> "Series":
        """The periods that start in [start, end). None leaves that side open."""
        first = None if start is None else int(np.searchsorted(self.times, start))
        last = None if end is None else int(np.searchsorted(self.times, end))
        return Series(self.times[first:last], self.power[first:last], self.step_seconds)


def parse_time(value: object) -> int:
    """Seconds since 1970 from a date, a datetime or ISO 8601 text. With no zone, it is UTC."""
    try:
        moment = datetime.fromisoformat(str(value))
        return int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    except ValueError:
        raise InputError(
            f"{str(value)!r} is not a time. Write it as 2024-03-01 or 2024-03-01T06:00:00Z."
        ) from None


def iso_time(seconds: float) -> str:
    """Seconds since 1970 as ISO 8601 in UTC, such as 2024-03-01T00:00:00Z."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
