"""An upgrade of a database happens whole or not at all, whatever stops it."""

import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.upgrade import toy_schema
from tests.upgrade.toy_schema import LIMIT_STEP, ROWS, add_copies, toy, write_version_1
from windmesh.base.errors import StoreError
from windmesh_node.store.database import DatabaseFile, OlderSchemaError


@pytest.fixture
def folder(tmp_path):
    write_version_1(tmp_path)
    return tmp_path


def whole_version(path):
    """The file's version, once it is seen to hold exactly what that version should."""
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        [version] = connection.execute("PRAGMA user_version").fetchone()
        [[table]] = connection.execute("SELECT name FROM sqlite_master")
        rows = connection.execute(f"SELECT * FROM {table}").fetchall()
    with_copies = [(*row, row[1]) for row in ROWS]
    expected = {1: ("notes", ROWS), 2: ("notes", with_copies), 3: ("entries", ROWS)}
    assert (table, rows) == expected[version]
    return version


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_upgraded(folder):
    assert (whole_version(folder / "toy.db"), whole_version(folder / "toy.db.v1")) == (3, 1)
    assert names(folder) == ["toy.db", "toy.db.v1"]
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}


def test_the_steps_run_in_order_once_and_a_private_copy_is_kept(folder):
    assert toy(folder).upgrade() == folder / "toy.db.v1"
    assert toy(folder).upgrade() is None
    toy(folder).check()
    assert_upgraded(folder)


def test_each_upgrade_starts_from_the_files_version(folder):
    toy(folder, [add_copies]).upgrade()
    toy(folder).upgrade()
    assert [whole_version(folder / name) for name in names(folder)] == [3, 1, 2]


def test_after_going_back_the_next_upgrade_copies_the_file_as_it_then_is(folder):
    shutil.copyfile(toy(folder).upgrade(), folder / "toy.db")
    with toy(folder, ()).transaction() as connection:
        connection.execute("DELETE FROM notes")
    with closing(sqlite3.connect(toy(folder).upgrade())) as copy:
        assert copy.execute("SELECT * FROM notes").fetchall() == []


def test_a_reader_leaves_an_older_file_alone_and_does_not_call_it_damaged(folder):
    with pytest.raises(OlderSchemaError, match=r"version 1, from an earlier windmesh\. Restart"):
        toy(folder).check()
    assert (names(folder), whole_version(folder / "toy.db")) == (["toy.db"], 1)


def test_a_newer_file_is_refused(folder):
    toy(folder).upgrade()
    with pytest.raises(StoreError, match="Upgrade windmesh"):
        toy(folder, [add_copies]).upgrade()
    assert_upgraded(folder)


@pytest.mark.parametrize("size", [0, 20_000])
def test_a_damaged_file_is_not_upgraded_and_replaces_no_copy(folder, size):
    shutil.copyfile(folder / "toy.db", folder / "toy.db.v1")
    (folder / "toy.db").write_bytes(damaged := (folder / "toy.db").read_bytes()[:size])
    with pytest.raises(StoreError, match="is damaged"):
        toy(folder).upgrade()
    assert (folder / "toy.db").read_bytes() == damaged
    assert whole_version(folder / "toy.db.v1") == 1


def test_a_version_without_its_migration_is_a_mistake(folder):
    with pytest.raises(ValueError, match="needs a migration"):
        DatabaseFile(folder / "toy.db", 2, "")


@pytest.mark.parametrize(
    "faulty",
    [
        lambda connection: connection.execute("DROP TABLE absent"),
        lambda connection: connection.commit(),
        lambda connection: connection.executescript("DROP TABLE notes"),
    ],
    ids=["fails", "commits", "runs a script"],
)
def test_a_faulty_step_undoes_the_earlier_ones(folder, faulty):
    with pytest.raises(StoreError, match=r"can't upgrade .* It is unchanged"):
        toy(folder, [add_copies, faulty]).upgrade()
    assert whole_version(folder / "toy.db") == 1


@pytest.mark.parametrize("where", [pytest.param("line", marks=pytest.mark.slow), "byte"])
def test_a_kill_at_any_point_leaves_one_version_whole(tmp_path, where):
    subprocess.run([sys.executable, toy_schema.__file__, tmp_path, where], check=True, timeout=600)
    seen = set()
    for folder in tmp_path.glob("[0-9]*"):
        left = names(folder)
        # Looked at in a copy, so that the upgrade below has to recover by itself.
        version = whole_version(shutil.copytree(folder, tmp_path / f"of {folder.name}") / "toy.db")
        if version != 1 or "toy.db.v1" in left:
            assert whole_version(folder / "toy.db.v1") == 1
        seen |= {version, *left}
        toy(folder).upgrade()
        assert_upgraded(folder)
    assert seen >= {1, 3, "toy.db.v1.new", "toy.db-journal"}
    assert 2 not in seen


def test_a_full_disk_at_any_size_changes_nothing_and_says_so(folder):
    limits, had_a_copy = resource.getrlimit(resource.RLIMIT_FSIZE), set()
    for size in range(0, 100 * LIMIT_STEP, LIMIT_STEP):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))  # Python ignores SIGXFSZ
        try:
            toy(folder).upgrade()
            break
        except StoreError as error:
            message = str(error)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert "Free space" in message
        assert whole_version(folder / "toy.db") == 1
        assert not list(folder.glob("*.new*"))
        had_a_copy.add("toy.db.v1" in names(folder))
    assert had_a_copy == {False, True}
    assert_upgraded(folder)


def test_a_new_file_is_not_overwritten_from_the_journal_of_one_moved_aside(folder):
    with toy(folder, ()).transaction() as connection:
        connection.execute("BEGIN")
        add_copies(connection)
        journal = (folder / "toy.db-journal").read_bytes()
    (folder / "toy.db").unlink()
    (folder / "toy.db-journal").write_bytes(journal)
    toy(folder, ()).create("CREATE TABLE fresh (id INTEGER)")
    toy(folder, ()).check()
    with toy(folder, ()).transaction() as connection:
        assert connection.execute("SELECT name FROM sqlite_master").fetchall() == [("fresh",)]


def test_commits_ask_for_a_full_sync(folder):
    with toy(folder, ()).transaction() as connection:
        assert connection.execute("PRAGMA fullfsync").fetchone() == (1,)
        assert connection.execute("PRAGMA synchronous").fetchone() == (3,)
