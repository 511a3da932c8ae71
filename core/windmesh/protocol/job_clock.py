"""The count by which jobs are put in order and refits fall due. Unlike a clock, it never falls.

It runs with the member's timers, and is set forward to the order of any job, to any peer's reading
of it, and to a time of day that two members' clocks have reached. So one wrong clock does not move
it. If it is ahead all the same, it is so for all members, and still orders their jobs by time.
"""

from windmesh.protocol.context import Context

LEAP_SECONDS = 1.0  # more than messages take


class JobClock:
    """One member's copy of that count, in milliseconds since 1970, as a job's order is."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._offset: float | None = None  # over `context.now`

    @property
    def reading(self) -> int:
        """0 until it has been set."""
        return 0 if self._offset is None else int((self._context.now + self._offset) * 1000)

    def reach(self, reading: int) -> None:
        """Move forward to this reading, unless it is there already."""
        if reading > self.reading:
            self._offset = reading / 1000 - self._context.now

    def hear(self, reading: int) -> bool:
        """Take a peer's reading. Returns whether ours leapt."""
        context, before = self._context, self.reading
        if len(offsets := sorted(context.offsets())) >= 2:
            second_highest = offsets[-2]
            self.reach(int((context.now + second_highest) * 1000))
        self.reach(reading)
        return self.reading > before + 1000 * LEAP_SECONDS

    def next_order(self, last: int) -> int:
        """The order for a new job: the present reading, and in any case above `last`.

        Only a member that has never heard of a peer or a job trusts its host's clock.
        """
        return max(self.reading or int(self._context.clock * 1000), last + 1)
