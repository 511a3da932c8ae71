"""privacy.db: the values that a farm has released, and their fleets. It never leaves the farm."""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries
from windmesh.privacy.record import Release, Released, Sending, Standing
from windmesh.privacy.stand_ins import SECRET_BYTES, StandInSize
from windmesh_node.store.database import DatabaseFile
from windmesh_node.store.pages import page_table, read_pages, stored_steps, write_pages

PRIVACY_FILE = "privacy.db"
SCHEMA_VERSION = 4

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
    """A PrivacyRecord on disk. It is read and checked anew if anything else touches the file."""

    def __init__(self, folder: Path) -> None:
        self.database = DatabaseFile(
            folder / PRIVACY_FILE,
            SCHEMA_VERSION,
            "This privacy record says what the farm has released, and the farm contributes "
            "nothing without it. Stop the node, and run `windmesh repair` on its folder.",
            [_add_values, _add_rounds, _add_stand_ins],
        )
        self._held: Released | None = None
        self._held_stamp: object = None

    def create(self, forgotten: Periods | None = None) -> None:
        """A new file in place of any other. `forgotten` counts as released, to unknown sets."""
        statements = [_FIRST_TABLE, *_VALUE_TABLES, *_ROUND_TABLES, *_stand_in_tables()]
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
                table, whole, new = "released", after.values, sending.first_values
            pages = Book.joined([whole.page(number) for number in new.page_numbers()])
            write_pages(database, connection, table, pages)
            if sending.ahead:
                self._put(connection, "ahead", after.ahead)
            sizes = [(database.pack(size),) for size in sending.sizes]
            connection.executemany("INSERT INTO stand_in_sizes VALUES (NULL, ?)", sizes)
            value = database.pack(sending, compressed=True)
            connection.execute("INSERT INTO sendings VALUES (NULL, ?)", (value,))
        self._held, self._held_stamp = after, self._stamp()

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        with self.database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            self._put(connection, "standing", standing)
            self._forget(connection, forgotten)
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

    def _put(self, connection: sqlite3.Connection, table: str, value: object) -> None:
        connection.execute(f"REPLACE INTO {table} VALUES (1, ?)", (self.database.pack(value),))

    def _forget(self, connection: sqlite3.Connection, periods: Periods) -> None:
        for [value] in connection.execute("SELECT value FROM releases WHERE farms = '[]'"):
            periods |= self.database.unpack(Release, value).periods
        if periods:
            value = self.database.pack(Release((), periods))
            connection.execute("REPLACE INTO releases VALUES ('[]', ?)", (value,))

    def _secret(self, connection: sqlite3.Connection) -> bytes:
        row = connection.execute("SELECT value FROM secret").fetchone()
        if not (row and isinstance(row[0], bytes) and len(row[0]) == SECRET_BYTES):
            raise self.database.damaged("it has no secret for its stand-ins")
        return row[0]

    def _load(self, step_seconds: int) -> Released:
        database = self.database
        database.check()
        with database.transaction() as connection:
            connection.execute("BEGIN")  # one state of the file, though the farm may be writing
            rows = connection.execute("SELECT value FROM releases").fetchall()
            steps = set(stored_steps(connection, "released")) - {step_seconds}
            ahead = connection.execute("SELECT value FROM ahead").fetchone()
            standing = connection.execute("SELECT value FROM standing").fetchone()
            stored = connection.execute("SELECT value FROM stand_in_sizes ORDER BY id")
            sizes = [database.unpack(StandInSize, value) for [value] in stored]
            return Released(
                secret=self._secret(connection),
                sizes={size.key: size for size in sizes},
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


def _stand_in_tables() -> list[str]:
    """With a new secret. Of two sizes for one month, farm and quantity, the later stands."""
    return [
        "CREATE TABLE stand_in_sizes (id INTEGER PRIMARY KEY, value BLOB NOT NULL)",
        "CREATE TABLE secret (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB NOT NULL)",
        f"INSERT INTO secret VALUES (1, X'{os.urandom(SECRET_BYTES).hex()}')",
    ]


def _add_values(connection: sqlite3.Connection) -> None:
    """From version 1, whose periods stay on record as released."""
    for statement in _VALUE_TABLES:
        connection.execute(statement)


def _add_rounds(connection: sqlite3.Connection) -> None:
    for statement in _ROUND_TABLES:
        connection.execute(statement)


def _add_stand_ins(connection: sqlite3.Connection) -> None:
    for statement in _stand_in_tables():
        connection.execute(statement)
