"""What one check found."""

import re
import time
from dataclasses import dataclass
from enum import StrEnum

from windmesh.base.durations import DAY
from windmesh.base.wording import how_many
from windmesh.cluster.identity import WARNING_DAYS
from windmesh.data.series import iso_time


class Level(StrEnum):
    """How a check came out. Only a problem makes `doctor` fail."""

    OK = "ok"
    SKIPPED = "skipped"
    WARNING = "warning"
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    """A warning or a problem always has a `fix`."""

    level: Level
    subject: str
    text: str
    fix: str = ""


def explained(subject: str, message: object, fix: str, level: Level = Level.PROBLEM) -> Finding:
    """windmesh's messages give a cause, then a remedy. `fix` is for one that has no remedy."""
    cause, *remedy = re.split(r"(?<=\.) (?=[A-Z`])", str(message), maxsplit=1)
    return Finding(level, subject, cause, remedy[0] if remedy else fix)


def lifetime(subject: str, expires_at: float, fix: str) -> Finding:
    days = int((expires_at - time.time()) // DAY)
    if days < 0:
        return Finding(Level.PROBLEM, subject, f"expired at {iso_time(expires_at)}", fix)
    text = f"{how_many(days, 'day')} left, until {iso_time(expires_at)}"
    if days < WARNING_DAYS:
        return Finding(Level.WARNING, subject, text, fix)
    return Finding(Level.OK, subject, text)
