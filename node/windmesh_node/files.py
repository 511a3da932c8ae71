"""A farm's files and databases, read again whenever they change. No other process opens them."""

import asyncio
import logging
import time

import numpy as np

from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.member import Member, MemberSettings
from windmesh.data.periods import Periods
from windmesh.data.series import Series, iso_time
from windmesh.ledger.entries import WATTS_PER_MW, Book
from windmesh.privacy.record import PrivacyRecord
from windmesh.protocol.events import FilesRead
from windmesh.readings.combine.farm import Readings, read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.errors import ReadingsError
from windmesh.readings.findings import relevant
from windmesh.readings.health.assessment import Assessment
from windmesh.readings.health.stored import CONFIRMED_FILE, load_confirmed, load_memory, save_memory
from windmesh.readings.health.summary import DataHealth
from windmesh.readings.health.watch import Watch, WatchMemory
from windmesh.readings.source import source_files
from windmesh_node.store.privacy_record import SqlitePrivacyRecord

log = logging.getLogger(__name__)

TRIES, PAUSE_SECONDS = 3, 0.5
# How often it looks for a change: of files, and of a database. Where a look is slow it is rarer, so
# that it takes no more than this share of the time.
FILES_SECONDS, DATABASE_SECONDS, RAREST_SECONDS, LOOKING_SHARE = 1.0, 5.0, 60.0, 0.003
QUIET_SECONDS = 0.2  # a file that has changed within this time may still be being written


def assess_once(member: MemberSettings, readings: Readings, confirmed: Periods) -> Assessment:
    """What the farm's server would make of these readings now, for a command. It stores nothing."""
    watch = Watch(highest_capacity(member), memory=load_memory(member.state_folder))
    return watch.assess(readings, confirmed, time.time())


def read_farm(member: MemberSettings) -> Readings:
    """The readings as the farm's server reads them, for a command."""
    capacity_mw, step = highest_capacity(member), member.cluster.step_seconds
    return read_readings(
        member.sources, capacity_mw=capacity_mw, step_seconds=step, may_be_new=True
    )


def highest_capacity(member: MemberSettings, record: PrivacyRecord | None = None) -> float:
    """Its rating, or the most that it has released, so that a derating spoils no old rows."""
    return _highest_capacity(member, _released(member, record))


def _highest_capacity(member: MemberSettings, values: Book) -> float:
    forecast = values.forecast.watts
    actual = values.error.watts + values.forecast.values_at(values.error.times)
    most_mw = max(np.nanmax(watts, initial=0) for watts in (forecast, actual)) / WATTS_PER_MW
    rated_mw = max(entries.capacity_mw.max(initial=0) for entries in values)
    return max(member.cluster.capacity_of([member.name]), float(min(most_mw, rated_mw)))


def _released(member: MemberSettings, record: PrivacyRecord | None) -> Book:
    step = member.cluster.step_seconds
    try:
        return (record or SqlitePrivacyRecord(member.state_folder)).read(step).values
    except StoreError:  # a new farm, or a problem that its status will show
        return Book.empty(step)


