"""The files of a farm to one track for each series, in order of time and with each time once."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from windmesh.data.series import iso_time
from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, ReadingsError, UnsettledError, setting
from windmesh.readings.file import FileReadings, Mask, Track, read_file
from windmesh.readings.source import Source


def read_source(
    source: Source, paths: Sequence[Path], forecast_only: bool, warnings: list[str]
) -> list[FileReadings]:
    """A source's files. What one leaves open, such as the order of dates, others may settle."""
    results: dict[Path, FileReadings | UnsettledError] = {}
    empty: list[NoRowsError] = []
    rows = 0
    for path in paths:
        try:
            results[path] = file = read_file(path, source, forecast_only=forecast_only)
            rows += len(file.times)
        except UnsettledError as error:
            results[path] = error.with_traceback(None)
        except NoRowsError as error:
            empty.append(error)
        if rows > limits.MAX_ROWS:
            raise limits.too_large(f"the files have more than {rows:,} rows together")
    if not results:
        raise empty[0]
    warnings.extend(f"{error.public} The file was skipped." for error in empty)
    agreed = _agreed([file for file in results.values() if isinstance(file, FileReadings)])
    files = []
    for path, result in results.items():
        if isinstance(result, UnsettledError):
            borrowed = agreed
        else:
            open_points = result.findings.assumed.keys() - result.findings.settled.keys()
            borrowed = {name: agreed[name] for name in open_points & agreed.keys()}
        if borrowed or isinstance(result, UnsettledError):
            result = read_file(path, replace(source, **borrowed), forecast_only=forecast_only)
        files.append(result)
    return files


def _agreed(files: list[FileReadings]) -> dict[str, Any]:
    proven: dict[str, set[str]] = {}
    for file in files:
        for name, value in file.findings.settled.items():
            proven.setdefault(name, set()).add(value)
    agreed: dict[str, Any] = {name: min(found) for name, found in proven.items() if len(found) == 1}
    if "interval_minutes" in agreed:
        agreed["interval_minutes"] = float(agreed["interval_minutes"])
    return agreed


def merge(files: Sequence[FileReadings], role: str) -> Track | None:
    """One series from all the files that have it. `Track.file` is the position in `files`."""
    tracks = [
        replace(file.tracks[role], file=np.full(len(file.tracks[role]), number))
        for number, file in enumerate(files)
        if role in file.tracks
    ]
    if not tracks:
        return None
    track = Track(*(np.concatenate([getattr(t, p.name) for t in tracks]) for p in fields(Track)))
    return _without_repeats(track.rows(np.argsort(track.start, kind="stable")), files, role)


def leave_out(
    track: Track, rows: Mask, files: Sequence[FileReadings], reason: str, *, routine: bool = False
) -> None:
    """Mark rows as unusable, and note them under the files that they came from."""
    for number in np.unique(track.file[rows]):
        lines = track.line[rows & (track.file == number)]
        files[number].findings.leave_out(lines, reason, routine=routine)
    track.usable[rows] = False


def _without_repeats(track: Track, files: Sequence[FileReadings], role: str) -> Track:
    is_first = np.diff(track.start, prepend=track.start[:1] - 1) > 0
    if is_first.all():
        return track
    firsts, group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    lasts = np.r_[firsts[1:], len(track)] - 1
    # One row's flag for curtailment, or doubt about its hour, holds for all rows with its time.
    usable = np.logical_and.reduceat(track.usable, firsts)
    differs = ~np.isclose(track.mw, track.mw[firsts][group], rtol=1e-9, atol=1e-9) & usable[group]
    conflict = np.logical_or.reduceat(differs, firsts)
    policy = np.array([file.source.duplicates or "" for file in files])[track.file[lasts]]
    if (unresolved := differs & (policy == "")[group]).any():
        row = int(unresolved.argmax())
        raise _conflict(track, int(firsts[group[row]]), row, files, role)
    keep = np.zeros(len(track), bool)
    keep[np.where(conflict & (policy == "last"), lasts, firsts)] = True
    track.usable[:] = usable[group]
    lost = conflict[group] & (~keep | (policy == "drop")[group])
    leave_out(track, lost, files, f"another row has a different `{role}` for the same time")
    leave_out(track, ~keep & ~lost, files, f"`{role}` repeats an earlier row", routine=True)
    return track.rows(keep)


def _conflict(
    track: Track, first: int, second: int, files: Sequence[FileReadings], role: str
) -> ReadingsError:
    earlier, later = (files[track.file[row]].findings.file for row in (first, second))
    other = f"line {track.line[first]}" + f" of {earlier}" * (earlier != later)
    return ReadingsError(
        f"{other} has the same time, {iso_time(track.start[first])}, and a different `{role}`",
        f"If the table holds several units, pick one with {setting('where')}. If the clocks went "
        f"back then, correct {setting('timezone')}. If rows were revised, set "
        f"{setting('duplicates', 'first', 'last', 'drop')}.",
        file=later,
        line=int(track.line[second]),
        found=f"{track.mw[first]:g} and {track.mw[second]:g} MW",
    )
