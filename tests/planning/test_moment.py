import pytest

from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.planning.moment import parse_moment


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
