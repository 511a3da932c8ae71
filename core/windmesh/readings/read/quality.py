"""Which readings the system that recorded them marks as bad. Historians write 0 in those rows."""

import re
from itertools import compress

import numpy as np

from windmesh.base.arrays import Flags
from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, listed, quoted, setting
from windmesh.readings.guess.extract import Extract
from windmesh.readings.vocabulary import words

_OTHER_SIGNALS = vocabulary.NOT_WIND_POWER - vocabulary.QUALITY - {"status", "flag", "id"}
_BAD = {"bad", "invalid", "ungultig", "schlecht", "gestort", "invalide", "invalido"}
_GOOD = {"good", "ok", "valid", "gut", "gultig"}
# OPC's codes: below 64 is bad, and from 192 good. OPC UA sets the highest of 32 bits for bad.
_OPC_UNCERTAIN, _OPC_GOOD, _UA_BAD = 64, 192, 2**31


def quality_marks(extract: Extract, role: str, has_value: Flags) -> dict[int, set[str]]:
    """For each column of qualities or states about this series, the marks on its readings."""
    found = {}
    for column in extract.layout.marks.quality:
        name = set(words(extract.header.names[column]))
        if name & _OTHER_SIGNALS or bool(name & vocabulary.FORECAST) != (role == "forecast"):
            continue
        marks = set(compress(extract.cells[column].cells(), has_value))
        found[column] = {mark for mark in marks if mark.strip()}
    return found


def bad_rows(extract: Extract, marks: dict[int, set[str]]) -> Flags:
    """The rows that one of these columns marks as bad."""
    rows = np.zeros(len(extract.clock.read), bool)
    for column, own in marks.items():
        if bad := bad_marks(own, extract.header.names[column], extract.table.name):
            rows |= extract.cells[column].where(bad.__contains__)
    return rows


def bad_marks(marks: set[str], header: str, file: str) -> set[str]:
    """Those of a column's marks that are bad. It stops if others differ, and may be."""
    name = set(words(header))
    good, bad = _known(marks, name)
    # One mark on every row says nothing about any of them.
    if name & vocabulary.QUALITY and marks - good - bad and len(marks - bad) > 1:
        raise ReadingsError(
            "a column gives the rows' quality, in marks that are not all known as good or bad",
            f'List the good ones in {setting("where")}, with "" for rows that have none.',
            file=file,
            found=f"{quoted(header)} has {listed(sorted(marks))}",
        )
    return bad


def _known(marks: set[str], name: set[str]) -> tuple[set[str], set[str]]:
    """Those of the marks that are good, and those that are bad."""
    good = {mark for mark in marks if _GOOD.intersection(words(mark)[:1])}
    bad = {mark for mark in marks if _BAD.intersection(words(mark)[:1])}
    if not name & vocabulary.QUALITY:
        return good, bad
    codes = {mark: int(mark) for mark in marks if re.fullmatch(r"\s*\d{1,10}\s*", mark)}
    if max(codes.values(), default=0) >= _UA_BAD:
        bad |= {mark for mark, code in codes.items() if code >= _UA_BAD}
        good |= {mark for mark, code in codes.items() if not code}
    elif _OPC_GOOD in codes.values() or "opc" in name:
        bad |= {mark for mark, code in codes.items() if code < _OPC_UNCERTAIN}
        good |= {mark for mark, code in codes.items() if code >= _OPC_GOOD}
    return good, bad
