"""How much of a long message may be on the line at once.

gRPC drops a peer whose answer to a ping is late, and a ping waits behind all that was sent before
it, also by the host's other links. So a sender keeps no more in flight than the line has lately
delivered within a set time. Links that share a line see the same queue, and so give way together.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from windmesh.base.errors import PeerError

MIN_WINDOW_BYTES = 4096  # an eighth of a second at 256 kbit/s, so that many links can start at once
MAX_WINDOW_BYTES = 2 * 2**20
STALE_ROUND_TRIPS = 4


class _Sent(NamedTuple):
    """A part that awaits its receipt."""

    size: int
    at: float
    in_flight: int  # with this part


class Window:
    """`seconds` is the time that a part and its receipt should take together."""

    def __init__(self, seconds: float = 1.0, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._clock = clock
        self._bytes = MIN_WINDOW_BYTES
        self._sent: deque[_Sent] = deque()
        self._in_flight = 0
        self._measured_at = -math.inf

    @property
    def is_open(self) -> bool:
        """Whether there is room for another part."""
        return self._in_flight <= self._bytes // 2

    def part_bytes(self) -> int:
        """Half the window, so that one part travels while the other's receipt returns."""
        if self._clock() - self._measured_at > STALE_ROUND_TRIPS * self._seconds:
            self._bytes = MIN_WINDOW_BYTES  # a radio link's speed changes with the weather
        return self._bytes // 2

    def sent(self, size: int) -> None:
        self._in_flight += size
        self._sent.append(_Sent(size, self._clock(), self._in_flight))

    def received(self, parts: int) -> None:
        """The peer has this many more parts."""
        if not 0 < parts <= len(self._sent):
            raise PeerError("a receipt is for parts that were not sent")
        now = self._measured_at = self._clock()
        for _ in range(parts):
            part = self._sent.popleft()
            self._in_flight -= part.size
            if not part.size:
                continue
            deliverable = part.in_flight * self._seconds / max(now - part.at, 1e-6)
            # It at most doubles in a round trip: a shaper lets the first bytes pass at full speed.
            size = min(int(deliverable), self._bytes + part.size, MAX_WINDOW_BYTES)
            self._bytes = max(size, MIN_WINDOW_BYTES)
