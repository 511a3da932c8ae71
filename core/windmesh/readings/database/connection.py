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
from windmesh.base.errors import InputError
from windmesh.readings.database import sqlite_file
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

try:
    import sqlalchemy
except ImportError:
    raise ReadingsError(
        "reading a database needs SQLAlchemy", "Run `pip install 'windmesh[database]'`."
    ) from None

from windmesh.readings.database import tls

TIMEOUT_SECONDS = 60.0
# These servers get our drivers whatever the URL names, since `tls` can secure no others.
_DRIVERS = {
    "postgresql": "postgresql+psycopg",
    "postgres": "postgresql+psycopg",
    "mysql": "mysql+pymysql",
    "mariadb": "mysql+pymysql",
}
# The argument by which each driver limits its wait for the server.
_DRIVER_TIMEOUTS = {
    "pysqlite": ("timeout",),
    "pyodbc": ("timeout",),
    "psycopg": ("connect_timeout",),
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

# Why a connection failed: the drivers' words for it, the cause and the remedy. The first counts.
_REFUSALS = (
    (
        "invalid connection option|unexpected keyword argument",
        "`url` has an option that its driver lacks",
        "Take it out.",
    ),
    (
        "does not support SSL|SSL is required but",
        "it offers no TLS, so the password was not sent",
        "Turn TLS on at its server. On a network that you trust, add sslmode=disable to `url`.",
    ),
    (
        "certificate.verify|SSL error: .*signature|root certificate|does not match host name",
        "its certificate is not trusted",
        "Add sslrootcert=FILE to `url` for its authority, or sslrootcert=system for a public one, "
        "and use the host name that is on the certificate.",
    ),
    (
        "private key file|certificate file",
        "the files that `sslcert` and `sslkey` name can't be used",
        "They must be PEM with no passphrase, and only the farm's user may read the key.",
    ),
    (
        "no password supplied|using password: NO",
        "it asks for a password, and none is set",
        "Set `password_file` or `password_env`.",
    ),
    (
        "password|login failed|access denied",
        "it refused the user or the password",
        "Check the user in `url`, and `password_file` or `password_env`.",
    ),
    (
        "pg_hba|insecure transport|client certificate|authenticat",
        "it does not allow this connection",
        "Check its server's rules for this host and user, and `sslmode`.",
    ),
    (
        "database .* does not exist|unknown database",
        "it has no database of that name",
        "Correct the end of `url`.",
    ),
)

# When a query fails, SQLAlchemy's pool logs the server's words, which may quote a reading.
_POOL = "windmesh"
logging.getLogger(f"sqlalchemy.pool.impl.NullPool.{_POOL}").disabled = True

T = TypeVar("T")


class Database:
    """The server or SQLite file that a source names.

    It connects anew for each query, so a server's restart leaves nothing stale behind.
    """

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
            url, resting = self._url(), None
            if url.get_backend_name() == "sqlite":
                url, resting = self._sqlite(url)
            before = resting and sqlite_file.stamp(resting)
            with self._engine(url, password).connect() as connection:
                connected = True
                self._restrict(connection, deadline)
                result = work(connection, deadline)
            if resting and sqlite_file.stamp(resting) != before:
                remedy = "Try again, or have its writer keep it open."
                raise self._error("the SQLite file changed while it was read", remedy)
            return result
        except ReadingsError:
            raise
        except Exception as error:  # drivers let all kinds through
            late = time.monotonic() >= deadline
            failure = self._too_slow() if late else self._explained(error, password, connected)
        raise failure  # outside the handler, so that it doesn't carry the driver's error along

    def _url(self) -> sqlalchemy.URL:
        try:
            url = sqlalchemy.make_url(self._source.url or "")
        except (sqlalchemy.exc.ArgumentError, ValueError):
            example = 'Write it like "postgresql://reader@historian:5432/scada".'
            raise self._error("`url` is not a database's URL", example) from None
        return url.set(drivername=_DRIVERS.get(url.get_backend_name(), url.drivername))

    def _sqlite(self, url: sqlalchemy.URL) -> tuple[sqlalchemy.URL, Path | None]:
        """Also the file, if it will be read without locks."""
        # SQLite would create a file that is missing.
        if not (path := self._beside_settings(url.database or "").resolve()).is_file():
            raise self._error("there is no such SQLite file", "Correct `url`.")
        if sqlite_file.lacks_index(path):
            raise self._error(
                "the SQLite file has a -wal file and no -shm file, in a read-only folder",
                "Open it once with its own program, or let the farm write to that folder.",
            )
        if sqlite_file.is_at_rest(path):
            return url.set(database=path.as_uri(), query={"immutable": "1", "uri": "true"}), path
        return url.set(database=str(path)), None

    def _engine(self, url: sqlalchemy.URL, password: str | None) -> sqlalchemy.Engine:
        try:
            url, arguments = self._secured(url, password)
            waits = _DRIVER_TIMEOUTS.get(url.get_driver_name(), ())
            return sqlalchemy.create_engine(
                url,
                poolclass=sqlalchemy.NullPool,
                pool_logging_name=_POOL,
                connect_args=arguments | dict.fromkeys(waits, math.ceil(self._seconds) + 1),
                hide_parameters=True,
            )
        except InputError as error:
            raise self._error(str(error), "") from None
        except (ImportError, sqlalchemy.exc.NoSuchModuleError):
            remedy = "Install the one that SQLAlchemy names for it, or correct `url`."
            if url.drivername in _DRIVERS.values():
                remedy = "Run `pip install 'windmesh[database]'`."
            raise self._error(f"no driver for {url.drivername!r} is installed", remedy) from None

    def _secured(
        self, url: sqlalchemy.URL, password: str | None
    ) -> tuple[sqlalchemy.URL, dict[str, Any]]:
        """The URL and the driver's arguments, which between them hold TLS and the password."""
        folder, backend = self._source.path.parent, url.get_backend_name()
        if backend == "postgresql":
            url, arguments = tls.for_postgresql(url, folder)
            # An old database that declares no encoding would be read as bytes.
            return url.set(password=password), arguments | {"client_encoding": "utf8"}
        if backend == "mysql":
            url, arguments = tls.for_mysql(url, folder)
            # PyMySQL would send text as Latin-1, where the server's own client sends UTF-8.
            return url, arguments | {"password": (password or "").encode()}
        return (url if backend == "sqlite" else url.set(password=password)), {}

    def _restrict(self, connection: sqlalchemy.Connection, deadline: float) -> None:
        dialect = connection.dialect.name
        if dialect in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[dialect])
        if dialect == "postgresql":
            limit = sqlalchemy.text("SELECT set_config('statement_timeout', :ms, true)")
            connection.execute(limit, {"ms": str(math.ceil(self._seconds * 1000))})
            # The driver reads times with a zone in no other style.
            connection.exec_driver_sql("SET LOCAL DateStyle = ISO")
        elif dialect in ("mysql", "mariadb"):
            connection.exec_driver_sql(
                f"SET SESSION max_statement_time = {self._seconds:f}"
                if getattr(connection.dialect, "is_mariadb", False)
                else f"SET SESSION max_execution_time = {math.ceil(self._seconds * 1000)}"
            )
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
        text = str(getattr(error, "orig", None) or error)
        for form in (password, quote(password, ""), quote_plus(password)) if password else ():
            text = text.replace(form, "***").replace(repr(form)[1:-1], "***")
        whole = "".join(filter(str.isprintable, " ".join(text.split())))
        text = whole[:300].rstrip(".")
        if not connected:
            for words, cause, remedy in _REFUSALS:
                if re.search(words, whole, re.IGNORECASE):
                    return self._error(cause, remedy, text)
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
