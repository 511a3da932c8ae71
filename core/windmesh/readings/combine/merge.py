"""The files of a farm to one track for each series, in order of time and with each time once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.data.series import iso_time
from windmesh.readings.combine.recording import check_is_by_interval, counted, held_across_files
from windmesh.readings.combine.runs import choose_runs
from windmesh.readings.combine.turbines import add_up, never_complete
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.formats.market import MARKET_DOCUMENT, WHICH_DOCUMENTS
from windmesh.readings.read.track import FileReadings, Track, by_source, groups, joined, leave_out
from windmesh.readings.source import Source


def merge(files: Sequence[FileReadings], role: str) -> Track | None:
    """One series from all the files that have it. `Track.file` is the position in `files`."""
    tracks = [_of_source(track, source, files, role) for source, track in by_source(files, role)]
    if not tracks:
        return None
    track = joined(tracks) if len(tracks) > 1 else tracks.pop()
    if (track.start[1:] > track.start[:-1]).all():
        return track
    return _without_repeats(track.rows(np.argsort(track.start, kind="stable")), files, role)


def _of_source(track: Track, source: Source, files: Sequence[FileReadings], role: str) -> Track:
    """A source's rows as the farm's: one run chosen, counters differenced, turbines added up."""
    own = [file for file in files if file.source is source and role in file.tracks]
    if source.recorded == "change":
        track = held_across_files(track, own)
    if role == "forecast":
        track = choose_runs(track, source, files)
    elif track.issued is not None:  # so that the last of two revisions is the later one
        track = replace(track.rows(np.argsort(track.issued, kind="stable")), issued=None)
    is_counter = role == "actual" and source.recorded == "counter"
    if track.turbine is not None or is_counter:
        track = _without_repeats(track.by_time(), files, role)
    if is_counter:
        track = counted(track, files)
    elif role == "actual" and not source.recorded:
        check_is_by_interval(track, own[-1])
    if track.turbine is not None:
        had_some = len(track) or any(file.report.silent.get(role) for file in own)
        if not len(track := add_up(track, role, files)) and had_some:
            raise never_complete(role, own)
    return replace(track, turbine=None, issued=None)


def _without_repeats(track: Track, files: Sequence[FileReadings], role: str) -> Track:
    if (np.diff(track.start) > 0).all():
        return track
    firsts, group = groups(track.start, track.turbine)
    lasts = np.r_[firsts[1:], len(track)] - 1
    # One row's flag for curtailment, or doubt about its hour, holds for all rows with its time.
    usable = np.logical_and.reduceat(track.usable, firsts)
    differs = ~np.isclose(track.mw, track.mw[firsts][group], rtol=1e-9, atol=1e-9) & usable[group]
    conflict = np.logical_or.reduceat(differs, firsts)
    policy = np.array([file.source.duplicates or "" for file in files])[track.file[lasts]]
    if (unresolved := differs & (policy == "")[group]).any():
        row = int(unresolved.argmax())
        remedy = _remedy(int(differs.sum()), len(track))
        if files[track.file[row]].report.form.endswith(MARKET_DOCUMENT):
            remedy = WHICH_DOCUMENTS
        raise _conflict(track, int(firsts[group[row]]), row, files, role, remedy)
    keep = np.zeros(len(track), bool)
    keep[np.where(conflict & (policy == "last"), lasts, firsts)] = True
    track.usable[:] = usable[group]
    lost = conflict[group] & (~keep | (policy == "drop")[group])
    leave_out(track, lost, files, f"another row has a different `{role}` for the same time")
    leave_out(track, ~keep & ~lost, files, f"`{role}` repeats an earlier row", routine=True)
    return track.rows(keep)


def _remedy(conflicts: int, rows: int) -> str:
    """`duplicates` always silences the error, so it is offered only where it could be right."""
    if conflicts > max(rows / 3, 2):
        return (
            f"Most times have several rows. If they are the farm's turbines, set "
            f'{setting("sum_over")} to the column that names them, or to "file" if each has a '
            f"file. If they are other farms or series, pick one with {setting('where')}. "
            f"If they are forecast runs, set {setting('issued')} to the column that says when "
            'each was made, or to "file" if the files\' names do.'
        )
    return (
        f"If the clocks went back then, check {setting('timezone')}. If the table holds several "
        f"units, pick one with {setting('where')} or add them up with {setting('sum_over')}. If "
        f"rows were revised, set {setting('duplicates', 'first', 'last', 'drop')}."
    )


def _conflict(
    track: Track, first: int, second: int, files: Sequence[FileReadings], role: str, remedy: str
) -> ReadingsError:
    earlier, later = (files[track.file[row]].findings.file for row in (first, second))
    other = f"line {track.line[first]}" + ("" if earlier == later else f" of {earlier}")
    return ReadingsError(
        f"{other} has the same time, {iso_time(track.start[first])}, and a different `{role}`",
        remedy,
        file=later,
        line=int(track.line[second]),
        found=f"{track.mw[first]:g} and {track.mw[second]:g} MW",
    )
