"""Which rows say that the farm was held back, which would look like an error of the forecast."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.layout import Layout
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_missing, parse_numbers, split_units
from windmesh.readings.track import Mask
from windmesh.readings.vocabulary import CURTAILED, LIMIT, NOT_FLAGGED, STATUS, words

_STOPPED = 0.05  # of the highest output
_GAPS = 0.1  # more rows than this share are no accident


def curtailed_rows(
    body: dict[int, Column],
    header: Header,
    layout: Layout,
    decimal: str,
    output: Floats,
    timed: Mask,
    findings: Findings,
) -> tuple[Mask, float | None]:
    """In a column of flags, anything but zero or no counts. In one of states, only the word.

    In one of limits, any that is below the value for no limit, which is returned too.
    Only the `timed` rows are judged and returned.
    """
    flagged = np.zeros(len(timed), bool)
    for column in layout.status:
        if any(word in body[column].text.lower() for word in CURTAILED):
            flagged |= _each(body[column], _says_curtailed)
    flagged = flagged[timed]

    def amounts_in(column: int) -> tuple[Floats, bool]:
        cells = body[column]
        bare = split_units(replace(cells, text=cells.text.replace("%", "")))[0]
        return parse_numbers(bare, decimal)[timed], "%" in header.names[column] + cells.text

    for column in layout.setpoints:
        if _limited(*amounts_in(column), output[timed])[0].any():
            findings.warn(
                f"column {column + 1} looks like a limit on the output, and it was not used. Set "
                f'{setting("curtailed")} to it, to leave out the rows with a limit, or to "none".'
            )
    if layout.curtailed is None:
        return flagged, None
    amounts, is_percent = amounts_in(layout.curtailed)
    name = set(words(header.names[layout.curtailed]))
    is_limit = name & LIMIT or {"set", "point"} <= name
    if (is_limit or (is_percent and np.mean(amounts == 100) > 0.5)) and np.isfinite(amounts).any():
        limited, free = _limited(amounts, is_percent, output[timed])
        return flagged | limited, free
    has_states = name & STATUS and not name & CURTAILED
    said = _each(body[layout.curtailed], _says_curtailed if has_states else _says_yes)[timed]
    return flagged | np.where(np.isfinite(amounts), amounts != 0, said), None


def _limited(limits: Floats, is_percent: bool, output: Floats) -> tuple[Mask, float]:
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


def _each(column: Column, test: Callable[[str], bool]) -> Mask:
    cells = column.cells()
    passing = set(filter(test, set(cells)))
    return np.fromiter((cell in passing for cell in cells), bool, len(cells))
