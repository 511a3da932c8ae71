"""Lengths of time as people write them in settings."""

import math
import re

from windmesh.base.errors import InputError

HOUR = 3600
DAY = 24 * HOUR

_UNIT_SECONDS = {
    spelling: seconds
    for spellings, seconds in (
        ("ms", 0.001),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", HOUR),
        ("d day days", DAY),
        ("w week weeks", 7 * DAY),
    )
    for spelling in spellings.split()
}
_DURATION_PART = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*([a-z]+)\s*")


def parse_duration(text: str) -> float:
    """The seconds in a text such as "4s", "15 min", "1h30m" or "30 days"."""
    # A capital M could mean months.
    lowered = text.strip().lower() if not re.search(r"\d\s*M\b", text) else ""
    parts = _DURATION_PART.findall(lowered)
    if not _DURATION_PART.sub("", lowered) and all(unit in _UNIT_SECONDS for _, unit in parts):
        seconds = math.fsum(float(number) * _UNIT_SECONDS[unit] for number, unit in parts)
        if seconds > 0:
            return seconds
    raise InputError(
        f'{text!r} is not a duration above zero with a unit, such as "4s", "15min", "1h" or "30d".'
    )


def format_duration(seconds: float) -> str:
    for unit in ("d", "h", "min"):
        if seconds % _UNIT_SECONDS[unit] == 0:
            return f"{int(seconds // _UNIT_SECONDS[unit])}{unit}"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"
