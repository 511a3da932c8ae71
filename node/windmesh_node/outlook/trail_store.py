"""trail.db: the basis of each outlook that this node served, and the actual totals that came.

An entry names the four parts of an `OutlookBasis`, and holds from its time until a later entry's,
or for ENTRY_SECONDS at most. So a time at which the node was down has none. A part is a protobuf
message, stored once, as its difference from the last of its kind. Entries and parts are never
changed.
"""

import hashlib
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from windmesh.base.durations import DAY
from windmesh.base.errors import PeerError
from windmesh.model.fitted import Model
from windmesh.planning.basis import NodeNotes, OutlookBasis, OwnSystem
from windmesh.planning.totals import RecentTotals
from windmesh_node.outlook.differences import difference, patched
from windmesh_node.store.database import DamageError, DatabaseFile
from windmesh_proto.codec import decode, encode

TRAIL_FILE = "trail.db"
TRAIL_VERSION = 1
ENTRY_SECONDS = 600

_KINDS = Model, RecentTotals, NodeNotes, OwnSystem
# A part is stored whole again when the differences since the last whole one are this many, or
# this many times its size. That bounds the time to read one, and what one damaged part spoils.
_MOST_DIFFERENCES, _MOST_GROWTH = 500, 8
# The last column of each row is the checksum of the others.
_SCHEMA = """
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    reserves_mw REAL NOT NULL,
    model INTEGER NOT NULL,
    totals INTEGER NOT NULL,
    notes INTEGER NOT NULL,
    system INTEGER NOT NULL,
    checksum BLOB NOT NULL
) STRICT;
CREATE INDEX entries_by_time ON entries (at);
CREATE TABLE parts (
    id INTEGER PRIMARY KEY,
    kind INTEGER NOT NULL,
    base INTEGER,
    value BLOB NOT NULL,
    checksum BLOB NOT NULL
) STRICT;
CREATE TABLE actuals (
    step_seconds INTEGER NOT NULL,
    start INTEGER NOT NULL,
    mw REAL NOT NULL,
    coverage REAL NOT NULL,
    checksum BLOB NOT NULL,
    PRIMARY KEY (step_seconds, start)
) STRICT, WITHOUT ROWID
"""

Row = tuple[Any, ...]


class Entry(NamedTuple):
    """One outlook in the trail: when it was served, and all that it rested on.

    reserves_mw: the sum of its reserves, by which a later version sees that it agrees.
    """

    at: int
    reserves_mw: float
    basis: OutlookBasis


class _StoredPart(NamedTuple):
    """A part of a basis as it was last stored, from which the next may be stored as a difference.

    room, left: how many bytes of differences, and how many differences, may yet follow it.
    """

    id: int
    value: object
    data: bytes
    room: int
    left: int


class _Written(NamedTuple):
    """The end of the file, as this process left it."""

    entry: Row | None = None
    parts: Sequence[_StoredPart | None] = (None,) * len(_KINDS)
    actuals: frozenset[Row] = frozenset()
    day: int | None = None


