"""A SQLite file in WAL mode, in a folder where SQLite can't make the two files that it needs."""

import os
from pathlib import Path

_IN_WAL_MODE = b"\x02\x02"  # the versions for writing and reading, at byte 18 of the header


def is_at_rest(path: Path) -> bool:
    """Whether it can be read only as a file that never changes. With no log, it is complete."""
    if _can_write(path.parent) or _beside(path, "wal").exists():
        return False
    with path.open("rb") as file:
        return file.read(20)[18:] == _IN_WAL_MODE


def lacks_index(path: Path) -> bool:
    """Whether its log can't be used, because the log's index can neither be read nor made."""
    logged = _beside(path, "wal").exists()
    return logged and not _can_write(path.parent) and not _beside(path, "shm").exists()


def stamp(path: Path) -> tuple[int, int, int]:
    facts = path.stat()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _can_write(folder: Path) -> bool:
    return os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{path.name}-{suffix}")
