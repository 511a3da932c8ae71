"""privacy.db: the values that a farm has released, and to which sets. It never leaves the farm."""

import json
import sqlite3
from pathlib import Path

from windmesh.data.periods import Periods
from windmesh.protocol.ledger.entries import Book
from windmesh.protocol.ledger.record import Release, Released, by_set
from windmesh_node.database import Database
from windmesh_node.pages import page_table, read_pages, write_pages

PRIVACY_FILE = "privacy.db"
SCHEMA_VERSION = 2

# `releases` has the periods whose values are not kept, and its `farms` is a JSON list.
_FIRST_TABLE = "CREATE TABLE releases (farms TEXT PRIMARY KEY, value BLOB NOT NULL)"
_VALUE_TABLES = (
    page_table("released"),
    page_table("allowed"),
    "CREATE TABLE ahead (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
)


class SqlitePrivacyRecord:
    """It is read and checked in full whenever anything but this object has touched the file."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(
            folder / PRIVACY_FILE,
            SCHEMA_VERSION,
            "This privacy record says what the farm has released, and the farm contributes "
            "nothing without it. Stop the node, and run `windmesh repair` on its folder.",
            [_add_values],
        )
        self._held: Released | None = None
        self._held_stamp: object = None

    def create(self, forgotten: Periods | None = None) -> None:
        """A new file in place of any other. `forgotten` counts as released, to unknown sets."""
        statements = [_FIRST_TABLE, *_VALUE_TABLES]
        if forgotten:
            value = self.database.pack(Release((), forgotten))
            statements.append(f"INSERT INTO releases VALUES ('[]', X'{value.hex()}')")
        self.database.create("; ".join(statements))

    def read(self, step_seconds: int) -> Released:
        held, stamp = self._held, self._stamp()
        if not held or held.values.step_seconds != step_seconds or stamp != self._held_stamp:
            self._held = None
            held = self._held = self._load(step_seconds)
            self._held_stamp = stamp
        return held

    def save_values(self, values: Book, ahead: Periods) -> None:
        database = self.database
        with database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")  # `windmesh correct` may write at any time
            after = self.read(values.step_seconds).adding(values, ahead)
            pages = Book.joined([after.values.page(number) for number in values.page_numbers()])
            write_pages(database, connection, "released", pages)
            if ahead:
                connection.execute(
                    "REPLACE INTO ahead VALUES (1, ?)", (database.pack(after.ahead),)
                )
        self._held, self._held_stamp = after, self._stamp()

    def allow(self, values: Book) -> None:
        with self.database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            after = self.read(values.step_seconds).allowing(values)
            write_pages(self.database, connection, "allowed", after.allowed)
        self._held = None

    def releases(self) -> tuple[Release, ...]:
        """Every period released, by its set."""
        return self._load(0).forgotten

    def save(self, release: Release) -> None:
        """Replace the forgotten periods of this set."""
        row = json.dumps(release.farms), self.database.pack(release)
        with self.database.transaction() as connection:
            connection.execute("REPLACE INTO releases VALUES (?, ?)", row)
        self._held = None

    def _load(self, step_seconds: int) -> Released:
        database = self.database
        database.check()
        with database.transaction() as connection:
            rows = connection.execute("SELECT value FROM releases").fetchall()
            forgotten = [database.unpack(Release, value) for [value] in rows]
            query = "SELECT DISTINCT step_seconds FROM released WHERE step_seconds != ?"
            for [step] in connection.execute(query, (step_seconds,)).fetchall():
                forgotten += by_set(read_pages(database, connection, "released", step))
            ahead = connection.execute("SELECT value FROM ahead").fetchone()
            return Released(
                values=read_pages(database, connection, "released", step_seconds),
                allowed=read_pages(database, connection, "allowed", step_seconds),
                ahead=database.unpack(Periods, ahead[0]) if ahead else Periods(),
                forgotten=tuple(forgotten),
            )

    def _stamp(self) -> object:
        try:
            stat = self.database.path.stat()
            return stat.st_ino, stat.st_size, stat.st_ctime_ns
        except OSError:
            return object()  # loading will say what is wrong


def _add_values(connection: sqlite3.Connection) -> None:
    """From version 1, whose periods stay on record as released."""
    for statement in _VALUE_TABLES:
        connection.execute(statement)
