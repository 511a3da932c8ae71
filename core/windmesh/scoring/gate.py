"""A market's gate: the time of day by which the next day's reserves must be bought."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from datetime import time as ClockTime

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.planning.blocks import block_edges, check_block
from windmesh.planning.day import delivery_day, market_zone

# The end of a delivery day is never much further from its gate.
REACH_SECONDS = 2 * DAY


@dataclass(frozen=True)
class Gate:
    """When reserves are bought, and in what pieces.

    time: on the market's clock, on the day before delivery, such as "08:00".
    zone: the market's, such as "Europe/Berlin".
    block_seconds: the length of a block, counted from midnight. With 0, each period is its own.
    """

    time: str
    zone: str = "UTC"
    block_seconds: int = 0

    def __post_init__(self) -> None:
        self._clock()
        market_zone(self.zone)

    def check(self, step_seconds: int) -> None:
        """Raise InputError unless periods of this length fill the blocks."""
        if self.block_seconds:
            check_block(self.block_seconds, step_seconds)

    def closes(self, times: Integers) -> Integers:
        """When the reserve must be bought for each of these periods, whose starts ascend."""
        zone, clock = market_zone(self.zone), self._clock()
        first, last = (datetime.fromtimestamp(int(t), zone).date() for t in times[[0, -1]])
        days = [date.fromordinal(n) for n in range(first.toordinal(), last.toordinal() + 1)]
        starts = [delivery_day(day.isoformat(), self.zone, 0).start for day in days]
        gates = [datetime.combine(day - timedelta(1), clock, zone).timestamp() for day in days]
        return np.array(gates, np.int64)[np.searchsorted(starts, times, "right") - 1]

    def in_blocks(self, times: Integers, reserves: Floats) -> Floats:
        """What is held in each period: the most that any period of its block needs.

        times: (n,) the periods' starts, ascending. reserves: (n, 2) upward and downward MW.
        """
        if not self.block_seconds:
            return reserves
        span = int(times[0]), int(times[-1])
        edges = block_edges(*span, self.block_seconds, market_zone(self.zone))
        _, firsts, block = np.unique(
            np.searchsorted(edges, times, "right"), return_index=True, return_inverse=True
        )
        held: Floats = np.maximum.reduceat(reserves, firsts)[block]
        return held

    def _clock(self) -> ClockTime:
        try:
            return datetime.strptime(self.time.strip(), "%H:%M").time()
        except ValueError:
            raise InputError(
                f"the gate is a time of day from 00:00 to 23:59, such as 08:00, not "
                f"{self.time[:40]!r}"
            ) from None
