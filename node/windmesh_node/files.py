"""A farm's files and databases, read again whenever they change. No other process opens them."""

import asyncio
import logging
import time

from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.member import Member, MemberSettings
from windmesh.data.periods import Periods
from windmesh.data.series import Series, iso_time
from windmesh.protocol.events import FilesRead
from windmesh.protocol.ledger.record import PrivacyRecord
from windmesh.readings import Readings, ReadingsCache, ReadingsError, read_readings, source_files
from windmesh.readings.health import Assessment, DataHealth, Watch
from windmesh.readings.health.confirmations import load_confirmed
from windmesh_node.privacy_record import SqlitePrivacyRecord

log = logging.getLogger(__name__)

TRIES, PAUSE_SECONDS = 3, 0.5


def highest_capacity(member: MemberSettings, record: PrivacyRecord | None = None) -> float:
    """The most that the farm has been rated at, so that a derating does not spoil its old rows."""
    cluster = member.cluster
    capacity = cluster.capacity_of([member.name])
    try:
        released = (record or SqlitePrivacyRecord(member.state_folder)).read(cluster.step_seconds)
    except StoreError:  # a new farm, or a problem that its status will show
        return capacity
    return float(released.values.error.capacity_mw.max(initial=capacity))


class FarmFiles:
    """`warning` is for status: the files look cut short, or the confirmations can't be read."""

    def __init__(self, member: Member, record: PrivacyRecord | None = None) -> None:
        self._member = member
        self._capacity_mw = highest_capacity(member, record)
        self._lock = asyncio.Lock()
        self._stamps: object = None
        self._cache = ReadingsCache()
        self._revisions: tuple[int, ...] = ()
        self._readings: Readings | None = None
        self._watch = Watch(self._capacity_mw)
        self._latest_time: int | None = None
        self.warning = ""

    async def read(self) -> FilesRead:
        """The readings on disk now, less those held back. A problem's text quotes none of them."""
        async with self._lock:
            try:
                assessment = await self._assessed(await self._current())
                health = DataHealth.of(assessment)
                return FilesRead(assessment.series, unpaired=assessment.unpaired, health=health)
            except ReadingsError as error:
                return FilesRead(None, error.public)
            except InputError as error:
                return FilesRead(None, str(error))
            except Exception as error:  # its text might quote a reading, and must not be logged
                kind = type(error).__name__
                return FilesRead(None, f"reading its files failed ({kind}). Run `windmesh check`.")

    async def _assessed(self, readings: Readings) -> Assessment:
        self._note_end(readings.series.between(None, int(time.time()) + 1))
        try:
            confirmed = load_confirmed(self._member.state_folder)
        except InputError as error:
            confirmed, self.warning = Periods(), f"{self.warning} {error}".strip()
        return await asyncio.to_thread(self._watch.assess, readings, confirmed, time.time())

    async def _current(self) -> Readings:
        if any(source.url for source in self._member.sources):
            self._revisions = await asyncio.to_thread(self._cache.poll, self._member.sources)
        if self._readings is None or self._stamps != self._stamp():
            self._readings = None
            self._stamps, self._readings = await asyncio.to_thread(self._read_settled)
        return self._readings

    def _read_settled(self) -> tuple[object, Readings]:
        member = self._member
        for _ in range(TRIES):
            stamps = self._stamp()
            readings = read_readings(
                member.sources,
                capacity_mw=self._capacity_mw,
                step_seconds=member.cluster.step_seconds,
                cache=self._cache,
            )
            if stamps == self._stamp():
                for warning in readings.warnings:
                    log.warning(warning)
                log.info(f"read {len(readings.series):,} periods")
                return stamps, readings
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
