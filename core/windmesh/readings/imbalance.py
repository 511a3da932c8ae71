"""A file of a power system's past imbalance, read as a farm's files are but with either sign."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.readings.errors import NoRowsError, listed
from windmesh.readings.reader import read_forecasts
from windmesh.readings.source import Source
from windmesh.readings.tables.header import find_header
from windmesh.readings.tables.numbers import is_number
from windmesh.readings.tables.table import open_table
from windmesh.readings.times.columns import find_times
from windmesh.readings.vocabulary import words

_OUTLIER = 10  # times the size that 99% of the values stay within


@dataclass(frozen=True, eq=False)
class Imbalance:
    """times: (n,) starts of the periods in seconds since 1970 UTC. mw: (n,)."""

    times: Integers
    mw: Floats
    warnings: tuple[str, ...]


def read_imbalance(source: Source, step_seconds: int) -> Imbalance:
    """The column is the only one of numbers, or the one called imbalance."""
    # The reader knows two roles. It takes a forecast alone, and unscreened it takes any value.
    try:
        column = _column(source.existing_files()[0], source)
        found = read_forecasts(
            replace(source, forecast=column, screening=False), step_seconds=step_seconds
        )
    except InputError as error:
        raise InputError(f"the past imbalance: {_reworded(str(error))}") from None
    times, mw = found.times, found.forecast
    remarks = [*map(_reworded, found.warnings), *_doubts(times, mw)]
    return Imbalance(times, mw, tuple(f"The past imbalance: {remark}" for remark in remarks))


def _column(path: Path, source: Source) -> str:
    try:
        header = find_header(open_table(path, source))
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
