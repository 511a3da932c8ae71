"""Which rows say that the farm was held back, which would look like an error of the forecast."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from windmesh.base.arrays import Floats
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.layout import Layout
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_missing, parse_numbers
from windmesh.readings.vocabulary import CURTAILED, LIMIT, NOT_FLAGGED, STATUS, words

_STOPPED = 0.05  # of the highest output
_GAPS = 0.1  # more rows than this share are no accident


def curtailed_rows(
    body: dict[int, Column],
    header: Header,
    layout: Layout,
    decimal: str,
    output: Floats,
    findings: Findings,
) -> tuple[NDArray[np.bool_], float | None]:
    """In a column of flags, anything but zero or no counts. In one of states, only the word.

    In one of limits, any that is below the value for no limit, which is returned too.
    """
    flagged = np.zeros(len(next(iter(body.values()))), bool)
    for column in layout.status:
        if any(word in body[column].text.lower() for word in CURTAILED):
            flagged |= _each(body[column], _says_curtailed)
    if layout.curtailed is not None:
        flags, name = body[layout.curtailed], set(words(header.names[layout.curtailed]))
        amounts = parse_numbers(flags, decimal)
        has_states = name & STATUS and not name & CURTAILED
        said = _each(flags, _says_curtailed if has_states else _says_yes)
        is_percent = "%" in header.names[layout.curtailed]
        if (
            name & LIMIT
            or {"set", "point"} <= name
            or (is_percent and np.mean(amounts == 100) > 0.5)
        ):
            limited, free = _limited(amounts, is_percent, output)
            if not np.isfinite(amounts).any():  # such as "Limit active", with yes or no
                limited = said
            return flagged | limited, free
        flagged |= np.where(np.isfinite(amounts), amounts != 0, said)
    for column in layout.setpoints:
        if _limited(parse_numbers(body[column], decimal), "%" in header.names[column], output)[
            0
        ].any():
            findings.warn(
                f"column {column + 1} looks like a limit on the output, and it was not used. Set "
                f'{setting("curtailed")} to it, to leave out the rows with a limit, or to "none".'
            )
    return flagged, None


def _limited(limits: Floats, is_percent: bool, output: Floats) -> tuple[NDArray[np.bool_], float]:
    """No limit is written as 100%, as a blank, as the farm's rating, or as a 0 that isn't kept."""
    producing = np.isfinite(output)
    is_set = np.isfinite(limits) & (limits >= 0)
    at_zero = output[producing & (limits == 0)]
    is_flag = np.isin(limits[is_set], (0, 1)).all() and not is_percent
    ignored = np.mean(at_zero > _STOPPED * output[producing].max()) if len(at_zero) else 0
    if is_flag and ignored > _GAPS:  # as under "Limit active"
        return limits == 1, np.inf
    if ignored > 0.5:
        is_set &= limits != 0
    highest = float(limits[is_set].max(initial=0))
    if is_percent:
        free = 1.0 if highest == 1 else 100.0
    elif not highest or (~is_set & producing).sum() > _GAPS * producing.sum():
        free = np.inf
    else:
        free = highest
    return is_set & (limits < free), free


def _says_yes(cell: str) -> bool:
    return not is_missing(cell) and not NOT_FLAGGED.intersection(words(cell))


def _says_curtailed(cell: str) -> bool:
    return _says_yes(cell) and bool(CURTAILED.intersection(words(cell)))


def _each(column: Column, test: Callable[[str], bool]) -> NDArray[np.bool_]:
    cells = column.cells()
    passing = set(filter(test, set(cells)))
    return np.fromiter((cell in passing for cell in cells), bool, len(cells))
