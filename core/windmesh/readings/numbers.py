"""Text to numbers: decimal and thousands marks, signs, and marks for a missing value."""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.readings.column import Column, Place
from windmesh.readings.errors import ReadingsError
from windmesh.readings.limits import LONGEST_CELL

UNREADABLE = math.inf
# A few damaged cells are an accident. More mean that the column is misunderstood.
TOLERATED_SHARE = 0.05

_MISSING = re.compile(
    r"[-–—?*./_ ]*|n[/.]? ?[aedv]\.?|k\.? ?a\.?|nan|nat|null|none|nil|missing|no ?data|bad|invalid"
    r"|<na>|\\n|#[\w/!?]*|#+"
)
_NUMBER = re.compile(r"[-+−(]?\s*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[-)]?(\s*(?i:[kmg]?wh?))?")
_UNIT = re.compile(r"(?im)(?<=[\d.,)])[^\S\n]*([kmg]?wh?)[^\S\n]*$")
_PLAIN = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>(\d*|[1-9]\d{0,2}([, ']\d{2,3})*[, ']\d{3})(\.\d*)?(e[-+]?\d+)?)"
    r"(?P<close>[-)]?)"
)
_SWAP_MARKS = str.maketrans(".,", ",.")
# What each mark looks like where it can only be decimal: not three digits after it, a zero or four
# digits before it, or the other mark before it. Or the other mark is used twice.
_PROOF = {
    mark: re.compile(
        rf"(?m)^[-+−( ]*+(?:[\d '’]*+[{mark}](?:\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)"
        rf"|(?:0?|\d{{4,}}|\d+[{other} '’\xa0\u202f]\d{{3}})[{mark}]\d+"
        rf"|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}(?:[{mark}]\d+)?)(?![\d.,])"
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"(?m)^[-+−( ]*\d{1,3}([.,])\d{3}(?![\d.,])")
# With this many whole numbers, and never one or two decimals, a mark before three digits groups.
_ENOUGH_WHOLE_NUMBERS = 10


def is_number(cell: str) -> bool:
    return len(cell) <= LONGEST_CELL and _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip().casefold()) is not None


def split_units(column: Column) -> tuple[Column, list[str] | None]:
    """The column without the units in its cells, and each cell's unit or "", if any has one."""
    if not ("W" in column.text or "w" in column.text) or not _UNIT.search(column.text):
        return column, None
    units = [match[1] if (match := _UNIT.search(cell)) else "" for cell in column.cells()]
    return Column(column.file, _UNIT.sub("", column.text), column.lines), units


def decimal_marks(
    columns: Sequence[Column], separator: str, *, in_mw: bool = False
) -> tuple[str, Place | None]:
    """The one decimal mark that the cells allow, or both, and then any cell that depends on it."""
    proofs = {
        mark: (column, column.text.count("\n", 0, match.start()))
        for mark in ".,"
        for column in reversed(columns)
        if mark in column.text or re.search(r"[.,]\d{3}[.,]", column.text)
        if (match := _PROOF[mark].search(column.text))
    }
    if len(proofs) == 2:
        column, row = max(proofs.values(), key=lambda proof: proof[1])
        cause = "some numbers have a decimal point and others a decimal comma"
        raise ReadingsError(cause, "Write them all in one way.", **column.place(row))
    if proofs:
        return next(iter(proofs)), None
    doubtful = [(column, match) for column in columns if (match := _EITHER.search(column.text))]
    used = {match[1] for _, match in doubtful}
    if not used or (used == {"."} and separator == ","):
        return ".,", None
    column, match = doubtful[0]
    whole = len(set(re.findall(r"(?m)^ *-?[1-9]\d{0,2} *$", column.text)))
    if len(used) == 1 and whole >= _ENOUGH_WHOLE_NUMBERS:
        return match[1].translate(_SWAP_MARKS), None
    # As thousands, 12.345 MW would be more than any farm produces.
    too_much = in_mw and any(re.search(r"\d\d[.,]", column.text) for column in columns)
    if len(used) == 1 and not whole and too_much and match[1] != separator:
        return match[1], None
    return ".,", column.place(column.text.count("\n", 0, match.start()))


def parse_numbers(
    column: Column, decimal: str = ".", missing: Sequence[str] = (), unit: str = ""
) -> Floats:
    """A column's values: NaN where a cell is marked as missing, UNREADABLE where it's no number."""
    marks = {mark.strip().casefold() for mark in missing}
    text = column.text
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
        marks |= {mark.translate(_SWAP_MARKS) for mark in marks}
    if "_" in text:  # which Python's float() would skip
        text = re.sub(r"(?<=\d)_", "?", text)

    @functools.lru_cache(maxsize=1024)
    def unusual(cell: str) -> float:
        if is_missing(cell) or cell.strip().casefold() in marks:
            return math.nan
        return _spelled_out(cell, unit)

    def number(cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return unusual(cell)

    cells = text.split("\n")
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        values = np.fromiter(map(number, cells), np.float64, len(cells))
    values[np.abs(values) > 1e100] = UNREADABLE
    sentinels = [value for mark in marks if math.isfinite(value := _spelled_out(mark, ""))]
    values[np.isin(values, sentinels)] = math.nan
    return values


def plain_numbers(column: Column) -> Floats:
    """The same for numbers that are too small for a thousands mark, so any comma is decimal."""
    return parse_numbers(column, "," if "," in column.text else ".")


def _spelled_out(cell: str, unit: str) -> float:
    """A number with grouped thousands, an accountant's or typesetter's minus, or its unit."""
    text = unicodedata.normalize("NFKC", cell).casefold().strip().lstrip("'")
    text = text.replace("−", "-").replace("–", "-").replace("’", "'")
    match = _PLAIN.fullmatch(text.removesuffix(unit.casefold()).rstrip())
    signs = match["sign"] + match["close"] if match else None
    if not match or signs not in ("", "+", "-", "()"):
        return UNREADABLE
    try:
        value = float(re.sub("[, ']", "", match["digits"]))
    except ValueError:
        return UNREADABLE
    return -value if signs in ("-", "()") else value
