"""What the whole cluster knows about a farm."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Site:
    """A farm's name, rated power and, if given, its position in degrees.

    Times are seconds since 1970 UTC.

    start, end: it is in service in [start, end). None leaves that side open.
    required: no period of its service is summed without it.
    changes: (time, MW) for each later capacity, in order of time.
    inbound: it accepts connections. If not, it dials all its links.
    """

    name: str
    capacity_mw: float
    lat: float | None = None
    lon: float | None = None
    start: int | None = None
    end: int | None = None
    required: bool = False
    changes: tuple[tuple[int, float], ...] = ()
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
