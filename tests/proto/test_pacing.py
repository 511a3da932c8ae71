import heapq

import pytest

from windmesh.base.errors import PeerError
from windmesh_proto.pacing import MAX_WINDOW_BYTES, MIN_WINDOW_BYTES, Window


class SharedLine:
    """Links that always have more to send, behind one queue, in virtual time."""

    def __init__(self, links, bytes_per_second, round_trip):
        self.now = self.free_at = self.longest_queue = self.delivered = 0.0
        self.rate, self.round_trip = bytes_per_second, round_trip
        self.windows = [Window(1.0, lambda: self.now) for _ in range(links)]
        self.receipts = []

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            for link, window in enumerate(self.windows):
                while window.is_open:
                    window.sent(size := window.part_bytes())
                    self.free_at = max(self.free_at, self.now) + size / self.rate
                    heapq.heappush(self.receipts, (self.free_at + self.round_trip, link, size))
            self.longest_queue = max(self.longest_queue, self.free_at - self.now)
            self.now, link, size = heapq.heappop(self.receipts)
            self.windows[link].received(1)
            self.delivered += size


@pytest.mark.parametrize("links", [1, 2, 10])
@pytest.mark.parametrize("round_trip", [0.01, 0.6])
@pytest.mark.parametrize("rate", [32_000, 125_000, 1_250_000])
def test_the_line_is_kept_busy_and_a_ping_never_waits_long(links, round_trip, rate):
    line = SharedLine(links, rate, round_trip)
    line.run(120)
    assert line.longest_queue + round_trip < 2.5  # a ping has 3 s, by default
    assert line.delivered > 0.6 * rate * 120


def test_a_fast_line_gets_the_whole_window_until_it_has_been_idle():
    line = SharedLine(1, 1e9, 0.001)
    line.run(0.05)
    [window] = line.windows
    assert window.part_bytes() == MAX_WINDOW_BYTES // 2
    line.now += 60
    assert window.part_bytes() == MIN_WINDOW_BYTES // 2


@pytest.mark.parametrize("parts", [0, 2])
def test_a_receipt_for_what_was_not_sent_is_refused(parts):
    window = Window()
    window.sent(100)
    with pytest.raises(PeerError, match="not sent"):
        window.received(parts)
