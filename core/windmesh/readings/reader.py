"""From sources to a series on the cluster's grid of time."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from windmesh.arrays import Floats, Integers
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source, source_files
from windmesh.readings.text import decode_text
from windmesh.series import HOUR, Series


@dataclass(frozen=True, eq=False)
class Readings:
    series: Series
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Forecasts:
    times: Integers
    forecast: Floats
    step_seconds: int
    warnings: tuple[str, ...]


def _read(sources: Iterable[Source], columns: list[str]) -> tuple[Integers, Floats]:
    found = {}
    for source in sources:
        source.existing_files()
        for path in source_files([source]):
            rows = csv.DictReader(decode_text(path.read_bytes()).splitlines())
            try:
                for row in rows:
                    if all(row[column] for column in columns):
                        time = int(datetime.fromisoformat(row["timestamp"]).timestamp())
                        found[time] = [float(row[column]) for column in columns]
            except (KeyError, ValueError):
                raise ReadingsError(
                    f"expected timestamp,{','.join(columns)}", file=path.name, line=rows.line_num
                ) from None
    times = sorted(found)
    return np.array(times, np.int64), np.array([found[t] for t in times]).reshape(-1, len(columns))


def read_readings(
    sources: Iterable[Source], *, capacity_mw: float | None, step_seconds: int = HOUR
) -> Readings:
    return Readings(Series(*_read(sources, ["actual_mw", "forecast_mw"]), step_seconds), ())


def read_forecasts(
    source: Source, *, capacity_mw: float | None = None, step_seconds: int = HOUR
) -> Forecasts:
    times, values = _read([source], ["forecast_mw"])
    return Forecasts(times, values[:, 0], step_seconds, ())
