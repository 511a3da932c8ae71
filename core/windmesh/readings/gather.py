"""A source's tables. What one leaves open, such as the order of dates, others may settle."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windmesh.readings import limits
from windmesh.readings.appended import Bookmark, mark, read_on
from windmesh.readings.errors import NoRowsError, OtherTableError, ReadingsError, UnsettledError
from windmesh.readings.file import read_table
from windmesh.readings.findings import once_each
from windmesh.readings.source import SUBFOLDERS, Source
from windmesh.readings.tables.archive import Part, find_parts
from windmesh.readings.tables.table import Table, open_part
from windmesh.readings.track import FileReadings

if TYPE_CHECKING:
    from windmesh.readings.database.history import History

Outcome = FileReadings | UnsettledError | NoRowsError
_Key = tuple[int, Source, bool]  # a table's number in its file, the settings, and `forecast_only`


@dataclass
class _Parsed:
    """One file as it was at `stamp`: its tables' sizes, and each table by the settings tried.

    bookmarks: outlast a change of the file, so that a long one can be read on from near its end.
    """

    stamp: tuple[int, ...]
    sizes: list[int]
    outcomes: dict[_Key, Outcome] = field(default_factory=dict)
    bookmarks: dict[_Key, tuple[FileReadings, Bookmark]] = field(default_factory=dict)


class ReadingsCache:
    """What a running farm keeps between reads, so that it parses only what has changed."""

    def __init__(self) -> None:
        self._files: dict[Source, dict[Path, _Parsed]] = {}
        self._histories: dict[Source, History] = {}

    def poll(self, sources: Sequence[Source]) -> tuple[int, ...]:
        """Ask each database for its recent rows. The result changes whenever they do.

        A read with this cache uses the rows of the last poll.
        """
        return tuple(self.history(source).refresh() for source in sources if source.url)

    def history(self, source: Source, forecast_only: bool = False) -> "History":
        from windmesh.readings.database.history import History

        if source not in self._histories:
            self._histories[source] = History(source, forecast_only)
        return self._histories[source]

    def parsed(self, source: Source, paths: Sequence[Path]) -> dict[Path, _Parsed]:
        before = self._files.get(source, {})
        self._files[source] = {path: before[path] for path in paths if path in before}
        return self._files[source]


@dataclass
class Tally:
    """The limits hold for all of a farm's tables together, once unpacked."""

    size: int = 0
    rows: int = 0

    def add(self, size: int = 0, rows: int = 0) -> None:
        self.size, self.rows = self.size + size, self.rows + rows
        if self.size > limits.MAX_BYTES:
            raise limits.too_large(f"the files unpack to {limits.megabytes(self.size)} or more")
        if self.rows > limits.MAX_ROWS:
            raise limits.too_large(f"the files have more than {self.rows:,} rows together")


def read_source(
    source: Source,
    paths: Sequence[Path],
    forecast_only: bool,
    warnings: list[str],
    cache: ReadingsCache | None = None,
    tally: Tally | None = None,
) -> list[FileReadings]:
    is_kept = cache is not None
    cache, tally = cache or ReadingsCache(), tally or Tally()
    if source.url:
        file = cache.history(source, forecast_only).readings()
        tally.add(rows=len(file.times))
        return [replace(file, findings=file.findings.copy())]
    known = cache.parsed(source, paths)
    parts = functools.lru_cache(maxsize=1)(find_parts)

    def read(path: Path, number: int, settings: Source) -> Outcome:
        outcomes, key = known[path].outcomes, (number, settings, forecast_only)
        if key not in outcomes:
            bookmarks = known[path].bookmarks if is_kept else None
            outcomes[key] = _outcome(path, parts, key, bookmarks)
        return outcomes[key]

    outcomes: dict[tuple[Path, int], Outcome] = {}
    for path in paths:
        if path not in known or known[path].stamp != _stamp(path):
            try:
                bookmarks = known.pop(path).bookmarks if path in known else {}
                known[path] = _Parsed(_stamp(path), [p.size for p in parts(path)], {}, bookmarks)
            except NoRowsError as error:
                outcomes[path, 0] = error
                continue
        tally.add(size=sum(known[path].sizes))
        for number in range(len(known[path].sizes)):
            outcomes[path, number] = found = read(path, number, source)
            tally.add(rows=len(found.times) if isinstance(found, FileReadings) else 0)
    warnings += _passed_over([*outcomes.values()], source)
    agreed = agreed_settings([f for f in outcomes.values() if isinstance(f, FileReadings)])
    files = []
    for (path, number), found in outcomes.items():
        if isinstance(found, NoRowsError):
            continue
        if borrowed := borrowed_settings(found, agreed, source):
            found = read(path, number, replace(source, **borrowed))
        if isinstance(found, ReadingsError):
            raise found.with_traceback(None)
        files.append(replace(found, source=source, findings=found.findings.copy()))
    return files


