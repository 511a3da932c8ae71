"""A small SQLite file with a schema version, migrations, durable commits and checksummed values."""

import hashlib
import os
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from windmesh.base.errors import PeerError, StoreError
from windmesh_proto.codec import decode, encode

T = TypeVar("T")

# Takes a file from one schema version to the next, inside a transaction that it may not end.
# So it uses `execute`: `executescript` commits.
Migration = Callable[[sqlite3.Connection], object]

_LOCK_WAIT_SECONDS = 2.0
_ROOM_BYTES = 2**18  # for the pages of a routine sum, and their journal
_DISK_FAILURES = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")


class OlderSchemaError(StoreError):
    """The file is of an earlier release, and `DatabaseFile.upgrade` has not run on it yet."""


class DamageError(StoreError):
    """The file is missing, or its contents can't be trusted."""


class DatabaseFile:
    """One of a node's SQLite files. Each use opens it anew, so damage or removal is seen at once.

    if_damaged: the remedy to give when the file is missing or unreadable.
    migrations: the steps from version 1 to 2, from 2 to 3, and so on up to `version`.
    """

    def __init__(
        self, path: Path, version: int, if_damaged: str, migrations: Sequence[Migration] = ()
    ) -> None:
        if len(migrations) != version - 1:
            raise ValueError(f"schema version {version} needs a migration from each earlier one")
        self.path = path
        self._version = version
        self._if_damaged = if_damaged
        self._migrations = migrations

    def create(self, schema: str) -> None:
        """The file appears whole or not at all, so an empty one always means damage."""
        with self._explained(), _new_file(self.path) as connection:
            connection.executescript(
                f"BEGIN; {schema}; PRAGMA user_version = {self._version}; COMMIT;"
            )

    def upgrade(self) -> Path | None:
        """Bring an older file up to date in one transaction. Returns the copy kept of it, if any.

        Only the process that holds the folder may call this. A reader such as `doctor` would
        take the file from under an older node that is still running.
        """
        with self._opened() as connection:
            if self._stored_version(connection) == self._version:
                return None
            connection.execute("BEGIN IMMEDIATE")  # no write may fall between copy and migration
            version = self._stored_version(connection)
            self._check_integrity(connection)
            copy = self.path.with_name(f"{self.path.name}.v{version}")
            # From a second connection: SQLite won't copy through one that is writing.
            with self._opened() as source, _new_file(copy) as target:
                source.backup(target)
            self._migrate(connection, version)
        return copy

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits to disk on leaving. Any failure is a StoreError, and changes nothing."""
        with self._opened() as connection:
            if (version := self._stored_version(connection)) < self._version:
                raise OlderSchemaError(
                    f"{self.path} has schema version {version}, from an earlier windmesh. Restart "
                    f"the node, which upgrades it to version {self._version} and keeps a copy."
                )
            yield connection

    def check(self) -> None:
        with self.transaction() as connection:
            self._check_integrity(connection)

    def check_room(self) -> None:
        """Raise what a write would, without the cost of one that reaches the disk."""
        if not os.access(self.path, os.W_OK):
            raise self._unusable("it may not be written")
        with self._explained(), tempfile.TemporaryFile(dir=self.path.parent) as spare:
            spare.seek(self.path.stat().st_size)  # a limit on the size of files counts too
            spare.write(bytes(_ROOM_BYTES))

    def pack(self, value: object, compressed: bool = False) -> bytes:
        """SQLite would not notice a changed byte inside a value."""
        data = zlib.compress(encode(value), 1) if compressed else encode(value)
        return hashlib.sha256(data).digest() + data

    def unpack(self, kind: type[T], blob: object, compressed: bool = False) -> T:
        if not isinstance(blob, bytes) or hashlib.sha256(blob[32:]).digest() != blob[:32]:
            raise self.damaged("a checksum is wrong")
        try:
            return decode(kind, zlib.decompress(blob[32:]) if compressed else blob[32:])
        except (PeerError, zlib.error) as error:
            raise self.damaged(str(error)) from None

    def damaged(self, how: str) -> StoreError:
        return DamageError(f"{self.path} is damaged ({how}). {self._if_damaged}")

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        with self._explained(), _connected(self.path) as connection, connection:
            yield connection

    def _stored_version(self, connection: sqlite3.Connection) -> int:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > self._version:
            raise StoreError(
                f"{self.path} has schema version {version}, and this windmesh knows up to "
                f"{self._version}. Upgrade windmesh."
            )
        if version < 1:
            raise self.damaged("it has no schema")
        return version

    def _check_integrity(self, connection: sqlite3.Connection) -> None:
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise self.damaged("it fails SQLite's integrity check")

    def _migrate(self, connection: sqlite3.Connection, version: int) -> None:
        connection.set_authorizer(_refuse_commits)
        try:
            for migration in self._migrations[version - 1 :]:
                migration(connection)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith((*_DISK_FAILURES, "SQLITE_BUSY")):
                raise
            # The file has passed its check, so the fault is the migration's.
            raise StoreError(
                f"can't upgrade {self.path} from schema version {version}: {error}. It is "
                "unchanged. Run the earlier windmesh, and report this."
            ) from None
        finally:
            connection.set_authorizer(None)
        connection.execute(f"PRAGMA user_version = {self._version}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._unusable(error.strerror or str(error)) from None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith("SQLITE_CANTOPEN") and not self.path.exists():
                raise DamageError(f"{self.path} is missing. {self._if_damaged}") from None
            if code.startswith("SQLITE_BUSY"):
                raise StoreError(f"another program has locked {self.path}. Close it.") from None
            if code.startswith(_DISK_FAILURES):
                raise self._unusable(str(error)) from None
            raise self.damaged(str(error) if code else "it holds invalid text") from None

    def _unusable(self, why: str) -> StoreError:
        return StoreError(
            f"can't use {self.path}: {why}. Free space on its disk, and check that this user "
            "may write to its folder."
        )


@contextmanager
def _connected(path: Path) -> Iterator[sqlite3.Connection]:
    uri = f"{path.absolute().as_uri()}?mode=rw"
    with closing(sqlite3.connect(uri, timeout=_LOCK_WAIT_SECONDS, uri=True)) as connection:
        # On macOS a plain fsync leaves the data in the drive's cache.
        connection.execute("PRAGMA fullfsync = ON")
        # EXTRA also syncs the journal's removal, which is what commits.
        connection.execute("PRAGMA synchronous = EXTRA")
        yield connection


@contextmanager
def _new_file(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection to an empty private draft, which becomes `path` if the block succeeds."""
    draft = path.with_name(f"{path.name}.new")
    try:
        _remove(draft, _journal(draft))
        draft.touch(0o600)
        with _connected(draft) as connection:
            yield connection
        # SQLite would play an earlier file's journal back into this one.
        _remove(_journal(path))
        _sync_folder(path.parent)
        draft.replace(path)
        _sync_folder(path.parent)
    finally:
        with suppress(OSError):
            _remove(draft, _journal(draft))


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _remove(*paths: Path) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _refuse_commits(action: int, *_: object) -> int:
    return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_TRANSACTION else sqlite3.SQLITE_OK
