"""A small SQLite file with a schema version, durable commits and checksummed values."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

from windmesh.base.errors import PeerError, StoreError
from windmesh_proto.codec import decode, encode

T = TypeVar("T")

_LOCK_WAIT_SECONDS = 2.0


class Database:
    """Each use opens the file anew, so damage or removal is seen when it happens.

    if_damaged: the remedy to give when the file is missing or unreadable.
    """

    def __init__(self, path: Path, version: int, if_damaged: str) -> None:
        self.path = path
        self._version = version
        self._if_damaged = if_damaged

    def create(self, schema: str) -> None:
        """The file appears whole or not at all, so an empty one always means damage."""
        draft = self.path.with_suffix(".new")
        with self._explained():
            draft.unlink(missing_ok=True)
            draft.touch(0o600)
            with closing(sqlite3.connect(draft)) as connection:
                connection.executescript(
                    f"BEGIN; {schema}; PRAGMA user_version = {self._version}; COMMIT;"
                )
            draft.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits to disk on leaving. Any failure is a StoreError, and changes nothing."""
        uri = f"{self.path.absolute().as_uri()}?mode=rw"
        with (
            self._explained(),
            closing(sqlite3.connect(uri, timeout=_LOCK_WAIT_SECONDS, uri=True)) as connection,
            connection,
        ):
            # EXTRA also syncs the journal's removal, which is what commits.
            connection.execute("PRAGMA synchronous = EXTRA")
            [version] = connection.execute("PRAGMA user_version").fetchone()
            if version > self._version:
                raise StoreError(
                    f"{self.path} has schema version {version}, and this windmesh knows up to "
                    f"{self._version}. Upgrade windmesh."
                )
            if version != self._version:
                raise self.damaged("it has no schema")
            yield connection

    def check(self) -> None:
        with self.transaction() as connection:
            if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise self.damaged("it fails SQLite's integrity check")

    def pack(self, value: object) -> bytes:
        """SQLite would not notice a changed byte inside a value."""
        data = encode(value)
        return hashlib.sha256(data).digest() + data

    def unpack(self, kind: type[T], blob: object) -> T:
        if not isinstance(blob, bytes) or hashlib.sha256(blob[32:]).digest() != blob[:32]:
            raise self.damaged("a checksum is wrong")
        try:
            return decode(kind, blob[32:])
        except PeerError as error:
            raise self.damaged(str(error)) from None

    def damaged(self, how: str) -> StoreError:
        return StoreError(f"{self.path} is damaged ({how}). {self._if_damaged}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._unusable(error.strerror or str(error)) from None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith("SQLITE_CANTOPEN") and not self.path.exists():
                raise StoreError(f"{self.path} is missing. {self._if_damaged}") from None
            if code.startswith("SQLITE_BUSY"):
                raise StoreError(f"another program has locked {self.path}. Close it.") from None
            if code.startswith(
                ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")
            ):
                raise self._unusable(str(error)) from None
            raise self.damaged(str(error) if code else "it holds invalid text") from None

    def _unusable(self, why: str) -> StoreError:
        return StoreError(
            f"can't use {self.path}: {why}. Free space on its disk, and check that this user "
            "may write to its folder."
        )
