"""Which readings the system that recorded them marks as bad. Historians write 0 in those rows."""

import re

import numpy as np

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.track import Mask
from windmesh.readings.vocabulary import words

_BAD = {"bad", "invalid", "ungultig", "schlecht", "gestort", "invalide", "invalido"}
_GOOD = {"good", "ok", "valid", "gut", "gultig"}
# OPC's codes: below 64 is bad, and from 192 good. OPC UA sets the highest of 32 bits for bad.
_OPC_UNCERTAIN, _OPC_GOOD, _UA_BAD = 64, 192, 2**31


def bad_rows(column: Column, number: int, header: Header, role: str, findings: Findings) -> Mask:
    """`column` is a quality or a status, and may be that of another signal than `role`."""
    name = set(words(header.names[number]))
    other_signal = name & vocabulary.NOT_WIND_POWER - vocabulary.QUALITY - {"status", "flag", "id"}
    if other_signal or bool(name & vocabulary.FORECAST) != (role == "forecast"):
        return np.zeros(len(column), bool)
    cells = column.cells()
    # A repeated header is no mark.
    marks = {cell for cell in set(cells) if cell.strip() and set(words(cell)) != name}
    bad = {mark for mark in marks if _BAD.intersection(words(mark)[:1])}
    if name & vocabulary.QUALITY:
        good = {mark for mark in marks if _GOOD.intersection(words(mark)[:1])}
        codes = {mark: int(mark) for mark in marks if re.fullmatch(r"\s*\d{1,10}\s*", mark)}
        if max(codes.values(), default=0) >= _UA_BAD:
            bad |= {mark for mark, code in codes.items() if code >= _UA_BAD}
            good |= {mark for mark, code in codes.items() if not code}
        elif _OPC_GOOD in codes.values() or "opc" in name:
            bad |= {mark for mark, code in codes.items() if code < _OPC_UNCERTAIN}
            good |= {mark for mark, code in codes.items() if code >= _OPC_GOOD}
        if len(marks - bad) > 1 and marks - bad - good:
            findings.warn(
                f"column {number + 1} gives the rows' quality, in marks that are not all known as "
                f"good or bad, and those rows were kept. List the good ones in {setting('where')}."
            )
    if not bad:
        return np.zeros(len(cells), bool)
    return np.fromiter(map(bad.__contains__, cells), bool, len(cells))
