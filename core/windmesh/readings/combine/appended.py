"""A long text file that has changed only near its end, read again from there.

The file's first rows and its last days are read as if they were all of it. That stands in for the
whole only if it understands the table in the same way, and finds the same in the rows that both
cover. In any doubt, the whole file is read.
"""

import hashlib
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY
from windmesh.readings.errors import ReadingsError
from windmesh.readings.findings import Findings, Omission
from windmesh.readings.formats.header import SAMPLE_ROWS
from windmesh.readings.formats.table import TextTable, rows_from
from windmesh.readings.read.table import read_table
from windmesh.readings.read.track import FileReadings, Track, joined
from windmesh.readings.text import count_bytes

# Each stretch is at least this long, and a day, which holds all the rows of a clock change.
_FEWEST_LINES = 100


@dataclass(frozen=True)
class Bookmark:
    """Where to read on in a file that has grown.

    It has three lines: reading resumes at `first`, is compared from `compared`, and is used from
    `cut`.
    offset: where line `first` begins. digest: of the `kept` bytes that come before line `cut`.
    """

    first: int
    compared: int
    cut: int
    offset: int
    kept: int
    digest: bytes


def mark(table: TextTable, file: FileReadings, known: Bookmark | None = None) -> Bookmark | None:
    """Where to resume, if that would save much. `known` holds for the table's bytes too."""
    data, tracks = table.data, [track for track in file.tracks.values() if len(track)]
    if not data or not tracks or file.report.form != table.form:
        return None
    # Coming periods have a forecast, and their rows are written again when the actual is known.
    latest = min(int(track.start[-1]) for track in tracks)
    lines = [min(int(track.line[-1]) for track in tracks)]
    for days in (1, 2, 3):
        since = (track.line[(track.start >= latest - days * DAY).argmax()] for track in tracks)
        lines.append(min(lines[-1] - _FEWEST_LINES, *map(int, since)))
    _, cut, compared, first = lines
    if first < max(file.lines[-1] / 2, file.lines[min(SAMPLE_ROWS, len(file.lines) - 1)] + 1):
        return None
    if known and known.first <= first and cut < known.cut + _FEWEST_LINES * 10 and known.cut <= cut:
        return known
    line, position = count_bytes(data, b"\n") + 1, len(data)
    offsets = {}
    while line >= first and position > 0:
        position = data.rfind(b"\n", 0, position)
        offsets[line] = position + 1
        line -= 1
    if not {first, cut} <= offsets.keys():  # its lines end in some other way
        return None
    return Bookmark(first, compared, cut, offsets[first], offsets[cut], _digest(data, offsets[cut]))


def read_on(table: TextTable, path: Path, old: FileReadings, at: Bookmark) -> FileReadings | None:
    """The readings of the table, which was `old` when it was marked, or None if in doubt."""
    if len(table.data) < at.kept or _digest(table.data, at.kept) != at.digest:
        return None
    top = list(islice(table.rows(), SAMPLE_ROWS))
    ends = replace(table, rows=lambda: chain(top, rows_from(table, at.offset, at.first)))
    try:
        new = read_table(ends, path, replace(old.proven_source(), decimal=old.source.decimal))
    except ReadingsError:
        return None
    if not _agree(old, new, at):
        return None

    def spliced(before: Integers, after: Integers, lines: tuple[Integers, Integers]) -> Integers:
        end, start = (np.searchsorted(own, at.cut) for own in lines)
        return np.concatenate([before[:end], after[start:]])

    lines, flagged = (old.lines, new.lines), (old.curtailed_lines, new.curtailed_lines)
    return replace(
        old,
        times=spliced(old.times, new.times, lines),
        lines=spliced(*lines, lines),
        curtailed=spliced(old.curtailed, new.curtailed, flagged),
        curtailed_lines=spliced(*flagged, flagged),
        tracks={
            role: _spliced(track, new.tracks[role], at.cut) for role, track in old.tracks.items()
        },
        findings=_findings(old.findings, new.findings, at.cut),
    )


def _digest(data: bytes, size: int) -> bytes:
    return hashlib.sha256(memoryview(data)[:size]).digest()


def _spliced(old: Track, new: Track, cut: int) -> Track:
    parts = _between(old, 0, cut), _between(new, cut, None)
    return joined(parts, file=np.broadcast_to(0, sum(map(len, parts))))


def _between(track: Track, first: int, end: int | None) -> Track:
    last = len(track) if end is None else np.searchsorted(track.line, end)
    return track.rows(slice(np.searchsorted(track.line, first), last))


def _agree(old: FileReadings, new: FileReadings, at: Bookmark) -> bool:
    is_alike = (
        old.report == replace(new.report, interval_seconds=old.report.interval_seconds)
        and (old.turbines, old.shows_step) == (new.turbines, new.shows_step)
        and new.findings.warnings == old.findings.warnings
        and len(new.points.assumed) == len(old.points.assumed)
        and new.points.proven.items() <= old.points.proven.items()
    )
    if not is_alike:
        return False
    for role, track in old.tracks.items():
        before, after = (_between(t, at.compared, at.cut) for t in (track, new.tracks[role]))
        if not all(map(np.array_equal, vars(before).values(), vars(after).values())):
            return False
    return True


def _findings(old: Findings, new: Findings, cut: int) -> Findings:
    lines: dict[tuple[str, bool], list[Integers]] = {}
    for findings, is_new in ((old, False), (new, True)):
        for gap in findings.omissions:
            own = gap.lines[(gap.lines >= cut) == is_new]
            lines.setdefault((gap.reason, gap.routine), []).append(own)
    omissions = [
        Omission(old.file, reason, np.concatenate(parts), routine)
        for (reason, routine), parts in lines.items()
    ]
    return replace(old, omissions=[gap for gap in omissions if len(gap.lines)])
