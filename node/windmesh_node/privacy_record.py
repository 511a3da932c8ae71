"""privacy.db: the values that a farm has released, and to which sets. It never leaves the farm."""

import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries
from windmesh.ledger.record import Release, Released, Sending, Standing
from windmesh_node.database import Database
from windmesh_node.pages import page_table, read_pages, stored_steps, write_pages

PRIVACY_FILE = "privacy.db"
SCHEMA_VERSION = 3

# `releases` has the periods whose values are not kept, and its `farms` is a JSON list.
_FIRST_TABLE = "CREATE TABLE releases (farms TEXT PRIMARY KEY, value BLOB NOT NULL)"
_VALUE_TABLES = (
    page_table("released"),
    page_table("allowed"),
    "CREATE TABLE ahead (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
)
# `rounds` has each period's latest later forecast, in the place of a book's first.
_ROUND_TABLES = (
    page_table("rounds"),
    "CREATE TABLE standing (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
    "CREATE TABLE sendings (id INTEGER PRIMARY KEY, value BLOB NOT NULL)",
)
_SENDINGS_AT_A_TIME = 500  # so that a reader never keeps the running farm from writing


class SqlitePrivacyRecord:
    """It is read and checked in full whenever anything but this object has touched the file."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(
            folder / PRIVACY_FILE,
            SCHEMA_VERSION,
            "This privacy record says what the farm has released, and the farm contributes "
            "nothing without it. Stop the node, and run `windmesh repair` on its folder.",
            [_add_values, self._add_rounds],
        )
        self._held: Released | None = None
        self._held_stamp: object = None

    def create(self, forgotten: Periods | None = None) -> None:
        """A new file in place of any other. `forgotten` counts as released, to unknown sets."""
        statements = [_FIRST_TABLE, *_VALUE_TABLES, *_ROUND_TABLES]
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

    def check_room(self) -> None:
        self.database.check_room()

    def save_values(self, sending: Sending) -> None:
        database, step = self.database, sending.step_seconds
        with database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")  # `windmesh correct` may write at any time
            after, empty = self.read(step).adding(sending), Entries.empty(step)
            if sending.news:
                table, whole, new = "rounds", Book(after.rounds, empty), Book(sending.news, empty)
                self._put(connection, "standing", after.standing)
            else:
                table, whole, new = "released", after.values, Book.among(sending.tables, step)
            pages = Book.joined([whole.page(number) for number in new.page_numbers()])
            write_pages(database, connection, table, pages)
            if sending.ahead:
                self._put(connection, "ahead", after.ahead)
            value = database.pack(sending, compressed=True)
            connection.execute("INSERT INTO sendings VALUES (NULL, ?)", (value,))
        self._held, self._held_stamp = after, self._stamp()

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        with self.database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            self._put(connection, "standing", standing)
            self._forget(connection, Release((), forgotten))
        self._held = None

    def allow(self, values: Book) -> None:
        with self.database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            after = self.read(values.step_seconds).allowing(values)
            write_pages(self.database, connection, "allowed", after.allowed)
        self._held = None

    def sendings(self) -> Iterator[Sending]:
        query, last = "SELECT id, value FROM sendings WHERE id > ? ORDER BY id LIMIT ?", 0
        while True:
            with self.database.transaction() as connection:
                rows = connection.execute(query, (last, _SENDINGS_AT_A_TIME)).fetchall()
            if not rows:
                return
            yield from (self.database.unpack(Sending, value, compressed=True) for _, value in rows)
            last = rows[-1][0]

    def releases(self) -> tuple[Release, ...]:
        """Every period released, by its set."""
        return self._load(0).forgotten

    def save(self, release: Release) -> None:
        """Add to the forgotten periods of this set."""
        with self.database.transaction() as connection:
            self._forget(connection, release)
        self._held = None

    def _put(self, connection: sqlite3.Connection, table: str, value: object) -> None:
        connection.execute(f"REPLACE INTO {table} VALUES (1, ?)", (self.database.pack(value),))

    def _forget(self, connection: sqlite3.Connection, release: Release) -> None:
        database, farms, periods = self.database, json.dumps(release.farms), release.periods
        for [value] in connection.execute("SELECT value FROM releases WHERE farms = ?", (farms,)):
            periods |= database.unpack(Release, value).periods
        if periods:
            row = farms, database.pack(Release(release.farms, periods))
            connection.execute("REPLACE INTO releases VALUES (?, ?)", row)

    def _load(self, step_seconds: int) -> Released:
        database = self.database
        database.check()
        with database.transaction() as connection:
            connection.execute("BEGIN")  # one state of the file, though the farm may be writing
            rows = connection.execute("SELECT value FROM releases").fetchall()
            steps = set(stored_steps(connection, "released")) - {step_seconds}
            ahead = connection.execute("SELECT value FROM ahead").fetchone()
            standing = connection.execute("SELECT value FROM standing").fetchone()
            return Released(
                values=read_pages(database, connection, "released", step_seconds),
                allowed=read_pages(database, connection, "allowed", step_seconds),
                rounds=read_pages(database, connection, "rounds", step_seconds).forecast,
                ahead=database.unpack(Periods, ahead[0]) if ahead else Periods(),
                forgotten=tuple(database.unpack(Release, value) for [value] in rows),
                standing=database.unpack(Standing, standing[0]) if standing else Standing(),
            ).beside([read_pages(database, connection, "released", step) for step in sorted(steps)])

    def _stamp(self) -> object:
        try:
            stat = self.database.path.stat()
            return stat.st_ino, stat.st_size, stat.st_ctime_ns
        except OSError:
            return object()  # loading will say what is wrong

    def _add_rounds(self, connection: sqlite3.Connection) -> None:
        """From version 2, which may have left a sum over an unbalanced set unfinished."""
        for statement in _ROUND_TABLES:
            connection.execute(statement)
        # Such a sum may have had coming forecasts, but none beyond those that are on record.
        books = [
            read_pages(self.database, connection, "released", step)
            for step in stored_steps(connection, "released")
        ]
        until = max([int(time.time()), *(book.periods.end for book in books if book)])
        self._put(connection, "standing", Standing(inherited_until=until))


def _add_values(connection: sqlite3.Connection) -> None:
    """From version 1, whose periods stay on record as released."""
    for statement in _VALUE_TABLES:
        connection.execute(statement)
