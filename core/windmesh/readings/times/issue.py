"""The issue time of a file that holds one forecast run: in a title, or in the file's name."""

import re
from collections.abc import Iterable
from datetime import datetime

from windmesh.readings import vocabulary
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.times.statements import time_words

# What the report says in place of a column.
IN_TITLE, IN_NAME = "the title", "the file's name"

# Only the year first, since nothing in a name could settle the order of day and month.
_MOMENT = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
    r"(?:[-_t. ]{0,2}([0-2]\d)(?:[-_:.h]?([0-5]\d)(?:[-_:.]?([0-5]\d))?)?"
    r"(?:[-_ ]?(z|utc|gmt)(?![a-z])|(\+[01]\d[-_:]?[0-5]\d))?)?(?!\d)"
)


def time_in_titles(titles: Iterable[str]) -> tuple[str, str]:
    """The words before the time, which may state its zone, and the time. Empty if there is none."""
    for title in titles:
        cell = re.sub(r"^\D*", "", title).strip()
        if vocabulary.ISSUED.intersection(time_words(title)) and stamp_kind(cell) == "datetime":
            return title.removesuffix(cell), cell
    return "", ""


def time_in_name(file: str) -> str:
    """The one date or time in a name, as ISO 8601. Two are a span, and say nothing of the issue."""
    found = _MOMENT.findall(file.rsplit("/", 1)[-1].lower())
    if len(found) != 1:
        return ""
    year, month, day, hour, minute, second, utc, offset = found[0]
    date = f"{year}-{month}-{day}"
    text = f"{date}T{hour}:{minute or '00'}:{second or '00'}" if hour else date
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return ""
    return text + ("Z" if utc else re.sub("[-_]", ":", offset))
