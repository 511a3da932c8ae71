"""Copies of a member's files that are whole, though its server may be writing to them."""

import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from windmesh.base.errors import StoreError

_SQLITE_HEADER = b"SQLite format 3\0"
_PAGES_AT_A_TIME = 4096  # the server can write between two such steps, and the copy starts again
_PATIENCE_SECONDS = 120.0


def copy_file(source: Path, target: Path) -> None:
    """With its mode. A SQLite file is copied as of one commit, and needs no journal."""
    target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with source.open("rb") as file:
        is_database = file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    if is_database:
        _copy_database(source, target)
    else:
        shutil.copyfile(source, target)
    target.chmod(source.stat().st_mode & 0o777 | 0o600)


def _copy_database(source: Path, target: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS

    def keep_trying(*_: int) -> None:
        if time.monotonic() > deadline:
            raise StoreError(f"{source} stays locked or keeps changing. Try again later.")

    try:
        # Not read-only: after a crash, SQLite must first undo the unfinished transaction.
        with (
            closing(sqlite3.connect(f"{source.absolute().as_uri()}?mode=rw", uri=True)) as live,
            closing(sqlite3.connect(target)) as copy,
        ):
            copy.execute("PRAGMA synchronous = OFF")  # the server would wait for the disk too
            live.backup(copy, pages=_PAGES_AT_A_TIME, progress=keep_trying)
    except sqlite3.Error as error:
        raise StoreError(
            f"can't copy {source}: {error}. Check the disk's space, and run `windmesh doctor`."
        ) from None
