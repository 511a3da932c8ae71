"""What the whole cluster knows about a farm."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

from windmesh.base.errors import InputError
from windmesh.base.setting import Form, Setting
from windmesh.data.series import parse_time


def _read_time(value: object) -> int:
    if isinstance(value, int):  # 20240301 could be a date or seconds
        raise InputError("Write a date, such as 2024-03-01.")
    return parse_time(value)


_TIME = Form(Any, _read_time, lambda t: None if t is None else datetime.fromtimestamp(t, UTC))


@dataclass(frozen=True)
class _NewRating:
    """One of a farm's `changes`, as the cluster file writes it."""

    start: Annotated[int, Setting(key="from", form=_TIME)]
    capacity_mw: float


_CHANGES = Setting(
    form=Form(
        tuple[_NewRating, ...],
        read=lambda ratings: tuple((each.start, each.capacity_mw) for each in ratings),
        write=lambda changes: [_NewRating(time, mw) for time, mw in changes],
    ),
    expected="a list such as [{ from = 2025-03-01, capacity_mw = 90 }]",
)


@dataclass(frozen=True)
class Site:
    """A farm's name, rated power and, if given, its position in degrees.

    Each field is also a setting of a [[farm]] table. Times are seconds since 1970 UTC.

    start, end: it is in service in [start, end). None leaves that side open.
    required: no period of its service is summed without it.
    changes: (time, MW) for each later capacity, in order of time.
    inbound: it accepts connections. If not, it dials all its links.
    """

    name: str
    capacity_mw: float
    lat: float | None = None
    lon: float | None = None
    start: Annotated[int | None, Setting(key="from", form=_TIME)] = None
    end: Annotated[int | None, Setting(key="until", form=_TIME)] = None
    required: bool = False
    changes: Annotated[tuple[tuple[int, float], ...], _CHANGES] = ()
    inbound: bool = True

    @property
    def peak_mw(self) -> float:
        return max([self.capacity_mw, *(capacity for _, capacity in self.changes)])

    @property
    def dates(self) -> list[int]:
        """When its part in the fleet changes."""
        ends = [time for time in (self.start, self.end) if time is not None]
        return ends + [time for time, _ in self.changes]

    def capacity_at(self, time: float) -> float:
        """Zero while it is not in service."""
        if (self.start is not None and time < self.start) or (
            self.end is not None and time >= self.end
        ):
            return 0.0
        return self.rating_at(time)

    def rating_at(self, time: float) -> float:
        """Whether or not it is in service."""
        return [self.capacity_mw, *(mw for since, mw in self.changes if since <= time)][-1]
