"""outlook.db: the reserves that this node stated, and what came.

`stated` has the last 30 days' statements an hour and a day ahead, for the track record. `history`
has each past period, for as long as the audit trail is kept.
"""

import hashlib
import sqlite3
from collections.abc import Mapping, Sequence
from pathlib import Path

from windmesh.planning.adequacy import LeadScore
from windmesh.planning.history import PastPeriod
from windmesh.planning.track_record import KEPT_SECONDS, StatedReserves, score_record
from windmesh_node.store.database import DatabaseFile

TRACK_FILE = "outlook.db"
TRACK_VERSION = 3
# forecast_mw is NULL in rows from version 1, whose reserves were against the first total.
_SCHEMA = """
CREATE TABLE stated (
    start INTEGER NOT NULL,
    lead_seconds INTEGER NOT NULL,
    up_mw REAL NOT NULL,
    down_mw REAL NOT NULL,
    error_mw REAL,
    forecast_mw REAL,
    PRIMARY KEY (start, lead_seconds)
) STRICT
"""
# One for all the rows, since a record also looks better with a row removed.
_CHECKSUM_TABLE = "CREATE TABLE checksum (id INTEGER PRIMARY KEY CHECK (id = 1), value BLOB)"
_HISTORY_TABLE = "CREATE TABLE history (start INTEGER PRIMARY KEY, has_actual INTEGER, period BLOB)"


class TrackStore:
    """A node's track record and history. One thread at a time may write, and any may read."""

    def __init__(self, state_folder: Path) -> None:
        remedy = (
            "Delete it, and the track record and the history start afresh. Nothing else is lost."
        )
        migrations = _to_version_2, _to_version_3
        self._database = DatabaseFile(state_folder / TRACK_FILE, TRACK_VERSION, remedy, migrations)

    def update(
        self,
        stated: Sequence[StatedReserves],
        errors_mw: Mapping[int, float],
        now: float,
        actuals_mw: Mapping[int, float] | None = None,
    ) -> tuple[LeadScore, ...]:
        """Add statements and errors, forget what is too old, and score the rest.

        A statement that has its total forecast is scored against `actuals_mw`, and one without
        against `errors_mw`, which are against the first total.
        """
        self._open()
        with self._database.transaction() as connection:
            connection.execute("BEGIN IMMEDIATE")
            stored = connection.execute("SELECT value FROM checksum").fetchone()
            if stored != (_checksum(connection),):
                raise self._database.damaged("its checksum is wrong, so a figure has been changed")
            changes = connection.total_changes
            # Once its error is known a statement stands, even if the clock is set back.
            connection.executemany(
                "INSERT INTO stated VALUES (?, ?, ?, ?, NULL, ?) ON CONFLICT DO UPDATE "
                "SET up_mw = excluded.up_mw, down_mw = excluded.down_mw, "
                "forecast_mw = excluded.forecast_mw WHERE error_mw IS NULL",
                stated,
            )
            actuals = actuals_mw or {}
            connection.executemany(
                "UPDATE stated SET error_mw = COALESCE(:actual - forecast_mw, :error) WHERE "
                "start = :start AND error_mw IS NOT COALESCE(:actual - forecast_mw, :error)",
                [
                    {"start": start, "error": error, "actual": actuals.get(start)}
                    for start, error in errors_mw.items()
                ],
            )
            # By the newest error too, so that a clock that leaps ahead erases nothing.
            connection.execute(
                "DELETE FROM stated WHERE start < ?",
                [min(now, max(errors_mw, default=0)) - KEPT_SECONDS],
            )
            if connection.total_changes > changes:
                _seal(connection)
            return score_record(
                connection.execute(
                    "SELECT lead_seconds, up_mw, down_mw, error_mw FROM stated "
                    "WHERE error_mw IS NOT NULL AND start >= ?",
                    [now - KEPT_SECONDS],
                )
            )

    def since(self, start: int) -> dict[int, PastPeriod]:
        """The history from that time on, with the periods whose actual is still to come."""
        self._open()
        periods = self._read("WHERE start >= ?", start)
        return {period.start: period for period in periods}

    def put(self, periods: Sequence[PastPeriod], forget_before: float) -> None:
        if not periods:
            return
        rows = [(p.start, p.actual_mw is not None, self._database.pack(p)) for p in periods]
        with self._database.transaction() as connection:
            connection.executemany("REPLACE INTO history VALUES (?, ?, ?)", rows)
            connection.execute("DELETE FROM history WHERE start < ?", [forget_before])

    def history(self, start: int, end: int, most: int) -> list[PastPeriod]:
        """The last `most` of the periods with an actual that start in [start, end)."""
        if not self._database.path.exists():
            return []
        choice = "WHERE has_actual AND start >= ? AND start < ? ORDER BY start DESC LIMIT ?"
        return self._read(choice, start, end, most)[::-1]

    def _read(self, choice: str, *values: int) -> list[PastPeriod]:
        with self._database.transaction() as connection:
            rows = connection.execute(f"SELECT period FROM history {choice}", values).fetchall()
        return [self._database.unpack(PastPeriod, packed) for (packed,) in rows]

    def _open(self) -> None:
        if not self._database.path.exists():
            empty = f"INSERT INTO checksum VALUES (1, x'{hashlib.sha256(b'[]').hexdigest()}')"
            self._database.create(f"{_SCHEMA}; {_CHECKSUM_TABLE}; {empty}; {_HISTORY_TABLE}")
        self._database.upgrade()


def _to_version_2(connection: sqlite3.Connection) -> None:
    connection.execute("ALTER TABLE stated ADD COLUMN forecast_mw REAL")
    connection.execute(_CHECKSUM_TABLE)
    _seal(connection)


def _to_version_3(connection: sqlite3.Connection) -> None:
    connection.execute(_HISTORY_TABLE)


def _seal(connection: sqlite3.Connection) -> None:
    connection.execute("REPLACE INTO checksum VALUES (1, ?)", (_checksum(connection),))


def _checksum(connection: sqlite3.Connection) -> bytes:
    rows = connection.execute("SELECT * FROM stated ORDER BY start, lead_seconds").fetchall()
    return hashlib.sha256(repr(rows).encode()).digest()
