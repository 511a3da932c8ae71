"""The readings of one table, in MW and UTC, and the tracks that they make up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.readings.findings import Findings
from windmesh.readings.guess.points import Points
from windmesh.readings.report import FileReport
from windmesh.readings.source import Source
from windmesh.readings.times.stamps import ABSENT


@dataclass(frozen=True, eq=False)
class Track:
    """Rows of one series, with an entry for each in every array.

    start, length: its interval, in seconds. A counter's row has the moment when it was read.
    mw: its power. A counter's row has its MWh, until `combine.recording` takes differences.
    line, file: where it came from, the latter as a position among the farm's files.
    turbine: the key of its turbine, until turbines are added up.
    issued: when its forecast was made, or ABSENT, until a run is chosen.
    """

    start: Integers
    length: Integers
    mw: Floats
    line: Integers
    file: Integers
    usable: Flags
    turbine: Integers | None = None
    issued: Integers | None = None

    def __len__(self) -> int:
        return len(self.start)

    def rows(self, which: Flags | Integers | slice) -> "Track":
        """Only `usable` is ever changed in place, so the rest may be shared with this track."""
        if isinstance(which, np.ndarray) and which.dtype == bool and which.all():
            return replace(self, usable=self.usable.copy())
        parts = {name: part[which] for name, part in vars(self).items() if part is not None}
        return Track(**parts)

    def by_time(self) -> "Track":
        """In order of time, and within a time by turbine. Rows that tie keep their order."""
        return self.rows(np.lexsort([key for key in (self.turbine, self.start) if key is not None]))

    def by_turbine(self) -> "Track":
        return self.rows(np.lexsort([key for key in (self.start, self.turbine) if key is not None]))


@dataclass(frozen=True, eq=False)
class FileReadings:
    """All that one table gives.

    times, lines: the start and the line of each row that has a time.
    tracks: by role. turbines: by role, the keys of those that the table names.
    curtailed, curtailed_lines: the (n, 2) starts and lengths of flagged rows, and their lines.
    quality: by role and header, the marks that each column of qualities has on the readings.
    shows_step: as in Intervals.
    revision: a market document's identifier, and the number of this version of it.
    """

    source: Source
    times: Integers
    lines: Integers
    tracks: dict[str, Track]
    turbines: dict[str, frozenset[int]]
    curtailed: Integers
    curtailed_lines: Integers
    quality: dict[tuple[str, str], set[str]]
    report: FileReport
    findings: Findings
    points: Points
    shows_step: bool
    revision: tuple[str, int] | None

    def proven_source(self) -> Source:
        """With what the whole table proves, which a few of its rows might leave open."""
        return replace(self.source, **self.points.proven)


def joined(tracks: Sequence[Track], **parts: Any) -> Track:
    """`parts` are fields that the caller has for all the rows."""
    for name in [part.name for part in fields(Track) if part.name not in parts]:
        found = [getattr(track, name) for track in tracks]
        if any(part is not None for part in found):
            pairs = zip(tracks, found, strict=True)
            parts[name] = np.concatenate(
                [np.full(len(t), ABSENT) if p is None else p for t, p in pairs]
            )
    return Track(**parts)


def by_source(files: Sequence[FileReadings], role: str) -> Iterator[tuple[Source, Track]]:
    """Each source's rows of one series. `Track.file` is the position in `files`."""
    having = [number for number, file in enumerate(files) if role in file.tracks]
    for source, own in groupby(having, lambda number: files[number].source):
        numbers = list(own)
        tracks = [files[number].tracks[role] for number in numbers]
        if len(tracks) == 1:
            file = np.broadcast_to(numbers[0], len(tracks[0]))
            yield source, replace(tracks[0], file=file, usable=tracks[0].usable.copy())
        else:
            yield source, joined(tracks, file=np.repeat(numbers, [len(track) for track in tracks]))


def groups(*keys: Integers | None) -> tuple[Integers, Integers]:
    """For rows sorted by these keys: where each run of equal ones begins, and each row's run."""
    changes = [np.diff(key, prepend=key[:1] - 1) != 0 for key in keys if key is not None]
    is_first = np.logical_or.reduce(changes)
    return np.flatnonzero(is_first), np.cumsum(is_first) - 1


def leave_out(
    track: Track, rows: Flags, files: Sequence[FileReadings], reason: str, *, routine: bool = False
) -> None:
    """Mark rows as unusable, and note them under the files that they came from."""
    if not rows.any():
        return
    order = np.argsort(track.file[rows], kind="stable")
    numbers, lines = track.file[rows][order], track.line[rows][order]
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
    for number, own in zip(numbers[firsts], np.split(lines, firsts)[1:], strict=True):
        files[number].findings.leave_out(own, reason, routine=routine)
    track.usable[rows] = False
