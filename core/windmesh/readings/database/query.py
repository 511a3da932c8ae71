"""The owner's query, run for the rows since some time, and its result as a table of text."""

import hashlib
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from windmesh.readings import limits
from windmesh.readings.database.connection import Database
from windmesh.readings.errors import ReadingsError
from windmesh.readings.formats.cells import Row, as_texts
from windmesh.readings.formats.table import TextTable
from windmesh.readings.source import Source

_BLOCK = 5000
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|`[^`]*`|\[[^\]]*\]|--[^\n]*|/\*.*?\*/", re.DOTALL)
_BIT = 16  # the type of such a column on MySQL and MariaDB
_WRITES = re.compile(
    r"(?i);|\b(insert|update|delete|merge|into|drop|alter|create|truncate|exec|execute|commit)\b(?!\()"
)
_PARAMETER = re.compile(r"(?<![:\w\\]):(\w+)")
# Forecasts lie ahead, so a query that asks for an upper bound gets one that cuts nothing off.
_END_OF_TIME = 7_000_000_000


@dataclass
class QueryResult:
    """blocks: rows by column, each column as one string with a cell on each line.

    dated: the columns of times that a condition can be added for, with the rows' order kept.
    """

    names: list[str]
    blocks: list[list[str]] = field(default_factory=list)
    dated: set[str] = field(default_factory=set)

    def digest(self) -> bytes:
        digest = hashlib.blake2b(repr(self.names).encode())
        for block in self.blocks:
            digest.update("\0".join(block).encode(errors="replace"))
        return digest.digest()

    def table(self, name: str) -> TextTable:
        def rows() -> Iterator[Row]:
            yield 0, self.names
            cells = (
                row for b in self.blocks for row in zip(*(c.split("\n") for c in b), strict=True)
            )
            yield from enumerate(map(list, cells), 1)

        return TextTable(name, "database query", rows, has_header=True)


class Query:
    def __init__(self, source: Source) -> None:
        self._source, self._database = source, Database(source)
        self._text = (source.query or "").strip().rstrip("; \n")
        bare = _QUOTED.sub(" ", self._text)
        if not re.match(r"(?i)[\s(]*(select|with)\b", bare) or _WRITES.search(bare):
            cause = "`query` must be one SELECT statement that writes nothing"
            remedy = "Correct it. A column that has a keyword's name needs quotes."
            raise ReadingsError(cause, remedy, file=source.name)
        self._parameters = set(_PARAMETER.findall(bare))
        if unknown := self._parameters - _bounds(0).keys():
            cause = f"`query` has the unknown parameter :{min(unknown)}"
            raise ReadingsError(cause, "Use :since, or :since_unix for seconds.", file=source.name)

    @property
    def has_bound(self) -> bool:
        return bool(self._parameters & {"since", "since_unix"})

    def fetch(self, since: int, time_column: str | None = None) -> QueryResult:
        """`time_column` is for a query with no bound of its own, which is then given one."""

        def work(connection: Any, deadline: float) -> QueryResult:
            statement = self._statement(since, time_column)
            result = self._collect(
                connection.execution_options(yield_per=_BLOCK).execute(statement), deadline
            )
            # Other databases drop the ORDER BY of a query inside another, or forbid it.
            return (
                result if connection.dialect.name == "postgresql" else replace(result, dated=set())
            )

        return self._database.run(work)

    def _statement(self, since: int, time_column: str | None) -> Any:
        import sqlalchemy

        # SQLAlchemy would take the colon in '12:00' or in a comment for a parameter.
        text = _QUOTED.sub(lambda quoted: quoted[0].replace(":", "\\:"), self._text)
        text = re.sub(r"(?<![:\w\\])(:\w+)(?=::)", r"(\1)", text)
        bounds = _bounds(since)
        # As a 32-bit number, seconds would overflow when the query makes milliseconds of them.
        types = {name: sqlalchemy.BigInteger for name in bounds if name.endswith("_unix")}
        written = sqlalchemy.text(f"{text}\n").bindparams(
            *(sqlalchemy.bindparam(n, bounds[n], type_=types.get(n)) for n in self._parameters)
        )
        if not time_column:
            return written
        column: Any = sqlalchemy.column(sqlalchemy.quoted_name(time_column, True))
        inner = written.columns(column).subquery("readings")
        recent = inner.c[time_column] >= bounds["since"]
        return sqlalchemy.select(sqlalchemy.text("*")).select_from(inner).where(recent)

    def _collect(self, cursor: Any, deadline: float) -> QueryResult:
        bits = {column[0] for column in cursor.cursor.description if column[1] == _BIT}
        result, rows, size = QueryResult(list(cursor.keys())), 0, 0
        for block in cursor.partitions(_BLOCK):
            texts = []
            for name, values in zip(result.names, zip(*block, strict=True), strict=True):
                if isinstance(values[0], datetime):
                    result.dated.add(name)
                cells = as_texts(_decoded(values, name in bits), self._source.decimal or ".")
                texts.append("\n".join([cell.replace("\n", " ") for cell in cells]))
            result.blocks.append(texts)
            rows, size = rows + len(block), size + sum(map(len, texts))
            if rows > limits.MAX_ROWS or size > limits.MAX_BYTES:
                what = f"the query returns {rows:,} rows or more, of {limits.megabytes(size)}"
                raise limits.too_large(what, self._source.name)
            if time.monotonic() > deadline:
                raise TimeoutError
        return result


def _decoded(values: Sequence[Any], is_bit: bool) -> Sequence[Any]:
    if bytes not in set(map(type, values)):
        return values
    decode = int.from_bytes if is_bit else lambda value: value.decode(errors="replace")
    return [decode(value) if isinstance(value, bytes) else value for value in values]


def _bounds(since: int) -> dict[str, object]:
    """Times in UTC with no zone attached, which every database can compare."""
    seconds = {"since": since, "until": _END_OF_TIME}
    bounds: dict[str, object] = {f"{name}_unix": value for name, value in seconds.items()}
    return bounds | {n: datetime(1970, 1, 1) + timedelta(seconds=s) for n, s in seconds.items()}
