from datetime import UTC, datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from windmesh import InputError
from windmesh.base.durations import HOUR
from windmesh.planning.blocks import reserve_blocks


def blocks(first, hours, zone, length=4):
    times = int(datetime.fromisoformat(first).timestamp()) + HOUR * np.array(hours)
    reserves = SimpleNamespace(up_mw=np.array(hours, float), down_mw=100.0 - np.array(hours))
    return reserve_blocks(times, HOUR, reserves, length * HOUR, zone)


def test_a_block_holds_its_largest_reserves_and_says_if_it_lacks_a_period():
    found = blocks("2025-06-01T00:00Z", [2, 3, 4, 5, 6, 7, 8, 9, 11, 16], UTC)
    assert [(b.up_mw, b.down_mw, b.complete) for b in found] == [
        (3, 98, False),
        (7, 96, True),
        (11, 92, False),
        (16, 84, False),
    ]
    assert {b.start % (4 * HOUR) for b in found} == {0}


@pytest.mark.parametrize(
    ("midnight", "length", "hours"),
    [
        ("2025-03-30T00:00+01:00", 4, [3, 4, 4]),
        ("2025-10-26T00:00+02:00", 4, [5, 4, 4]),
        ("2025-03-30T00:00+01:00", 2, [2, 1, 2]),
        ("2025-10-26T00:00+02:00", 1, [1, 1, 1, 1, 1]),
        ("2025-10-26T00:00+02:00", 24, [25]),
    ],
)
def test_blocks_follow_the_markets_clock_through_its_changes(midnight, length, hours):
    found = blocks(midnight, range(sum(hours)), ZoneInfo("Europe/Berlin"), length)
    assert [(b.end - b.start) / HOUR for b in found] == hours
    assert all(b.complete for b in found)


def test_a_period_that_straddles_two_blocks_counts_in_both():
    first, second = blocks("2025-06-01T19:00Z", range(5), ZoneInfo("Asia/Kolkata"))
    assert (first.up_mw, second.down_mw) == (3, 97)


def test_a_block_must_divide_a_day():
    with pytest.raises(InputError, match="5h does not"):
        blocks("2025-06-01T00:00Z", [0], UTC, length=5)
