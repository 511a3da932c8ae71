"""A farm's files and databases, read again whenever they change. No other process opens them."""

import asyncio
import logging
import time

from windmesh.base.errors import InputError
from windmesh.cluster.member import Member
from windmesh.data.series import Series, iso_time
from windmesh.protocol.events import FilesRead
from windmesh.readings import ReadingsCache, ReadingsError, read_readings, source_files

log = logging.getLogger(__name__)

TRIES, PAUSE_SECONDS = 3, 0.5


class FarmFiles:
    """`warning` is for the farm's status: the files can be read, but look cut short."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._lock = asyncio.Lock()
        self._stamps: object = None
        self._cache = ReadingsCache()
        self._revisions: tuple[int, ...] = ()
        self._series: Series | None = None
        self._latest_time: int | None = None
        self.warning = ""

    async def read(self) -> FilesRead:
        """The readings as they are on disk now. A problem's text quotes none of them."""
        async with self._lock:
            try:
                return FilesRead(await self._current())
            except ReadingsError as error:
                return FilesRead(None, error.public)
            except InputError as error:
                return FilesRead(None, str(error))
            except Exception as error:  # its text might quote a reading, and must not be logged
                kind = type(error).__name__
                return FilesRead(None, f"reading its files failed ({kind}). Run `windmesh check`.")

    async def _current(self) -> Series:
        if any(source.url for source in self._member.sources):
            self._revisions = await asyncio.to_thread(self._cache.poll, self._member.sources)
        if self._series is None or self._stamps != self._stamp():
            self._series = None
            self._stamps, self._series = await asyncio.to_thread(self._read_settled)
            self._note_end(self._series)
        return self._series

    def _read_settled(self) -> tuple[object, Series]:
        member = self._member
        for _ in range(TRIES):
            stamps = self._stamp()
            readings = read_readings(
                member.sources,
                capacity_mw=member.cluster.capacity_of([member.name]),
                step_seconds=member.cluster.step_seconds,
                cache=self._cache,
            )
            if stamps == self._stamp():
                for warning in readings.warnings:
                    log.warning(warning)
                log.info(f"read {len(readings.series):,} periods")
                return stamps, readings.series
            time.sleep(PAUSE_SECONDS)
        raise InputError("its files keep changing. Write each to another name, then rename it.")

    def _stamp(self) -> object:
        try:
            stats = [(path, path.stat()) for path in source_files(self._member.sources)]
        except OSError:
            return None  # the reader will say what is wrong
        files = [(path, stat.st_ino, stat.st_size, stat.st_ctime_ns) for path, stat in stats]
        return files, self._revisions

    def _note_end(self, series: Series) -> None:
        last = int(series.times[-1]) if len(series) else None
        if self._latest_time is None or (last is not None and last >= self._latest_time):
            self._latest_time, self.warning = last, ""
        else:
            self.warning = (
                f"its files no longer reach {iso_time(self._latest_time)}, so one may be "
                "half-written. Write it again in full, or restart the node if rows were removed."
            )
