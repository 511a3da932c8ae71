"""A server's log on stderr, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime


class _Formatter(logging.Formatter):
    """Writes a record with its time in UTC and the member's name, as text or as JSON."""

    def __init__(self, member: str, as_json: bool) -> None:
        super().__init__()
        self._member = member
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time, level = time.replace("+00:00", "Z"), record.levelname.lower()
        fit_id = getattr(record, "fit_id", "") or None
        # A peer's text must not be able to forge a line, or to drive a terminal.
        message = "".join(c if c.isprintable() else " " for c in record.getMessage())
        if record.exc_info:
            message += "\n" + self.formatException(record.exc_info)
        if self._as_json:
            fields = {"time": time, "level": level, "member": self._member, "fit_id": fit_id}
            return json.dumps({**fields, "message": message})
        fit = f" [fit {fit_id}]" if fit_id else ""
        return f"{time} {level:<7} {self._member}{fit}: {message}"


def start_logging(member: str, level: str, as_json: bool) -> None:
    """`level` applies to windmesh. Other libraries are heard only from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(member, as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("windmesh", "windmesh_node", "windmesh_coordinator"):
        logging.getLogger(package).setLevel(level.upper())
