"""The time by which jobs are put in order and refits fall due. No one host's clock decides it.

It runs with the member's timers, and is set forward to the time of any job, to any peer's reading
of it, and to a time of day that two members' clocks have reached. So one wrong clock does not move
it. If it is ahead all the same, it is so for all members, and still orders their jobs by time.
"""

from statistics import median_low

from windmesh.protocol.context import Context

LEAP_SECONDS = 1.0  # more than messages take


class JobClock:
    """Readings are in milliseconds since 1970, as a job's order is."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._offset: float | None = None  # over `context.now`, like those below
        self._peer_offsets: dict[str, float] = {}

    @property
    def reading(self) -> int:
        """0 until it has been set."""
        return 0 if self._offset is None else int((self._context.now + self._offset) * 1000)

    @property
    def time_of_day(self) -> float:
        """The median of this host's clock and its peers', or with under two peers its own."""
        offsets = self._offsets()
        return self._context.now + median_low(offsets) if len(offsets) > 2 else self._context.clock

    def reach(self, reading: int) -> None:
        if reading > self.reading:
            self._offset = reading / 1000 - self._context.now

    def hear(self, peer: str, reading: int, time_of_day: float) -> bool:
        """Take a peer's job clock and its host's clock. Returns whether ours leapt."""
        context, before = self._context, self.reading
        self._peer_offsets[peer] = time_of_day - context.now
        for second_highest in sorted(self._offsets())[-2:-1]:
            self.reach(int((context.now + second_highest) * 1000))
        self.reach(reading)
        return self.reading > before + 1000 * LEAP_SECONDS

    def next_order(self, last: int) -> int:
        """For a new job. Only a member that has never heard of a peer or a job trusts its host."""
        return max(self.reading or int(self._context.clock * 1000), last + 1)

    def _offsets(self) -> list[float]:
        context = self._context
        linked = (offset for name, offset in self._peer_offsets.items() if name in context.links)
        return [context.clock_offset, *linked]
