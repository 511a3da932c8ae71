"""A delivery day begins when the zone's date turns, also where the clocks change at midnight."""

from datetime import datetime

import pytest

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.planning.day import delivery_day, market_zone, parse_moment


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Havana", "2025-03-09"),  # midnight is skipped
        ("America/Havana", "2025-11-02"),  # and comes twice
        ("America/Havana", "2027-03-14"),  # skipped or not, by the version of the zone's rules
        ("America/Santiago", "2025-04-05"),  # the day's last hour comes twice
        ("America/Santiago", "2025-09-07"),
    ],
)
def test_a_day_is_just_the_instants_that_have_its_date(zone, day):
    found = delivery_day(day, zone, 0)
    edges = found.start - 1, found.start, found.end - 1, found.end
    dates = [datetime.fromtimestamp(time, market_zone(zone)).date().isoformat() for time in edges]
    assert [date == day for date in dates] == [False, True, True, False]


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("2027-01-04T11:00:00Z", "Europe/Berlin"),
        ("2027-01-04 11:00", ""),
        ("2027-01-04 12:00", "Europe/Berlin"),
        ("2027-01-04 12:00 +01:00", "Asia/Tokyo"),
        ("2027-01-04T12:00:00 01:00", ""),
        ("2027-01-04t11:00:00.900z", ""),
    ],
)
def test_a_time_is_in_the_zone_unless_it_has_an_offset(text, zone):
    assert iso_time(parse_moment(text, zone)) == "2027-01-04T11:00:00Z"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("2026-10-25 02:30", "twice or never"),
        ("2026-03-29 02:30", "twice or never"),
        ("yesterday", "not a time"),
        ("", "not a time"),
    ],
)
def test_a_time_that_is_not_one_moment_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        parse_moment(text, "Europe/Berlin")
