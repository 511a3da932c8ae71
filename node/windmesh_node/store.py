"""A node's state folder: what neighbours could supply again, and the privacy record, apart."""

import fcntl
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from windmesh.base.errors import StoreError
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.jobs import JobState, ModelRecord
from windmesh.protocol.ports import Release
from windmesh_node.database import Database

STATE_FILE, PRIVACY_FILE, LOCK_FILE = "state.db", "privacy.db", "lock"
SCHEMA_VERSION = 1

# A value is the SHA-256 of a protobuf message, then the message. `farms` is a JSON list.
_STATE_SCHEMA = """
    CREATE TABLE job (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL);
    CREATE TABLE models (fit_id TEXT PRIMARY KEY, job_order INTEGER NOT NULL, value BLOB NOT NULL);
    CREATE TABLE aggregates (
        farms TEXT NOT NULL, step_seconds INTEGER NOT NULL, value BLOB NOT NULL,
        PRIMARY KEY (farms, step_seconds)
    )
"""
_PRIVACY_SCHEMA = "CREATE TABLE releases (farms TEXT PRIMARY KEY, value BLOB NOT NULL)"
_NEWEST_FIRST = "ORDER BY job_order DESC, fit_id DESC"


class SqliteStore:
    """The latest job, the recent models and the aggregates."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(
            folder / STATE_FILE,
            SCHEMA_VERSION,
            f"Stop the node, move {STATE_FILE} aside and start it: its neighbours will supply the "
            f"model and the aggregate. Leave {PRIVACY_FILE} in place.",
        )

    def load_job(self) -> JobState | None:
        with self.database.transaction() as connection:
            row = connection.execute("SELECT value FROM job").fetchone()
        return self.database.unpack(JobState, row[0]) if row else None

    def save_job(self, state: JobState) -> None:
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO job VALUES (1, ?)", (self.database.pack(state),))

    def load_models(self) -> list[ModelRecord]:
        with self.database.transaction() as connection:
            rows = connection.execute(f"SELECT value FROM models {_NEWEST_FIRST}").fetchall()
        return [self.database.unpack(ModelRecord, value) for [value] in rows]

    def save_model(self, record: ModelRecord, keep: int) -> None:
        row = record.version.fit_id, record.version.order, self.database.pack(record)
        kept = f"SELECT fit_id FROM models {_NEWEST_FIRST} LIMIT ?"
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO models VALUES (?, ?, ?)", row)
            connection.execute(f"DELETE FROM models WHERE fit_id NOT IN ({kept})", (keep,))

    def load_aggregate(self, farms: tuple[str, ...], step_seconds: int) -> Aggregate | None:
        query = "SELECT value FROM aggregates WHERE farms = ? AND step_seconds = ?"
        with self.database.transaction() as connection:
            row = connection.execute(query, (json.dumps(farms), step_seconds)).fetchone()
        return self.database.unpack(Aggregate, row[0]) if row else None

    def save_aggregate(self, aggregate: Aggregate) -> None:
        key = json.dumps(aggregate.farms), aggregate.series.step_seconds
        with self.database.transaction() as connection:
            connection.execute(
                "REPLACE INTO aggregates VALUES (?, ?, ?)", (*key, self.database.pack(aggregate))
            )


class SqlitePrivacyRecord:
    """Which periods went to which set of farms. It is read from disk before every contribution."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(
            folder / PRIVACY_FILE,
            SCHEMA_VERSION,
            "This privacy record says which hours were summed with which farms, and the farm "
            "contributes nothing without it. Replace it with that of a farm which took part in all "
            "the same sums; it holds no readings.",
        )

    def releases(self) -> tuple[Release, ...]:
        self.database.check()
        with self.database.transaction() as connection:
            rows = connection.execute("SELECT value FROM releases").fetchall()
        return tuple(self.database.unpack(Release, value) for [value] in rows)

    def save(self, release: Release) -> None:
        row = json.dumps(release.farms), self.database.pack(release)
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO releases VALUES (?, ?)", row)


@contextmanager
def open_state(folder: Path, is_farm: bool) -> Iterator[tuple[SqliteStore, SqlitePrivacyRecord]]:
    """Hold the folder against other processes, and make its files if it is new."""
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            lock = stack.enter_context((folder / LOCK_FILE).open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                f"another windmesh process is using {folder}. Stop it first: a member runs once."
            ) from None
        except OSError as error:
            raise StoreError(
                f"can't use {folder}: {error.strerror}. It must be a folder that this user may "
                "write to, on a disk with free space."
            ) from None
        store, record = SqliteStore(folder), SqlitePrivacyRecord(folder)
        if not store.database.path.exists():
            # Made first, so that state without a privacy record always means that one was lost.
            if is_farm and not record.database.path.exists():
                record.database.create(_PRIVACY_SCHEMA)
            store.database.create(_STATE_SCHEMA)
        store.database.check()
        yield store, record
