"""A connection that only reads, has a deadline, and keeps its password out of every message."""

import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, quote_plus

from windmesh.base.durations import format_duration
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

try:
    import sqlalchemy
except ImportError:
    raise ReadingsError(
        "reading a database needs SQLAlchemy", "Run `pip install 'windmesh[database]'`."
    ) from None

TIMEOUT_SECONDS = 60.0
# The argument by which each driver limits its wait for the server.
_DRIVER_TIMEOUTS = {
    "pg8000": ("timeout",),
    "pysqlite": ("timeout",),
    "pyodbc": ("timeout",),
    "psycopg": ("connect_timeout",),
    "psycopg2": ("connect_timeout",),
    "pymysql": ("connect_timeout", "read_timeout"),
    "pymssql": ("login_timeout", "timeout"),
}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "mariadb": "SET SESSION TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}

# When a query fails, SQLAlchemy's pool logs the server's words, which may quote a reading.
_POOL = "windmesh"
logging.getLogger(f"sqlalchemy.pool.impl.NullPool.{_POOL}").disabled = True

T = TypeVar("T")


class Database:
    """It connects anew for each query, so a server's restart leaves nothing stale behind."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._seconds = source.seconds("timeout") or TIMEOUT_SECONDS
        self._worker: threading.Thread | None = None

    def run(self, work: Callable[[sqlalchemy.Connection, float], T]) -> T:
        """`work` is given the deadline, on the monotonic clock. Its transaction is rolled back."""
        results: list[T] = []
        failures: list[ReadingsError] = []

        def attempt() -> None:
            try:
                results.append(self._run(work))
            except ReadingsError as error:
                failures.append(error)

        # A driver can't be interrupted, so one that hangs is left behind, and never joined by more.
        if not (self._worker and self._worker.is_alive()):
            self._worker = threading.Thread(target=attempt, daemon=True)
            self._worker.start()
            self._worker.join(self._seconds)
        if results:
            return results[0]
        raise failures[0] if failures else self._too_slow()

    def _run(self, work: Callable[[sqlalchemy.Connection, float], T]) -> T:
        deadline, password, connected = time.monotonic() + self._seconds, self._password(), False
        try:
            with self._engine(password).connect() as connection:
                connected = True
                self._restrict(connection, deadline)
                return work(connection, deadline)
        except ReadingsError:
            raise
        except Exception as error:  # drivers let all kinds through
            late = time.monotonic() >= deadline
            failure = self._too_slow() if late else self._explained(error, password, connected)
        raise failure  # outside the handler, so that it doesn't carry the driver's error along

    def _engine(self, password: str | None) -> sqlalchemy.Engine:
        try:
            url = sqlalchemy.make_url(self._source.url or "")
        except (sqlalchemy.exc.ArgumentError, ValueError):
            example = 'Write it like "postgresql://reader@historian:5432/scada".'
            raise self._error("`url` is not a database's URL", example) from None
        if url.drivername in ("postgresql", "postgres"):
            url = url.set(drivername="postgresql+pg8000")
        if url.get_backend_name() == "sqlite":
            # SQLite would create a file that is missing.
            if not (path := self._beside_settings(url.database or "")).is_file():
                raise self._error("there is no such SQLite file", "Correct `url`.")
            url = url.set(database=str(path))
        elif password is not None:
            url = url.set(password=password)
        try:
            names = _DRIVER_TIMEOUTS.get(url.get_driver_name(), ())
            waits = dict.fromkeys(names, math.ceil(self._seconds) + 1)
            return sqlalchemy.create_engine(
                url,
                poolclass=sqlalchemy.NullPool,
                pool_logging_name=_POOL,
                connect_args=waits,
                hide_parameters=True,
            )
        except (ImportError, sqlalchemy.exc.NoSuchModuleError):
            raise self._error(
                f"no driver for {url.drivername!r} is installed",
                "Install the one that SQLAlchemy names for it, or correct `url`.",
            ) from None

    def _restrict(self, connection: sqlalchemy.Connection, deadline: float) -> None:
        dialect = connection.dialect.name
        if dialect in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[dialect])
        if dialect == "postgresql":
            limit = sqlalchemy.text("SELECT set_config('statement_timeout', :ms, true)")
            connection.execute(limit, {"ms": str(math.ceil(self._seconds * 1000))})
        elif dialect == "sqlite":
            driver: Any = connection.connection.driver_connection
            driver.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)

    def _password(self) -> str | None:
        """Read for each query, so that a changed password needs no restart."""
        if name := self._source.password_env:
            if name not in os.environ:  # not quoted: the password itself may stand there
                cause = "the variable that `password_env` names is not set"
                raise self._error(cause, "Set it in the farm's environment.")
            return os.environ[name]
        if name := self._source.password_file:
            try:
                return self._beside_settings(name).read_text(encoding="utf-8-sig").rstrip("\r\n")
            except (OSError, ValueError, RuntimeError):
                cause = "the file that `password_file` names can't be read"
                raise self._error(
                    cause, "Check its path and permissions, and save it as UTF-8."
                ) from None
        return None

    def _beside_settings(self, name: str) -> Path:
        return self._source.path.parent / Path(name).expanduser()

    def _explained(self, error: Exception, password: str | None, connected: bool) -> ReadingsError:
        """The server's own words may quote a reading, so only the owner sees them."""
        cause = getattr(error, "orig", None) or error
        details = cause.args[0] if cause.args else None
        text = str(details.get("M", details) if isinstance(details, dict) else cause)
        for form in (password, quote(password, ""), quote_plus(password)) if password else ():
            text = text.replace(form, "***").replace(repr(form)[1:-1], "***")
        text = "".join(filter(str.isprintable, " ".join(text.split())))[:300].rstrip(".")
        if not connected and re.search(
            r"(?i)password|authenticat|login failed|access denied", text
        ):
            remedy = "Check the user in `url`, and `password_file` or `password_env`."
            return self._error("it refused the user or the password", remedy, text)
        if not connected or getattr(error, "connection_invalidated", False):
            remedy = "Check that its server is running, and check `url`."
            return self._error("it is down or can't be reached", remedy, text)
        if re.search(r"(?i)read.?only", text):
            return self._error("the query tried to write", "Make `query` a plain SELECT.", text)
        return self._error("the query failed", "Correct `query`: `windmesh check` shows why.", text)

    def _too_slow(self) -> ReadingsError:
        return self._error(
            f"it did not answer within {format_duration(self._seconds)}",
            "Check its server, index the time column, or raise `timeout`.",
        )

    def _error(self, cause: str, remedy: str, found: str = "") -> ReadingsError:
        return ReadingsError(cause, remedy, file=self._source.name, found=found)
