"""Text to the parts of a date and a time, before the order of day and month or the zone is known.

A column of a million stamps has only a few shapes, where a shape is the text with every digit
turned to 0. Each shape is matched once, and its digits are then read from all its rows at once.
"""

import functools
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.times.zones import SUMMER_LABELS, WINTER_LABELS
from windmesh.readings.vocabulary import month_number

ABSENT = -(10**9)
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
PARTS = np.dtype(
    [
        ("read", bool),
        ("year", np.int32),
        ("month", np.int32),
        ("day", np.int32),
        ("open", bool),  # the date is three numbers, held as day, month, year but maybe not so
        ("rounded", bool),  # up to a full minute
        ("clock", np.int32),  # seconds since midnight
        ("offset", np.int32),  # seconds ahead of UTC
        ("length", np.int32),  # seconds, of a range
    ]
)
Parts = NDArray[np.void]

# As in "00 - 01".
HOUR_RANGE = re.compile(r"(?m)^ *([0-2]?\d)[^\S\n]?[-–][^\S\n]?([0-2]?\d) *$")

_LONGEST = 96
_BLOCK = 32_768
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    rf"(?P<year>0000)[-/. 年] ?(?:(?P<month>00?)|{_NAME})[-/. 月] ?(?P<day>00?)[.日]?",
    r"(?P<day>00?)(?P<open>[-/. ]) ?(?P<month>00?)[-/. ] ?(?P<year>0000|00)\.?",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?(?:de )?{_NAME}[-/, ]{{0,2}}(?:de )?(?P<year>0000|00)",
    rf"{_NAME}[-/ ]?(?P<day>00?)(?:st|nd|rd|th)?[-/, ]{{1,2}}(?P<year>0000|00)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_CLOCK = (
    r"(?P<hour>00?)"  # 2A:00 and 2B:00 are the repeated hour, whose order tells them apart
    r"(?:(?:[ab]?:|[.h时時])?(?P<minute>00)分?(?:[:.]?(?P<second>00)秒?(?:[.,](?P<tenth>0)0*)?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?[h时時])?"
)
_ZONE = (
    r"(?: ?\(?(?:(?P<utc>z|utc|gmt)?(?: ?(?P<sign>[-+−])(?P<hours>00?)(?::?(?P<minutes>00))?)?)\)?"
    r"(?: ?[(\[]?(?P<label>[a-z]{1,4}t(?:/[a-z]{3,4})?|mes?z|[a-z]+/[a-z_/]+|utc)[)\]]?)?)"
)
_END = (
    r"(?: ?(?:-|–|—|/|to|bis) ?(?:.{6,20}?[ t])??(?P<end_hour>00?):(?P<end_minute>00)(?::00)?"
    r"(?: ?(?P<end_half>[ap])m)?(?:z|[-+]00:?00)?(?: ?\(?(?P<end_label>[a-z/]{3,9})\)?)?)?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_BARE_CLOCK = r"(?=00?(?:[ab]?:|[h时時])00|00? ?[ap]m)"


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's parts. `labels` are the names of zones in its cells, such as "cet/cest"."""

    parts: Parts
    labels: set[str]


def blank_parts(count: int) -> Parts:
    parts = np.zeros(count, PARTS)
    for name in ("year", "clock", "offset", "length"):
        parts[name] = ABSENT
    return parts


def stamp_kind(cell: str) -> str:
    """One of "datetime", "date", "clock" and "" for anything else, a plain number included."""
    return _shape_kind(cell.translate(_DIGITS_TO_ZERO))


@functools.lru_cache(maxsize=512)
def _shape_kind(shape: str) -> str:
    text = re.sub(r"\d", "0", _tidy(shape))
    if len(text) < 4 or re.fullmatch(r"0+([.,]0*)?", text):
        return ""
    groups = _match(text)
    if not groups:
        return ""
    return "clock" if "year" not in groups else "datetime" if "hour" in groups else "date"


def parse_stamps(cells: list[str]) -> Stamps:
    """The cells have no line breaks in them."""
    stamps = Stamps(blank_parts(len(cells)), set())
    labelled: list[tuple[Integers, str]] = []
    for start in range(0, len(cells), _BLOCK):
        block = np.array(_tidy_all(cells[start : start + _BLOCK]))
        codes = block.view(np.uint32).reshape(len(block), -1)
        is_digit = (codes >= ord("0")) & (codes <= ord("9"))
        shapes = np.where(is_digit, np.uint32(ord("0")), codes).view(block.dtype).ravel()
        order = np.argsort(shapes, kind="stable")
        changes = np.flatnonzero(shapes[order][1:] != shapes[order][:-1]) + 1
        for rows in np.split(order, changes):
            shape = str(shapes[rows[0]])
            if groups := _match(shape):
                digits = codes[rows].astype(np.int64) - ord("0")
                stamps.parts[start + rows] = _read(shape, groups, digits, stamps.labels)
                if "label" in groups and "sign" not in groups:
                    labelled.append((start + rows, shape[groups["label"]]))
    _tell_ranges_from_offsets(stamps.parts)
    # Some times at 59.999 seconds are a spreadsheet's rounding. All of them are intervals' ends.
    rounded = stamps.parts["rounded"]
    if rounded.sum() == stamps.parts["read"].sum() > 2:
        stamps.parts["clock"][rounded] -= 1
    known = label_offsets({label for _, label in labelled})
    for rows, label in labelled:
        if label in known:
            stamps.parts["offset"][rows] = known[label]
    return stamps


def label_offsets(labels: set[str]) -> dict[str, int]:
    """CEST is an offset. So is CET, in a column that calls summer time by its own name."""
    known = SUMMER_LABELS | (WINTER_LABELS if labels & SUMMER_LABELS.keys() else {})
    return {label: known[label] * HOUR for label in labels & known.keys()}


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    return " ".join(cell.lower().split()).strip("'=\"")[:_LONGEST]


def _tidy_all(cells: list[str]) -> list[str]:
    """Nearly every column needs only its case changed, which can be done in one go."""
    text = "\n".join(cells)
    untidy = ("  ", " \n", "\n ", "\t", "'", '"', "=")
    plain = text.isascii() and not any(map(f"\n{text}\n".__contains__, untidy))
    if plain and max(map(len, cells)) <= _LONGEST:
        return text.lower().split("\n")
    return [_tidy(cell) for cell in cells]


@functools.cache
def _patterns() -> list[re.Pattern[str]]:
    # Only a compact date may run straight into its time: 1.3.2018 is not 1.3.20 at 18 o'clock.
    joints = [r"(?:t|,? |[_:-]| - | at )"] * (len(_DATES) - 1) + ["[t _-]?"]
    dated = [
        f"{_WEEKDAY}{date}(?:{joint}{_CLOCK}{_ZONE}{_END})?"
        for date, joint in zip(_DATES, joints, strict=True)
    ]
    return [re.compile(pattern) for pattern in (*dated, _BARE_CLOCK + _CLOCK + _ZONE + _END)]


@functools.lru_cache(maxsize=512)
def _match(shape: str) -> dict[str, slice]:
    """Where each part lies in a shape. Empty if the shape is not a stamp."""
    for pattern in _patterns():
        if match := pattern.fullmatch(shape):
            groups = {name: text for name, text in match.groupdict().items() if text}
            if "name" not in groups or month_number(groups["name"]):
                return {name: slice(*match.span(name)) for name in groups}
    return {}


def _read(shape: str, groups: dict[str, slice], digits: Integers, labels: set[str]) -> Parts:
    def text(name: str) -> str:
        return shape[groups[name]] if name in groups else ""

    def number(name: str) -> Integers:
        places = digits[:, groups.get(name, slice(0))]
        return places @ 10 ** np.arange(places.shape[1])[::-1]

    def clock(prefix: str) -> Integers:
        hour = number(f"{prefix}hour")
        if half := text(f"{prefix}half"):
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (half == "p"))
        return hour * HOUR + number(f"{prefix}minute") * 60

    parts = blank_parts(len(digits))
    parts["read"] = True
    if text("year"):
        parts["year"], parts["day"] = number("year"), number("day")
        parts["month"] = month_number(text("name")) if text("name") else number("month")
        parts["open"] = bool(text("open"))
    if text("hour"):
        parts["clock"] = clock("") + number("second") + (number("tenth") >= 5)
        parts["rounded"] = (number("second") == 59) & (number("tenth") >= 5)
        parts["read"] = (parts["clock"] <= DAY) & (number("minute") < 60) & (number("second") <= 60)
    label = text("label") or text("end_label")
    if text("sign") or text("utc") or label in ("utc", "gmt"):
        sign = 1 if text("sign") == "+" else -1
        parts["offset"] = sign * (number("hours") * HOUR + number("minutes") * 60)
    elif label:
        labels.add(label)
    if text("end_hour"):
        parts["length"] = (clock("end_") - clock("")) % DAY
    elif text("sign") == "-" and not text("utc") and "0t0" not in shape:
        # 10:00-11:00 may be a range. Its negated length stands here until all rows are seen.
        parts["length"] = -((-parts["offset"] - parts["clock"]) % DAY)
    return parts


def _tell_ranges_from_offsets(parts: Parts) -> None:
    """The end of a range moves with its start, whereas an offset stays put."""
    doubtful = (parts["length"] <= 0) & (parts["length"] != ABSENT)
    if doubtful.any():
        lengths = -parts["length"][doubtful]
        moves = len(np.unique(parts["offset"][doubtful])) > 3
        if moves or np.all((lengths > 0) & (lengths <= HOUR)):
            parts["length"][doubtful], parts["offset"][doubtful] = lengths, ABSENT
        else:
            parts["length"][doubtful] = ABSENT