def _passed_over(outcomes: list[Outcome], source: Source) -> list[str]:
    """Warnings of the tables that give no readings."""
    unread = [error for error in outcomes if isinstance(error, NoRowsError)]
    empty = [error for error in unread if not isinstance(error, OtherTableError)]
    if len(unread) == len(outcomes):
        raise (empty or unread)[0].with_traceback(None)
    if empty and [name.lower() for name in source.sum_over] == ["file"]:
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
    path: Path,
    parts: Callable[[Path], list[Part]],
    key: _Key,
    bookmarks: dict[_Key, tuple[FileReadings, Bookmark]] | None,
) -> Outcome:
    number, source, forecast_only = key
    try:
        if bookmarks is None:
            return read_table(open_part(parts(path)[number], source), path, source, forecast_only)
        table, found = open_part(parts(path)[number], source), None
        old, bookmark = bookmarks.pop(key, (None, None))
        if old and bookmark:
            read = functools.partial(_read_end, path=path, key=key, settled=agreed_settings([old]))
            found = read_on(table, old, bookmark, read)
        del old
        if found is None:
            found, bookmark = read_table(table, path, source, forecast_only), None
    except (UnsettledError, NoRowsError) as error:
        return error.with_traceback(None)
    if bookmark := mark(table, found, bookmark):
        bookmarks[key] = found, bookmark
    return found


def _read_end(table: Table, path: Path, key: _Key, settled: dict[str, Any]) -> FileReadings | None:
    """A few days of rows may leave open what the whole file has settled."""
    _, source, forecast_only = key
    found: Outcome
    try:
        try:
            found = read_table(table, path, source, forecast_only)
        except UnsettledError as error:
            found = error
        if borrowed := borrowed_settings(found, settled, source):
            found = read_table(table, path, replace(source, **borrowed), forecast_only)
    except ReadingsError:
        return None
    return found if isinstance(found, FileReadings) else None


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        facts = path.stat()
    except OSError:
        return ()  # opening it will say what is wrong
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def agreed_settings(files: Sequence[FileReadings]) -> dict[str, Any]:
    """What the files prove, where they don't contradict each other."""
    proven: dict[str, set[str]] = {}
    for file in files:
        for name, value in file.findings.settled.items():
            proven.setdefault(name, set()).add(value)
    agreed: dict[str, Any] = {name: min(found) for name, found in proven.items() if len(found) == 1}
    # Of files that each hold one day of numbered periods, the longest holds a whole day.
    likely = [float(length) for f in files if (length := f.findings.likely.get("interval_minutes"))]
    if "interval_minutes" in agreed:
        agreed["interval_minutes"] = float(agreed["interval_minutes"])
    elif len(likely) > 1 and "interval_minutes" not in proven:
        agreed["interval_minutes"] = min(likely)
    return agreed


def borrowed_settings(found: Outcome, agreed: dict[str, Any], source: Source) -> dict[str, Any]:
    if isinstance(found, FileReadings):
        names = found.findings.assumed.keys() - found.findings.settled.keys()
    else:
        names = set(agreed)
    return {name: agreed[name] for name in names & agreed.keys() if getattr(source, name) is None}
