"""A source's tables, each read on its own, and kept so that only what changes is read again."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from windmesh.base.durations import HOUR
from windmesh.readings import limits
from windmesh.readings.combine.appended import Bookmark, mark, read_on
from windmesh.readings.errors import NoRowsError, OtherTableError, ReadingsError
from windmesh.readings.findings import once_each
from windmesh.readings.formats.archive import Part, find_parts
from windmesh.readings.formats.table import open_part
from windmesh.readings.read.table import read_table
from windmesh.readings.read.track import FileReadings
from windmesh.readings.source import SUBFOLDERS, Source
from windmesh.readings.times.intervals import spacing

if TYPE_CHECKING:
    from windmesh.readings.database.history import QueryHistory

_Outcome = FileReadings | NoRowsError
_Key = tuple[int, Source]  # a table's number in its file, and the settings
_Bookmarks = dict[_Key, tuple[FileReadings, Bookmark]]


@dataclass
class _Parsed:
    """One file as it was at `stamp`: its tables' sizes, and each table by the settings tried.

    bookmarks: outlast a change of the file, so that a long one can be read on from near its end.
    """

    stamp: tuple[int, ...]
    sizes: list[int]
    bookmarks: _Bookmarks
    outcomes: dict[_Key, _Outcome] = field(default_factory=dict)


class ReadingsCache:
    """What a running farm keeps between reads, so that it parses only what has changed."""

    def __init__(self) -> None:
        self._files: dict[Source, dict[Path, _Parsed]] = {}
        self._histories: dict[Source, QueryHistory] = {}

    def poll(self, sources: Sequence[Source]) -> tuple[int, ...]:
        """Ask each database for its recent rows. The result changes whenever they do.

        A read with this cache uses the rows of the last poll.
        """
        return tuple(self.history(source).refresh() for source in sources if source.url)

    def history(self, source: Source) -> "QueryHistory":
        from windmesh.readings.database.history import QueryHistory

        if source not in self._histories:
            self._histories[source] = QueryHistory(source)
        return self._histories[source]

    def parsed(self, source: Source, paths: Sequence[Path]) -> dict[Path, _Parsed]:
        before = self._files.get(source, {})
        self._files[source] = {path: before[path] for path in paths if path in before}
        return self._files[source]


@dataclass
class Tally:
    """The size of a farm's tables so far, once unpacked. The limits hold for them together."""

    size: int = 0
    rows: int = 0

    def add(self, size: int = 0, rows: int = 0) -> None:
        self.size, self.rows = self.size + size, self.rows + rows
        if self.size > limits.MAX_BYTES:
            raise limits.too_large(f"the files unpack to {limits.megabytes(self.size)} or more")
        if self.rows > limits.MAX_ROWS:
            raise limits.too_large(f"the files have more than {self.rows:,} rows together")


def read_source(
    source: Source, paths: Sequence[Path], cache: ReadingsCache | None, tally: Tally
) -> tuple[list[FileReadings], list[str]]:
    """The source's tables, and warnings of those that give no readings."""
    is_kept = cache is not None  # bookmarks are worth making only for a next read
    cache = cache or ReadingsCache()
    if source.url:
        file = cache.history(source).readings()
        tally.add(rows=len(file.times))
        return [replace(file, findings=file.findings.copy())], []
    known = cache.parsed(source, paths)
    parts = functools.lru_cache(maxsize=1)(find_parts)

    def read(path: Path, number: int, settings: Source) -> _Outcome:
        outcomes, key = known[path].outcomes, (number, settings)
        if key not in outcomes:
            outcomes[key] = _outcome(path, parts, key, known[path].bookmarks if is_kept else None)
        return outcomes[key]

    outcomes: dict[tuple[Path, int], _Outcome] = {}
    for path in paths:
        if path not in known or known[path].stamp != _stamp(path):
            bookmarks = known.pop(path).bookmarks if path in known else {}
            try:
                known[path] = _Parsed(_stamp(path), [part.size for part in parts(path)], bookmarks)
            except NoRowsError as error:
                outcomes[path, 0] = error
                continue
        tally.add(size=sum(known[path].sizes))
        for number in range(len(known[path].sizes)):
            outcomes[path, number] = found = read(path, number, source)
            tally.add(rows=len(found.times) if isinstance(found, FileReadings) else 0)
    warnings = _passed_over([*outcomes.values()], source)
    files = _give_steps(outcomes, lambda at, m: read(*at, replace(source, interval_minutes=m)))
    files = [replace(file, source=source, findings=file.findings.copy()) for file in files]
    return files if source.needs_issue else _latest_revisions(files), warnings


