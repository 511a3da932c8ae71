"""A schema with three versions. Run as a program, it dies in one upgrade after another."""

import itertools
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

from windmesh_node.store import database
from windmesh_node.store.database import DatabaseFile

ROWS = [(number, f"{number:04}" * 250) for number in range(40)]
LIMIT_STEP = 6000  # bytes; not a multiple of the page size, so that pages are torn


def add_copies(connection):
    # With so small a cache, changed pages reach the file long before the commit.
    connection.execute("PRAGMA cache_size = 1")
    connection.execute("ALTER TABLE notes ADD COLUMN copy TEXT")
    connection.execute("UPDATE notes SET copy = text")


def rename_table(connection):
    connection.execute("CREATE TABLE entries AS SELECT id, copy FROM notes")
    connection.execute("DROP TABLE notes")


def toy(folder, migrations=(add_copies, rename_table)):
    return DatabaseFile(folder / "toy.db", len(migrations) + 1, "Restore it.", migrations)


def write_version_1(folder):
    folder.mkdir(exist_ok=True)
    first = toy(folder, ())
    first.create("CREATE TABLE notes (id INTEGER PRIMARY KEY, text TEXT)")
    with first.transaction() as connection:
        connection.executemany("INSERT INTO notes VALUES (?, ?)", ROWS)


def die_at_line(count):
    """SIGKILL before the count-th line that the database or a migration runs."""
    lines = itertools.count()

    def trace(frame, event, _):
        if frame.f_code.co_filename not in (database.__file__, __file__):
            return None
        if event == "line" and next(lines) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    sys.settrace(trace)


def die_at_byte(count):
    """Die inside SQLite, in the first write that takes any file past a size."""
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (count * LIMIT_STEP,) * 2)


def die_everywhere(root, arrange_death):
    """Leaves root/0, root/1, ... as each death left it, until an upgrade survives."""
    write_version_1(root / "original")
    for count in itertools.count():
        upgrading = toy(shutil.copytree(root / "original", root / str(count)))
        if not (child := os.fork()):
            arrange_death(count)
            upgrading.upgrade()
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) >= 0:
            sys.exit(code)


if __name__ == "__main__":
    die_everywhere(Path(sys.argv[1]), {"line": die_at_line, "byte": die_at_byte}[sys.argv[2]])
