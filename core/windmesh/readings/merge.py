"""The files of a farm to one track for each series, in order of time and with each time once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY
from windmesh.data.series import iso_time
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.recording import counted
from windmesh.readings.runs import choose_runs
from windmesh.readings.track import FileReadings, Track, by_source, groups, joined, leave_out
from windmesh.readings.turbines import add_up, never_complete


def merge(files: Sequence[FileReadings], role: str) -> Track | None:
    """One series from all the files that have it. `Track.file` is the position in `files`."""
    tracks = []
    for source, track in by_source(files, role):
        own = [file for file in files if file.source is source]
        if role == "forecast":
            track = choose_runs(track, source, files)
        elif track.issued is not None:  # so that the last of two revisions is the later one
            track = replace(track.rows(np.argsort(track.issued, kind="stable")), issued=None)
        has_counter = role == "actual" and any(file.report.recorded == "counter" for file in own)
        if track.unit is not None or has_counter:
            track = _without_repeats(track.by_time(), files, role)
        if has_counter:
            track = counted(track, files)
        if track.unit is not None:
            had_some = len(track) or any(file.report.silent.get(role) for file in own)
            if not len(track := add_up(track, role, files)) and had_some:
                raise never_complete(role, own)
        tracks.append(replace(track, unit=None, issued=None))
    if not tracks:
        return None
    track = joined(tracks) if len(tracks) > 1 else tracks.pop()
    if (track.start[1:] > track.start[:-1]).all():
        return track
    return _without_repeats(track.rows(np.argsort(track.start, kind="stable")), files, role)


def _without_repeats(track: Track, files: Sequence[FileReadings], role: str) -> Track:
    if (np.diff(track.start) > 0).all():
        return track
    firsts, group = groups(track.start, track.unit)
    lasts = np.r_[firsts[1:], len(track)] - 1
    # One row's flag for curtailment, or doubt about its hour, holds for all rows with its time.
    usable = np.logical_and.reduceat(track.usable, firsts)
    differs = ~np.isclose(track.mw, track.mw[firsts][group], rtol=1e-9, atol=1e-9) & usable[group]
    conflict = np.logical_or.reduceat(differs, firsts)
    policy = np.array([file.source.duplicates or "" for file in files])[track.file[lasts]]
    if (unresolved := differs & (policy == "")[group]).any():
        row = int(unresolved.argmax())
        remedy = _remedy(track.start[differs], len(track))
        raise _conflict(track, int(firsts[group[row]]), row, files, role, remedy)
    keep = np.zeros(len(track), bool)
    keep[np.where(conflict & (policy == "last"), lasts, firsts)] = True
    track.usable[:] = usable[group]
    lost = conflict[group] & (~keep | (policy == "drop")[group])
    leave_out(track, lost, files, f"another row has a different `{role}` for the same time")
    leave_out(track, ~keep & ~lost, files, f"`{role}` repeats an earlier row", routine=True)
    return track.rows(keep)


def _remedy(conflicts: Integers, rows: int) -> str:
    """`duplicates` always silences the error, so it is offered only where it could be right."""
    if len(conflicts) > max(rows / 3, 2):
        return (
            f"Most times have several rows. If they are the farm's turbines, set "
            f'{setting("sum_over")} to the column that names them, or to "file" if each has a '
            f"file. If they are other farms or series, pick one with {setting('where')}. "
            f"If they are forecast runs, set {setting('issued')} to the column that says when "
            'each was made, or to "file" if the files\' names do.'
        )
    days = np.unique(conflicts // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(np.int64) % 12 + 1
    if np.is_busday(days, "Sat Sun").all() and np.isin(months, (4, 10, 11)).all() and len(days) < 2:
        first = f"The clocks may have gone back then: check {setting('timezone')} first. "
    else:
        first = ""
    return (
        f"{first}If the table holds several units, pick one with {setting('where')} or add them "
        f"up with {setting('sum_over')}. If rows were revised, set "
        f"{setting('duplicates', 'first', 'last', 'drop')}."
    )


def _conflict(
    track: Track, first: int, second: int, files: Sequence[FileReadings], role: str, remedy: str
) -> ReadingsError:
    earlier, later = (files[track.file[row]].findings.file for row in (first, second))
    other = f"line {track.line[first]}" + f" of {earlier}" * (earlier != later)
    return ReadingsError(
        f"{other} has the same time, {iso_time(track.start[first])}, and a different `{role}`",
        remedy,
        file=later,
        line=int(track.line[second]),
        found=f"{track.mw[first]:g} and {track.mw[second]:g} MW",
    )
