"""A connection that only reads, has a deadline, and keeps its password out of every message."""

import logging
import math
import os
import re
import ssl
import threading
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, quote_plus

from windmesh.base.durations import format_duration
from windmesh.readings.database import sqlite_file, tls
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
            url, resting = self._url(password), None
            if url.get_backend_name() == "sqlite":
                url, resting = self._sqlite(url)
            before = resting and sqlite_file.stamp(resting)
            with self._engine(url).connect() as connection:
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

    def _url(self, password: str | None) -> sqlalchemy.URL:
        try:
            url = sqlalchemy.make_url(self._source.url or "")
        except (sqlalchemy.exc.ArgumentError, ValueError):
            example = 'Write it like "postgresql://reader@historian:5432/scada".'
            raise self._error("`url` is not a database's URL", example) from None
        if url.drivername in ("postgresql", "postgres"):
            url = url.set(drivername="postgresql+pg8000")
        elif url.drivername in ("mysql", "mariadb") and not find_spec("MySQLdb"):
            url = url.set(drivername="mysql+pymysql")
        return url if url.get_backend_name() == "sqlite" else url.set(password=password)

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

    def _engine(self, url: sqlalchemy.URL) -> sqlalchemy.Engine:
        try:
            driver = url.get_driver_name()
            waits = _DRIVER_TIMEOUTS.get(driver, ())
            arguments: dict[str, Any] = dict.fromkeys(waits, math.ceil(self._seconds) + 1)
            if driver in tls.DRIVERS:
                arguments |= tls.arguments(driver, url.query, self._source)
                url = url.difference_update_query(tls.PARAMETERS)
            return sqlalchemy.create_engine(
                url,
                poolclass=sqlalchemy.NullPool,
                pool_logging_name=_POOL,
                connect_args=arguments,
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
            # The driver would guess at the order of day and month in any other style.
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
        cause = getattr(error, "orig", None) or error
        details = cause.args[0] if cause.args else None
        text = str(details.get("M", details) if isinstance(details, dict) else cause)
        for form in (password, quote(password, ""), quote_plus(password)) if password else ():
            text = text.replace(form, "***").replace(repr(form)[1:-1], "***")
        text = "".join(filter(str.isprintable, " ".join(text.split())))[:300].rstrip(".")
        if isinstance(cause, TypeError) and not connected:
            return self._error("`url` has an option that its driver lacks", "Take it out.", text)
        if isinstance(cause, ssl.SSLCertVerificationError) or "CERTIFICATE_VERIFY" in text:
            remedy = "Check `sslrootcert`, and that the certificate is for the host in `url`."
            return self._error("its certificate is not trusted", remedy, text)
        if not connected and re.search(r"(?i)refuses SSL|SSL is required but", text):
            remedy = "Turn TLS on at its server, or change `sslmode` or PGSSLMODE."
            return self._error("it offers no TLS, which `sslmode` requires", remedy, text)
        if not connected and re.search(r"(?i)pg_hba|insecure transport|client certificate", text):
            remedy = "Check its server's rules for this host and user, and `sslmode`."
            return self._error("it does not allow this connection", remedy, text)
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
