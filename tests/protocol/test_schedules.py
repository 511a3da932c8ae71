from collections import Counter

import pytest

from tests.protocol.schedules import play
from windmesh.protocol.simulation import MemoryRecord

EVERY_KIND = {
    *("crash_in_mid_send", "crash", "power_cut", "cut_link", "partition", "split_coordinator"),
    *("crash before a write", "crash after a write", "full disk", "loss", "repeat"),
    *("rival_request", "two leaders", "DONE", "FAILED", "BAD_INPUT"),
}


@pytest.mark.parametrize("seeds", [40, pytest.param(1000, marks=pytest.mark.slow)])
def test_every_schedule_ends_in_the_right_model_or_a_stated_error(seeds):
    seen = sum(map(play, range(seeds)), Counter())
    assert set(seen) >= EVERY_KIND
    assert seen["DONE"] > 2 * (seen["FAILED"] + seen["BAD_INPUT"])


def test_a_seed_replays_exactly():
    assert play(7) == play(7)


class NoRecord(MemoryRecord):
    def save(self, release):
        pass


def test_the_schedules_fail_without_the_privacy_record():
    with pytest.raises(AssertionError, match="released one period under two sets") as failure:
        for seed in range(40):
            play(seed, privacy_record=NoRecord)
    assert "python -m tests.protocol.schedules" in failure.value.__notes__[0]
