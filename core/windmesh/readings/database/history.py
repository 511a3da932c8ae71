"""A database's readings: all of them once, and from then on only the recent ones."""

import math
import time
from dataclasses import replace

import numpy as np

from windmesh.base.durations import DAY
from windmesh.readings.database.query import Query, QueryResult
from windmesh.readings.errors import NoRowsError, ReadingsError
from windmesh.readings.read.table import read_table
from windmesh.readings.read.track import FileReadings, joined
from windmesh.readings.source import Source

LOOKBACK_SECONDS = 2 * DAY
# Asked for beyond what is used. The database's clock may be in any zone, and the first rows of a
# result may lack the neighbours that place them.
_MARGIN = DAY
_EARLIEST = 2 * DAY


class QueryHistory:
    """The rows that a query has given so far, which each poll brings up to date."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._query = Query(source)
        self._readings: FileReadings | None = None
        self._time_column: str | None = None
        self._no_limit = 0.0  # what stands for none in a column of limits, by all rows so far
        self._digest = b""
        self._revision = 0

    @property
    def _is_bounded(self) -> bool:
        return bool(self._query.has_bound or self._time_column)

    def readings(self) -> FileReadings:
        if self._readings is None:
            self.refresh()
        assert self._readings is not None
        return self._readings

    def refresh(self) -> int:
        """A number that rises when the rows change. A failure leaves the history as it was."""
        old = self._readings
        if old is None or not self._is_bounded:
            old, cut, self._time_column = None, _EARLIEST + _MARGIN, None
        else:
            cut = self._cut(old)
        result = self._query.fetch(cut - _MARGIN, self._time_column)
        if (digest := result.digest()) == self._digest:
            return self._revision
        new = self._parse(result, old)
        self._note_no_limit(new)
        if old is None:
            self._note_first(new, result)
            if self._is_bounded:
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
        if not result.blocks or np.count_nonzero(self._parse(result, whole).times >= cut) < due:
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

    def _parse(self, result: QueryResult, whole: FileReadings | None) -> FileReadings:
        """`whole` is the history so far, if the result has only recent rows."""
        source, table = self._source, result.table(self._source.name)
        if not result.blocks:
            remedy = "Check `query`, and that :since is compared with a column of times."
            raise NoRowsError("the query returns no row", remedy, file=source.name)
        if whole is None:
            return read_table(table, source.path, source, self._no_limit)
        # A few days of rows may leave open what the whole history has proved.
        settings = whole.proven_source()
        found = read_table(table, source.path, settings, self._no_limit)
        if whole.shows_step and not found.shows_step:
            settings = replace(settings, interval_minutes=whole.report.interval_seconds / 60)
            found = read_table(table, source.path, settings, self._no_limit)
        proven = whole.points.proven | found.points.proven
        return replace(found, source=source, points=replace(found.points, proven=proven))

    def _note_no_limit(self, new: FileReadings) -> None:
        """Recent rows may all lie under one limit, which alone they would take for none.

        Only the whole history shows that a blank means none: a few days of blanks may be a gap.
        """
        level = float(new.report.no_limit or "inf")
        if self._readings is None:
            self._no_limit = level
        elif math.isfinite(level):
            self._no_limit = max(self._no_limit, level)

    def _note_first(self, readings: FileReadings, result: QueryResult) -> None:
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
        parts = []
        if (before := old.tracks.get(role)) is not None:
            parts.append(before.rows(before.start < cut))
        if (after := new.tracks.get(role)) is not None:
            parts.append(after.rows(after.start >= cut))
        tracks[role] = joined(parts)
    curtailed = old.curtailed[old.curtailed[:, 0] < cut], new.curtailed[new.curtailed[:, 0] >= cut]
    none: frozenset[int] = frozenset()
    return replace(
        new,
        times=np.concatenate([old.times[old.times < cut], new.times[new.times >= cut]]),
        tracks=tracks,
        curtailed=np.concatenate(curtailed),
        turbines={r: old.turbines.get(r, none) | new.turbines.get(r, none) for r in tracks},
    )
