"""A book in a SQLite table, one row for each page, so that a new hour rewrites little."""

import sqlite3

from windmesh.ledger.entries import Book
from windmesh_node.store.database import DatabaseFile


def page_table(name: str) -> str:
    return (
        f"CREATE TABLE {name} (step_seconds INTEGER NOT NULL, page INTEGER NOT NULL, "
        "periods INTEGER NOT NULL, value BLOB NOT NULL, PRIMARY KEY (step_seconds, page))"
    )


def stored_steps(connection: sqlite3.Connection, table: str) -> list[int]:
    return [step for [step] in connection.execute(f"SELECT DISTINCT step_seconds FROM {table}")]


def read_pages(
    database: DatabaseFile, connection: sqlite3.Connection, table: str, step_seconds: int
) -> Book:
    query = f"SELECT value FROM {table} WHERE step_seconds = ? ORDER BY page"
    pages = [database.unpack(Book, value) for [value] in connection.execute(query, (step_seconds,))]
    return Book.joined([Book.empty(step_seconds), *pages])


def write_pages(
    database: DatabaseFile, connection: sqlite3.Connection, table: str, book: Book
) -> None:
    """Each page of the book takes the place of the stored one."""
    pages = ((number, book.page(number)) for number in book.page_numbers())
    rows = ((book.step_seconds, n, len(page.error), database.pack(page)) for n, page in pages)
    connection.executemany(f"REPLACE INTO {table} VALUES (?, ?, ?, ?)", rows)
