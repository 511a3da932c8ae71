"""The time at which an outlook was served, as a person writes it."""

import re
from datetime import datetime

from windmesh.base.errors import InputError
from windmesh.planning.day import market_zone

LAST_MOMENT = 32_503_680_000  # the year 3000
# In a URL, a plus sign that is not escaped arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d\d:\d\d) (?=\d\d:?\d\d$)")


def parse_moment(text: str, zone: str = "") -> int:
    """Seconds since 1970, from ISO 8601. A time with no offset is in `zone`, or else in UTC."""
    try:
        written = datetime.fromisoformat(_LOST_PLUS.sub("+", text.strip().upper()))
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a time. Write it as 2027-01-04T11:00:00Z, or as "
            '"2027-01-04 12:00" in the zone that you give.'
        ) from None
    if written.tzinfo is None:
        written = written.replace(tzinfo=market_zone(zone))
        first, second = written.utcoffset(), written.replace(fold=1).utcoffset()
        if first != second:
            raise InputError(
                f"the clocks changed at {text[:40]} in {zone}, so that time came twice or never. "
                f"Give it with its offset, such as {written.isoformat()}."
            )
    return int(written.timestamp())