class TrailStore:
    """Only one thread at a time may `add`."""

    def __init__(self, state_folder: Path) -> None:
        remedy = (
            "Ask another node for that time with --node. If no outlook can be added, move the "
            "file aside, and a new trail starts."
        )
        self.database = DatabaseFile(state_folder / TRAIL_FILE, TRAIL_VERSION, remedy)
        self._written = _Written()

    def add(self, entries: Sequence[Entry], kept_seconds: float) -> None:
        """All of them or none. Once a day, it also forgets what is older than `kept_seconds`."""
        if not self.database.path.exists():
            self.database.create(_SCHEMA)
        with self.database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            last = connection.execute("SELECT * FROM entries ORDER BY id DESC LIMIT 1").fetchone()
            # The file may have been moved aside, or replaced from a backup.
            written = self._written if last == self._written.entry else _Written(last)
            for entry in entries:
                written = _append(connection, entry, written)
            # By the newest actual too, so that a clock that leaps ahead erases nothing.
            now = min(entries[-1].at, max((row[1] for row in written.actuals), default=0))
            if now // DAY != written.day:
                with suppress(DamageError):  # tomorrow it stops at another entry
                    self._forget(connection, now - kept_seconds)
        self._written = written._replace(day=now // DAY)

    def entry_at(self, moment: int) -> Entry | None:
        """If the clock was set back and the time came twice, that of the second time."""
        with self.database.transaction() as connection:
            connection.execute("BEGIN")
            row = connection.execute(
                "SELECT * FROM entries WHERE id = (SELECT MAX(id + 0) FROM entries "
                "WHERE at BETWEEN ? AND ?)",
                (moment - ENTRY_SECONDS + 1, moment),
            ).fetchone()
            latest = "SELECT * FROM entries WHERE at <= ? ORDER BY at DESC, id DESC LIMIT 1"
            if before := row or connection.execute(latest, (moment,)).fetchone():
                self._check_end(connection, self._checked(before)[0])
            if not row:
                return None
            parts = (self._read(connection, *part) for part in zip(_KINDS, row[3:7], strict=True))
            return Entry(row[1], row[2], OutlookBasis(*parts))

    def nearest(self, moment: int) -> tuple[int | None, int | None]:
        """The times of the entries before and after."""
        with self.database.transaction() as connection:
            before, after = connection.execute(
                "SELECT (SELECT MAX(at) FROM entries WHERE at <= :at), "
                "(SELECT MIN(at) FROM entries WHERE at > :at)",
                {"at": moment},
            ).fetchone()
        return before, after

    def actuals(
        self, step_seconds: int, first: int, last: int
    ) -> Mapping[int, tuple[float, float]]:
        """The total output and the share of it that was measured, by the period's start."""
        with self.database.transaction() as connection:
            rows = connection.execute(
                "SELECT * FROM actuals WHERE step_seconds = ? AND start BETWEEN ? AND ?",
                (step_seconds, first, last),
            ).fetchall()
        return {start: (mw, coverage) for _, start, mw, coverage in map(self._checked, rows)}

    def _check_end(self, connection: sqlite3.Connection, entry: int) -> None:
        """Were the next entry removed or its time changed, this one would pass for it."""
        following = "SELECT * FROM entries WHERE id > ? ORDER BY id LIMIT 1"
        row = connection.execute(following, (entry,)).fetchone()
        if row and self._checked(row)[0] != entry + 1:
            raise self.database.damaged("an entry has been removed")

    def _read(self, connection: sqlite3.Connection, kind: type, part: int) -> Any:
        data = b""
        for row in reversed(self._chain(connection, part)):
            data = patched(data, row[3])
        try:
            return decode(kind, data)
        except PeerError as error:
            raise self.database.damaged(str(error)) from None

    def _chain(self, connection: sqlite3.Connection, part: int | None) -> list[Row]:
        """From this part back to the whole one that it builds on."""
        rows = []
        while part is not None:
            row = connection.execute("SELECT * FROM parts WHERE id = ?", (part,)).fetchone()
            if row is None:
                raise self.database.damaged("a part of an entry has been removed")
            rows.append(self._checked(row))
            part = row[2]
        return rows

    def _forget(self, connection: sqlite3.Connection, before: float) -> None:
        oldest = "SELECT * FROM entries WHERE at + ? > ? ORDER BY id LIMIT 1"
        kept = self._checked(connection.execute(oldest, (ENTRY_SECONDS, before)).fetchone())
        needed = [self._chain(connection, part)[-1][:2] for part in kept[3:]]
        connection.execute("DELETE FROM entries WHERE id < ?", (kept[0],))
        connection.executemany("DELETE FROM parts WHERE id < ? AND kind = ?", needed)
        connection.execute("DELETE FROM actuals WHERE start < ?", (before - DAY,))

    def _checked(self, row: Row) -> Row:
        if _sealed(*row[:-1]) != row:
            raise self.database.damaged("a checksum is wrong")
        return row[:-1]


def _append(connection: sqlite3.Connection, entry: Entry, written: _Written) -> _Written:
    parts = [
        _stored(connection, kind, value, last)
        for kind, (value, last) in enumerate(zip(entry.basis, written.parts, strict=True))
    ]
    number = written.entry[0] + 1 if written.entry else 1
    row = _sealed(number, entry.at, entry.reserves_mw + 0.0, *(part.id for part in parts))
    connection.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
    step, actual = entry.basis.totals.step_seconds, entry.basis.totals.actual
    # SQLite would drop the sign of -0.0, and adding 0.0 does so before the checksum.
    columns = actual.times.tolist(), (actual.mw + 0.0).tolist(), actual.covered.tolist()
    actuals = frozenset((step, *known) for known in zip(*columns, strict=True))
    connection.executemany(
        "REPLACE INTO actuals VALUES (?, ?, ?, ?, ?)",
        [_sealed(*known) for known in sorted(actuals - written.actuals)],
    )
    return _Written(row, parts, actuals, written.day)


def _stored(
    connection: sqlite3.Connection, kind: int, value: object, last: _StoredPart | None
) -> _StoredPart:
    if last and last.value == value:
        return last
    data = encode(value)
    [(number,)] = connection.execute("SELECT COALESCE(MAX(id), 0) + 1 FROM parts")
    if last and last.room > 0 and last.left > 0:
        base, change = last.id, difference(last.data, data)
        part = _StoredPart(number, value, data, last.room - len(change), last.left - 1)
    else:
        base, change = None, difference(b"", data)
        part = _StoredPart(number, value, data, _MOST_GROWTH * len(change), _MOST_DIFFERENCES)
    connection.execute(
        "INSERT INTO parts VALUES (?, ?, ?, ?, ?)", _sealed(number, kind, base, change)
    )
    return part


def _sealed(*values: object) -> Row:
    words = (value if isinstance(value, bytes) else repr(value).encode() for value in values)
    return *values, hashlib.sha256(b",".join(words)).digest()[:16]
