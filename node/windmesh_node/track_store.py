"""outlook.db: the reserves that this node stated in the last 30 days, and the errors that came."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from windmesh.planning.adequacy import LeadScore
from windmesh.planning.track_record import KEPT_SECONDS, Statement, score_record
from windmesh_node.database import Database

TRACK_FILE = "outlook.db"
TRACK_VERSION = 1
_SCHEMA = """
CREATE TABLE stated (
    start INTEGER NOT NULL,
    lead_seconds INTEGER NOT NULL,
    up_mw REAL NOT NULL,
    down_mw REAL NOT NULL,
    error_mw REAL,
    PRIMARY KEY (start, lead_seconds)
) STRICT
"""


class TrackStore:
    def __init__(self, state_folder: Path) -> None:
        remedy = "Delete it, and the track record starts afresh. Nothing else is lost."
        self._database = Database(state_folder / TRACK_FILE, TRACK_VERSION, remedy)

    def update(
        self, stated: Sequence[Statement], errors_mw: Mapping[int, float], now: float
    ) -> tuple[LeadScore, ...]:
        """Add statements and errors, forget what is too old, and score the rest."""
        if not self._database.path.exists():
            self._database.create(_SCHEMA)
        with self._database.transaction() as connection:
            # Once its error is known a statement stands, even if the clock is set back.
            connection.executemany(
                "INSERT INTO stated VALUES (?, ?, ?, ?, NULL) ON CONFLICT DO UPDATE "
                "SET up_mw = excluded.up_mw, down_mw = excluded.down_mw WHERE error_mw IS NULL",
                stated,
            )
            connection.executemany(
                "UPDATE stated SET error_mw = :error "
                "WHERE start = :start AND error_mw IS NOT :error",
                [{"start": start, "error": error} for start, error in errors_mw.items()],
            )
            # By the newest error too, so that a clock that leaps ahead erases nothing.
            connection.execute(
                "DELETE FROM stated WHERE start < ?",
                [min(now, max(errors_mw, default=0)) - KEPT_SECONDS],
            )
            return score_record(
                connection.execute(
                    "SELECT lead_seconds, up_mw, down_mw, error_mw FROM stated "
                    "WHERE error_mw IS NOT NULL AND start >= ?",
                    [now - KEPT_SECONDS],
                )
            )
