"""Root looks after folders whose server runs as another user, and must leave them usable."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def keeping_owner(folder: Path) -> Iterator[None]:
    """If root adds files to `folder`, or makes it, they go to the owner of what holds them."""
    try:
        yield
    finally:
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            for path in (folder, *folder.glob("*")):
                with suppress(FileNotFoundError, PermissionError):
                    holder = path.parent.stat()
                    if path.lstat().st_uid == 0 and holder.st_uid != 0:
                        os.chown(path, holder.st_uid, holder.st_gid, follow_symlinks=False)
