"""What the reader understood, for the files' owner. It holds sums, so it stays there."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from windmesh.readings.findings import Omission
from windmesh.readings.source import Source


@dataclass(frozen=True)
class FileReport:
    """How one table was understood. `columns` and `units` are keyed by role.

    turbines: how many are added up. summed: the roles that have a column for each of them.
    silent: by role, the turbines that have no reading at all.
    members: those of an ensemble, whose mean is taken.
    recorded: as the setting of that name.
    no_limit: where `curtailed` holds limits, the lowest that is none.
    """

    path: Path
    form: str
    first_line: int
    time: str
    zone: str
    stamp: str
    interval_seconds: int
    columns: dict[str, str]
    units: dict[str, str]
    decimal: str
    date_order: str | None
    issued: str | None = None
    turbines: int = 0
    summed: tuple[str, ...] = ()
    silent: dict[str, list[str]] = field(default_factory=dict)
    members: tuple[str, ...] = ()
    recorded: str = "interval"
    no_limit: str | None = None


@dataclass(frozen=True)
class Report:
    """The readings as they were read, before screening and averaging, and what became of them.

    rows: the distinct times, with or without values. first, last: their starts.
    sums: in MW, for each role that has a column.
    periods: for each such role, the periods of the cluster's step that it covers.
    sources: those given, with the settings filled in that the files were found to need.
    """

    files: tuple[FileReport, ...]
    rows: int
    first: int
    last: int
    sums: dict[str, float]
    periods: dict[str, int]
    omissions: tuple[Omission, ...]
    sources: tuple[Source, ...]

    @property
    def finest_step_seconds(self) -> int:
        """The shortest step that the actuals could serve: whole minutes, and whole rows.

        A log of changes serves any, and the spacing of its rows would tell of its readings.
        """
        regular = (f for f in self.files if "actual" in f.columns and f.recorded != "change")
        return math.lcm(60, *(max(file.interval_seconds, 1) for file in regular))
