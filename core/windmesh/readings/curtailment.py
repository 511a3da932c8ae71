"""Which rows say that the farm was held back, which would look like an error of the forecast."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from windmesh.readings.layout import Layout
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_missing, parse_numbers
from windmesh.readings.vocabulary import CURTAILED, NOT_FLAGGED, STATUS, words


def curtailed_rows(
    body: dict[int, Column], header: Header, layout: Layout, decimal: str
) -> NDArray[np.bool_]:
    """In a column of flags, anything but zero or no counts. In one of states, only the word."""
    flagged = np.zeros(len(next(iter(body.values()))), bool)
    for column in layout.status:
        if any(word in body[column].text.lower() for word in CURTAILED):
            flagged |= _each(body[column], _says_curtailed)
    if layout.curtailed is not None:
        flags, name = body[layout.curtailed], set(words(header.names[layout.curtailed]))
        amounts = parse_numbers(flags, decimal)
        has_states = name & STATUS and not name & CURTAILED
        said = _each(flags, _says_curtailed if has_states else _says_yes)
        flagged |= np.where(np.isfinite(amounts), amounts != 0, said)
    return flagged


def _says_yes(cell: str) -> bool:
    return not is_missing(cell) and not NOT_FLAGGED.intersection(words(cell))


def _says_curtailed(cell: str) -> bool:
    return _says_yes(cell) and bool(CURTAILED.intersection(words(cell)))


def _each(column: Column, test: Callable[[str], bool]) -> NDArray[np.bool_]:
    cells = column.cells()
    passing = set(filter(test, set(cells)))
    return np.fromiter((cell in passing for cell in cells), bool, len(cells))
