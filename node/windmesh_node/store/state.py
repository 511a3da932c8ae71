"""A node's state folder: what neighbours could supply again, and the privacy record, apart."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import Cluster
from windmesh.ledger.aggregate import Aggregate
from windmesh.ledger.entries import Book, Table
from windmesh.ledger.ledger import Excerpt, Exclusion, Ledger
from windmesh.planning.totals import RecentTotals
from windmesh.protocol.holds import ModelHold
from windmesh.protocol.jobs import JobState, ModelRecord
from windmesh_node.store.database import DatabaseFile
from windmesh_node.store.pages import page_table, read_pages, stored_steps, write_pages
from windmesh_node.store.privacy_record import PRIVACY_FILE, SqlitePrivacyRecord

STATE_FILE, LOCK_FILE = "state.db", "lock"
SCHEMA_VERSION = 4

# A value is the SHA-256 of a protobuf message, then the message.
_FIRST_TABLES = (
    "CREATE TABLE job (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
    "CREATE TABLE models (fit_id TEXT PRIMARY KEY, job_order INTEGER NOT NULL, "
    "value BLOB NOT NULL)",
)
_LEDGER_TABLES = (
    "ALTER TABLE models ADD COLUMN history INTEGER NOT NULL DEFAULT 0",
    page_table("ledger"),
    "CREATE TABLE exclusions (value BLOB PRIMARY KEY)",
    "CREATE TABLE hold (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
    "CREATE TABLE totals (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
)
_ROUNDS_TABLE = (
    "CREATE TABLE rounds (step_seconds INTEGER NOT NULL, round INTEGER NOT NULL, "
    "value BLOB NOT NULL, PRIMARY KEY (step_seconds, round))"
)
_NEWEST_FIRST = "ORDER BY history DESC, job_order DESC, fit_id DESC"


class SqliteStore:
    """The latest job, the recent models and totals, and a farm's ledger.

    cluster: gives the capacities of what an earlier version stored without them.
    """

    def __init__(self, folder: Path, cluster: Cluster | None = None) -> None:
        self._cluster = cluster
        self.database = DatabaseFile(
            folder / STATE_FILE,
            SCHEMA_VERSION,
            f"Stop the node, move {STATE_FILE} aside and start it: its neighbours will supply the "
            f"model and the ledger. Leave {PRIVACY_FILE} in place.",
            [
                self._aggregates_to_ledger,
                lambda connection: connection.execute(_ROUNDS_TABLE),
                lambda connection: None,  # only the version: 0.3 would misread provisional totals
            ],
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
        version = record.version
        row = version.fit_id, version.order, self.database.pack(record), version.history
        kept = f"SELECT fit_id FROM models {_NEWEST_FIRST} LIMIT ?"
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO models VALUES (?, ?, ?, ?)", row)
            connection.execute(f"DELETE FROM models WHERE fit_id NOT IN ({kept})", (keep,))

    def load_hold(self) -> ModelHold | None:
        with self.database.transaction() as connection:
            row = connection.execute("SELECT value FROM hold").fetchone()
        return self.database.unpack(ModelHold, row[0]) if row else None

    def save_hold(self, hold: ModelHold) -> None:
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO hold VALUES (1, ?)", (self.database.pack(hold),))

    def load_ledger(self, step_seconds: int) -> Ledger:
        database = self.database
        with database.transaction() as connection:
            rows = connection.execute("SELECT value FROM exclusions").fetchall()
            exclusions = tuple(database.unpack(Exclusion, value) for [value] in rows)
            ledger = Ledger(step_seconds, Excerpt((), exclusions))
            for step in stored_steps(connection, "ledger"):
                ledger.add(Excerpt(read_pages(database, connection, "ledger", step).tables()))
            for [value] in connection.execute("SELECT value FROM rounds"):
                ledger.add(Excerpt((database.unpack(Table, value, compressed=True),)))
        return ledger

    def save_ledger(self, excerpt: Excerpt) -> None:
        database = self.database
        exclusions = [(database.pack(exclusion),) for exclusion in excerpt.exclusions]
        rounds = (
            (table.key.step_seconds, table.round, database.pack(table, compressed=True))
            for table in excerpt.tables
            if table.round
        )
        with database.transaction() as connection:
            for book in excerpt.books():
                write_pages(database, connection, "ledger", book)
            connection.executemany("REPLACE INTO rounds VALUES (?, ?, ?)", rounds)
            connection.executemany("INSERT OR IGNORE INTO exclusions VALUES (?)", exclusions)

    def load_totals(self) -> RecentTotals | None:
        with self.database.transaction() as connection:
            row = connection.execute("SELECT value FROM totals").fetchone()
        return self.database.unpack(RecentTotals, row[0]) if row else None

    def save_totals(self, totals: RecentTotals) -> None:
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO totals VALUES (1, ?)", (self.database.pack(totals),))

    def _aggregates_to_ledger(self, connection: sqlite3.Connection) -> None:
        """From version 1, which had one series for each set of farms, and no capacities."""
        database, books = self.database, dict[int, Book]()
        for statement in _LEDGER_TABLES:
            connection.execute(statement)
        rows = connection.execute(f"SELECT value FROM models {_NEWEST_FIRST}").fetchall()
        models = [database.unpack(ModelRecord, value).model for [value] in reversed(rows)]
        capacities = {model.farms: model.capacity_mw for model in models}
        for [value] in connection.execute("SELECT value FROM aggregates").fetchall():
            aggregate = database.unpack(Aggregate, value)
            book = aggregate.as_book(capacities.get(aggregate.farms) or self._capacity(aggregate))
            books[book.step_seconds] = book.merged(books.get(book.step_seconds, book))
        for book in books.values():
            write_pages(database, connection, "ledger", book)
        connection.execute("DROP TABLE aggregates")

    def _capacity(self, aggregate: Aggregate) -> float:
        """For a set that no kept model is of. If a farm has since left, it is a guess."""
        cluster = self._cluster
        known = [farm for farm in aggregate.farms if cluster and farm in cluster.farms]
        capacity = cluster.capacity_of(known) if cluster else 0.0
        if len(known) == len(aggregate.farms):
            return capacity
        scaled = capacity * len(aggregate.farms) / max(len(known), 1)
        return float(max(scaled, np.max(aggregate.series.power, initial=1.0)))


@contextmanager
def open_state(
    folder: Path, is_farm: bool, cluster: Cluster | None = None
) -> Iterator[tuple[SqliteStore, SqlitePrivacyRecord]]:
    """Hold the folder against other processes, make its files if it is new, or upgrade them."""
    try:
        import fcntl  # here, since `doctor` reads state on any system
    except ImportError:
        raise StoreError(
            "changing a node's state needs Unix. Run this on the node's host."
        ) from None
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
        store, record = SqliteStore(folder, cluster), SqlitePrivacyRecord(folder)
        if not store.database.path.exists():
            # Made first, so that state without a privacy record always means that one was lost.
            if is_farm and not record.database.path.exists():
                record.create()
            store.database.create("; ".join((*_FIRST_TABLES, *_LEDGER_TABLES, _ROUNDS_TABLE)))
        store.database.upgrade()
        if is_farm:
            with suppress(StoreError):  # the farm runs, and says why it contributes nothing
                record.database.upgrade()
        store.database.check()
        yield store, record