class FarmFiles:
    """One farm's sources, as its running server reads and assesses them.

    warning: for status. The files look cut short, or the confirmations can't be read.
    """

    def __init__(self, member: Member, record: PrivacyRecord | None = None) -> None:
        self._member = member
        released = _released(member, record)
        self._capacity_mw = _highest_capacity(member, released)
        self._lock = asyncio.Lock()
        self._stamps: object = None
        self._last_seen: object = None
        self._cache = ReadingsCache()
        self._revisions: tuple[int, ...] = ()
        self._readings: Readings | None = None
        # If the end of its data fell back after a restart, that would tell of zeros at the end.
        errors = released.error.periods
        self._watch = Watch(self._capacity_mw, errors.end if errors else None)
        self._stored_memory: WatchMemory | None = None
        self._latest_time: int | None = None
        self._has_database = any(source.url for source in member.sources)
        self.look_seconds = DATABASE_SECONDS if self._has_database else FILES_SECONDS
        self.warning = ""

    async def read(self) -> FilesRead:
        """The readings on disk now, less those held back. A problem's text quotes none of them."""
        async with self._lock:
            try:
                return await asyncio.to_thread(self._read)
            except ReadingsError as error:
                return FilesRead(None, error.public)
            except InputError as error:
                return FilesRead(None, str(error))
            except Exception as error:  # its text might quote a reading, and must not be logged
                kind = type(error).__name__
                return FilesRead(None, f"reading its files failed ({kind}). Run `windmesh check`.")

    async def have_changed(self) -> bool:
        """Since the last look or reading. Ask again after `look_seconds`."""
        async with self._lock:
            return await asyncio.to_thread(self._have_changed)

    def _have_changed(self) -> bool:
        started = time.perf_counter()
        try:
            self._poll()
        except Exception:  # reading will say what is wrong
            self._revisions = ()
        seen = self._seen()
        rarest = min((time.perf_counter() - started) / LOOKING_SHARE, RAREST_SECONDS)
        usual = DATABASE_SECONDS if self._has_database else FILES_SECONDS
        # One slow look on a busy host says little, so it slows down step by step.
        self.look_seconds = max(usual, min(rarest, 1.2 * self.look_seconds))
        if seen == self._last_seen:
            return False
        for _ in range(TRIES):
            time.sleep(QUIET_SECONDS)
            if seen == (seen := self._seen()):
                break
        self._last_seen = seen
        return True

    def _seen(self) -> object:
        confirmed = self._member.state_folder / CONFIRMED_FILE
        return self._stamp(), confirmed.exists() and confirmed.stat().st_mtime_ns

    def _read(self) -> FilesRead:
        self._poll()
        stamps = self._stamp()
        if self._readings is None or self._stamps != stamps:
            self._readings = None
            self._stamps, self._readings = self._read_settled()
        readings = self._readings
        self._note_end(readings.series.between(None, int(time.time()) + 1))
        try:
            confirmed = load_confirmed(self._member.state_folder)
        except InputError as error:
            confirmed, self.warning = Periods(), f"{self.warning} {error}".strip()
        found = self._assess(readings, confirmed)
        return FilesRead(
            found.series,
            unpaired=found.unpaired,
            health=DataHealth.of(found),
            runs=found.runs,
            lead_seconds=readings.lead_seconds,
            warning=self.warning,
        )

    def _assess(self, readings: Readings, confirmed: Periods) -> Assessment:
        """Nothing is offered until the watch's memory has been read, and is stored again."""
        folder, watch = self._member.state_folder, self._watch
        if self._stored_memory is None:
            watch.memory = self._stored_memory = load_memory(folder)
        found = watch.assess(readings, confirmed, time.time())
        if watch.memory != self._stored_memory:
            save_memory(folder, watch.memory)
            self._stored_memory = watch.memory
        return found

    def _poll(self) -> None:
        if self._has_database:
            self._revisions = self._cache.poll(self._member.sources)

    def _read_settled(self) -> tuple[object, Readings]:
        member = self._member
        for _ in range(TRIES):
            stamps = self._stamp()
            readings = read_readings(
                member.sources,
                capacity_mw=self._capacity_mw,
                step_seconds=member.cluster.step_seconds,
                cache=self._cache,
                may_be_new=True,
            )
            if stamps == self._stamp():
                uses_runs = bool(member.cluster.outlook_seconds)
                # Only their number, since their text may tell of zeros or curtailment.
                if count := len(relevant(readings.warnings, uses_runs=uses_runs)):
                    log.warning(f"its files gave {count} warnings, which `windmesh check` shows")
                log.info(f"read {len(readings.series):,} periods")
                return stamps, readings
            time.sleep(PAUSE_SECONDS)
        raise InputError("its files keep changing. Write each to another name, then rename it.")

    def _stamp(self) -> object:
        try:
            stats = [(path, path.stat()) for path in source_files(self._member.sources)]
        except (OSError, InputError):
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
