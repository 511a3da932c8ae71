"""Which rows say that the farm was held back, which would look like an error of the forecast."""

from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Flags, Floats
from windmesh.readings.errors import setting
from windmesh.readings.guess.extract import Extract
from windmesh.readings.numbers import is_missing, parse_numbers, split_units
from windmesh.readings.vocabulary import CURTAILED, LIMIT, NOT_FLAGGED, STATUS, words

_STOPPED = 0.05  # of the highest output
_GAPS = 0.1  # more rows than this share are no accident


def curtailed_rows(
    extract: Extract, decimal: str, output: Floats, timed: Flags, no_limit: float
) -> tuple[Flags, float | None]:
    """In a column of flags, anything but zero or no counts. In one of states, only the word.

    In one of limits, any that is below the value for no limit, which is returned too.
    That value is at least `no_limit`, which the source's other rows have shown.
    Only the `timed` rows are judged and returned, and `output` is theirs.
    """
    header, cells, marks = extract.header, extract.cells, extract.layout.marks
    flagged = np.zeros(len(output), bool)
    for column in marks.states:
        if any(map(cells[column].text.lower().__contains__, CURTAILED)):
            flagged |= cells[column].where(_says_curtailed)[timed]

    def amounts_in(column: int) -> tuple[Floats, bool]:
        own = cells[column]
        bare = split_units(replace(own, text=own.text.replace("%", "")))[0]
        return parse_numbers(bare, decimal)[timed], "%" in header.names[column] + own.text

    for column in marks.limits:
        if _limited(*amounts_in(column), output)[0].any():
            raise header.error(
                f"column {column + 1} looks like a limit on the output",
                f'Set {setting("curtailed")} to it, to leave out the limited rows, or to "none".',
                [column],
            )
    if marks.curtailed is None:
        return flagged, None
    amounts, is_percent = amounts_in(marks.curtailed)
    name = set(words(header.names[marks.curtailed]))
    is_limit = name & LIMIT or {"set", "point"} <= name
    if (is_limit or (is_percent and np.mean(amounts == 100) > 0.5)) and np.isfinite(amounts).any():
        limited, free = _limited(amounts, is_percent, output, no_limit)
        return flagged | limited, free
    has_states = name & STATUS and not name & CURTAILED
    said = cells[marks.curtailed].where(_says_curtailed if has_states else _says_yes)[timed]
    return flagged | np.where(np.isfinite(amounts), amounts != 0, said), None


def blank_is_no_limit(blanks: int, rows: int) -> bool:
    """Whether so many of the rows with a reading lack a limit that they can't be gaps."""
    return blanks > _GAPS * rows


def _limited(
    limits: Floats, is_percent: bool, output: Floats, no_limit: float = 0
) -> tuple[Flags, float]:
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
    elif not highest or blank_is_no_limit((~is_set & producing).sum(), producing.sum()):
        free = np.inf
    else:
        free = max(highest, no_limit)
    return is_set & (limits < free), free


def _says_yes(cell: str) -> bool:
    return not is_missing(cell) and not NOT_FLAGGED.intersection(words(cell))


def _says_curtailed(cell: str) -> bool:
    return _says_yes(cell) and bool(CURTAILED.intersection(words(cell)))
