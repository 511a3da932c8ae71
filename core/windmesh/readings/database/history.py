"""A database's readings: all of them once, and from then on only the recent ones."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from windmesh.base.durations import DAY
from windmesh.readings.database.query import Query, Result
from windmesh.readings.errors import NoRowsError, ReadingsError, UnsettledError
from windmesh.readings.file import read_table
from windmesh.readings.gather import agreed_settings, borrowed_settings
from windmesh.readings.source import Source
from windmesh.readings.track import FileReadings, joined

LOOKBACK_SECONDS = 2 * DAY
# Asked for beyond what is used. The database's clock may be in any zone, and the first rows of a
# result may lack the neighbours that place them.
_MARGIN = DAY
_EARLIEST = 2 * DAY


class History:
    def __init__(self, source: Source, forecast_only: bool = False) -> None:
        self._source, self._forecast_only = source, forecast_only
        self._query = Query(source)
        self._readings: FileReadings | None = None
        self._settled: dict[str, Any] = {}
        self._time_column: str | None = None
        self._digest = b""
        self._revision = 0

    def readings(self) -> FileReadings:
        if self._readings is None:
            self.refresh()
        assert self._readings is not None
        return self._readings

    def refresh(self) -> int:
        """A number that rises when the rows change. A failure leaves the history as it was."""
        old = self._readings
        if old is None or not (self._query.has_bound or self._time_column):
            old, cut, self._time_column = None, _EARLIEST + _MARGIN, None
        else:
            cut = self._cut(old)
        result = self._query.fetch(cut - _MARGIN, self._time_column)
        if (digest := result.digest()) == self._digest:
            return self._revision
        new = self._parse(result)
        if old is None:
            self._note_first(new, result)
            if self._query.has_bound or self._time_column:
                self._try_recent(new)
        self._readings = new if old is None else _spliced(old, new, cut)
        self._digest, self._revision = digest, self._revision + 1
        return self._revision

    def _try_recent(self, whole: FileReadings) -> None:
        """Run at once the query that every later poll runs, so that `check` has tried it too."""
        cut = self._cut(whole)
        if not (due := np.count_nonzero(whole.times >= cut)):
            return
        result = self._query.fetch(cut - _MARGIN, self._time_column)
        if not result.blocks or np.count_nonzero(self._parse(result).times >= cut) < due:
            raise ReadingsError(
                "asked for its recent rows, the query leaves out some that it gave before",
                "Compare :since with the time that a row is for, in the same type and unit.",
                file=self._source.name,
            )

    def _cut(self, readings: FileReadings) -> int:
        """Counted from the series that lags, so that rows which fill in an outage are seen."""
        ends = [int(track.start.max()) for track in readings.tracks.values() if len(track)]
        lookback = self._source.seconds("lookback") or LOOKBACK_SECONDS
        cut = int(min([time.time(), *ends]) - lookback) // DAY * DAY
        return max(cut, _EARLIEST + _MARGIN)

    def _parse(self, result: Result) -> FileReadings:
        source, table = self._source, result.table(self._source.name)
        if not result.blocks:
            remedy = "Check `query`, and that :since is compared with a column of times."
            raise NoRowsError("the query returns no row", remedy, file=source.name)
        # A few days of rows may leave open what the whole history has settled.
        try:
            found = read_table(table, source.path, source, self._forecast_only)
        except UnsettledError as error:
            if not (borrowed := borrowed_settings(error, self._settled, source)):
                raise
        else:
            borrowed = borrowed_settings(found, self._settled, source)
        if borrowed:
            found = read_table(table, source.path, replace(source, **borrowed), self._forecast_only)
        return replace(found, source=source)

    def _note_first(self, readings: FileReadings, result: Result) -> None:
        self._settled = agreed_settings([readings])
        if self._query.has_bound:
            return
        if readings.report.time in result.dated:
            self._time_column = readings.report.time
        else:
            readings.findings.warn(
                "every row is fetched each time. Add a condition such as `WHERE time >= :since` "
                "to `query`."
            )


def _spliced(old: FileReadings, new: FileReadings, cut: int) -> FileReadings:
    """The history before the cut, and the recent rows from it on. Notes are of the recent rows."""
    tracks = {}
    for role in old.tracks.keys() | new.tracks.keys():
        before = [t.rows(t.start < cut) for t in [old.tracks.get(role)] if t is not None]
        after = [t.rows(t.start >= cut) for t in [new.tracks.get(role)] if t is not None]
        tracks[role] = joined(before + after)
    curtailed = old.curtailed[old.curtailed[:, 0] < cut], new.curtailed[new.curtailed[:, 0] >= cut]
    none: frozenset[int] = frozenset()
    return replace(
        new,
        times=np.concatenate([old.times[old.times < cut], new.times[new.times >= cut]]),
        tracks=tracks,
        curtailed=np.concatenate(curtailed),
        units={role: old.units.get(role, none) | new.units.get(role, none) for role in tracks},
    )