def _give_steps(
    outcomes: dict[tuple[Path, int], _Outcome],
    read_with: Callable[[tuple[Path, int], float], _Outcome],
) -> list[FileReadings]:
    """A new day's file has one row, whose length only the source's rows together can show."""
    files = {at: file for at, file in outcomes.items() if isinstance(file, FileReadings)}
    if len(files) == 1 or all(file.shows_step for file in files.values()):
        return list(files.values())
    # Until its length is known, only the moment that a row's time marks is.
    marks = [
        file.times + file.report.interval_seconds if file.report.stamp == "end" else file.times
        for file in files.values()
    ]
    steps = np.split(spacing(np.concatenate(marks)), np.cumsum([len(own) for own in marks]))
    for (at, file), own in zip(list(files.items()), steps, strict=False):
        if not file.shows_step and len(own) and 0 < own.min() <= HOUR:
            again = read_with(at, own.min() / 60)
            files[at] = again if isinstance(again, FileReadings) else file
    return list(files.values())


def _latest_revisions(files: list[FileReadings]) -> list[FileReadings]:
    """A market document replaces its earlier revisions for the same time."""
    versions: dict[str, list[tuple[int, int, int]]] = {}
    for file in files:
        if file.revision and len(file.times):
            name, number = file.revision
            versions.setdefault(name, []).append((number, file.times.min(), file.times.max()))

    def is_replaced(file: FileReadings) -> bool:
        if not file.revision or not len(file.times):
            return False
        (name, own), start, end = file.revision, file.times.min(), file.times.max()
        return any(n > own and first <= end and last >= start for n, first, last in versions[name])

    return [file for file in files if not is_replaced(file)]


def _passed_over(outcomes: list[_Outcome], source: Source) -> list[str]:
    unread = [error for error in outcomes if isinstance(error, NoRowsError)]
    empty = [error for error in unread if not isinstance(error, OtherTableError)]
    if len(unread) == len(outcomes):
        raise (empty or unread)[0].with_traceback(None)
    if empty and source.sums_files:
        cause = "the file has no readings, so the farm's total would lack its turbine"
        remedy = "Export it again, or take it away if the turbine is out of service."
        raise ReadingsError(cause, remedy, file=empty[0].file)
    other = "it holds no readings, and was passed over."
    warnings = once_each(
        (e.file, f"{e.public} The file was skipped." if e in empty else f"{e.file}: {other}")
        for e in unread
    )
    if source.has_subfolders():
        warnings.append(f"{source.name}: the tables in its subfolders were not read. {SUBFOLDERS}")
    return warnings


def _outcome(
    path: Path, parts: Callable[[Path], list[Part]], key: _Key, bookmarks: _Bookmarks | None
) -> _Outcome:
    number, source = key
    try:
        if bookmarks is None:
            return read_table(open_part(parts(path)[number], source), path, source)
        table = open_part(parts(path)[number], source)
        old, bookmark = bookmarks.pop(key, (None, None))
        found = read_on(table, path, old, bookmark) if old and bookmark else None
        del old  # before the whole file is read beside it
        if found is None:
            found, bookmark = read_table(table, path, source), None
    except NoRowsError as error:
        return error.with_traceback(None)
    if bookmark := mark(table, found, bookmark):
        bookmarks[key] = found, bookmark
    return found


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        facts = path.stat()
    except OSError:
        return ()  # opening it will say what is wrong
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns
