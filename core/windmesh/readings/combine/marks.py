"""Limits and marks of quality that a file can't judge alone, since all its rows have the same.

A day's file may lie under one limit throughout, or within one outage of the meter. The source's
other files then show what its rows mean, as they would if all were in one table.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from windmesh.readings.read.curtailment import blank_is_no_limit
from windmesh.readings.read.quality import bad_marks
from windmesh.readings.read.track import FileReadings


def judged_together(files: list[FileReadings]) -> list[FileReadings]:
    """The files of one source, less the rows that only the others show to be limited or bad."""
    no_limit = _no_limit([file for file in files if "curtailed" in file.report.columns])
    files = [_curtailed(file) if _own_no_limit(file) < no_limit else file for file in files]

    seen: dict[tuple[str, str], set[str]] = defaultdict(set)
    for file in files:
        for column, marks in file.quality.items():
            seen[column] |= marks
    for (role, header), marks in seen.items():
        bad = bad_marks(marks, header, files[0].source.name)
        for number, file in enumerate(files):
            own = file.quality.get((role, header))
            if own and own <= bad:
                files[number] = _without_readings(file, role)
    return files


def _own_no_limit(file: FileReadings) -> float:
    """Alone, a file takes its highest limit for none. Infinite if it writes none as blank or 0."""
    return float(file.report.no_limit or "inf")


def _no_limit(files: list[FileReadings]) -> float:
    """What stands for no limit in all these files together."""
    highest = max(filter(math.isfinite, map(_own_no_limit, files)), default=0)
    if any("%" in file.report.columns["curtailed"] for file in files):
        return highest
    blank = rows = 0
    for file in files:
        if actual := file.tracks.get("actual"):
            rows += len(actual)
            if math.isinf(_own_no_limit(file)):
                blank += int(actual.usable.sum())
    return math.inf if blank_is_no_limit(blank, rows) else highest


def _curtailed(file: FileReadings) -> FileReadings:
    file.findings.leave_out(np.setdiff1d(file.lines, file.curtailed_lines), "under a limit")
    lengths = np.full(len(file.times), file.report.interval_seconds)
    return replace(file, curtailed=np.column_stack([file.times, lengths]))


def _without_readings(file: FileReadings, role: str) -> FileReadings:
    track = file.tracks[role]
    file.findings.leave_out(track.line, f"the quality of `{role}` is marked as bad")
    return replace(file, tracks=file.tracks | {role: track.rows(slice(0))})
