"""A file of a power system's past imbalance, read as a farm's files are but with either sign."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.readings.combine.farm import read_forecasts
from windmesh.readings.errors import NoRowsError, listed
from windmesh.readings.formats.table import open_table
from windmesh.readings.guess.extract import open_header
from windmesh.readings.guess.time_columns import find_times
from windmesh.readings.numbers import is_number
from windmesh.readings.source import Positive, Source
from windmesh.readings.vocabulary import words

_OWN_COLUMN = "imbalance_mw"  # windmesh's own, in which a surplus is positive
_OUTLIER = 10  # times the size that 99% of the values stay within


@dataclass(frozen=True, eq=False)
class Imbalance:
    """times: (n,) starts of the periods in seconds since 1970 UTC. mw: (n,), a surplus positive."""

    times: Integers
    mw: Floats
    warnings: tuple[str, ...]


def read_imbalance(source: Source, step_seconds: int, positive: Positive | None) -> Imbalance:
    """The column is the only one of numbers, or the one called imbalance."""
    # The reader knows two roles. It takes a forecast alone, and unscreened it takes any value.
    try:
        column = _column(source.existing_files()[0], source, positive)
        found = read_forecasts(
            replace(source, forecast=column, screening=False), step_seconds=step_seconds
        )
    except InputError as error:
        raise InputError(f"the past imbalance: {_reworded(str(error))}") from None
    times, mw = found.times, 0.0 - found.forecast if positive == "deficit" else found.forecast
    remarks = [*map(_reworded, found.warnings), *_doubts(times, mw)]
    return Imbalance(times, mw, tuple(f"The past imbalance: {remark}" for remark in remarks))


def _column(path: Path, source: Source, positive: Positive | None) -> str:
    try:
        header = open_header(open_table(path, source), source)[1]
    except NoRowsError:
        raise InputError(f"{path} has no rows: give rows of timestamp,imbalance_mw") from None
    times = find_times(header, source).columns()
    numeric = [
        i
        for i in range(len(header.names))
        if i not in times and any(map(is_number, header.cells(i)))
    ]
    said = {i: set(words(header.names[i])) for i in numeric}
    powers = [i for i in numeric if not said[i] & {"price", "cost"}]
    found = [i for i in powers if "imbalance" in said[i]] or powers
    if len(found) != 1:
        raise InputError(
            f"it is unclear which column of {path} holds it: {listed(header.names)}. "
            "Call one of them, and no other, imbalance_mw."
        )
    name = header.names[found[0]]
    if positive is None and name.strip().lower() != _OWN_COLUMN:
        raise InputError(
            f"{path} does not say whether a positive {name!r} is a surplus or a deficit, and "
            "markets differ. Give --positive surplus or --positive deficit, or in [system], "
            'positive = "surplus" or "deficit".'
        )
    return header.label(found[0])


def _doubts(times: Integers, mw: Floats) -> list[str]:
    found, size = [], np.abs(mw)
    if size.max() > _OUTLIER * np.quantile(size, 0.99, method="lower") > 0:
        found.append(
            f"the value at {iso_time(times[size.argmax()])} is far beyond the others, and was "
            "used. If it marks a gap, empty its cell."
        )
    if np.ptp(mw) and np.mean(np.diff(mw) == 0) > 0.45:
        found.append(
            "many periods repeat the one before. If its rows are longer than the outlook's "
            "periods, the reserves are too small: export finer rows."
        )
    return found


def _reworded(message: str) -> str:
    return message.replace("`forecast` (--forecast)", "the columns").replace(
        "`forecast`", "`imbalance`"
    )
