"""Every forecast run of a farm, each screened and averaged to the step as a series is.

The runs are laid end to end on one axis of time, so that what handles one track handles them all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY
from windmesh.data.runs import Runs
from windmesh.readings import grid
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings
from windmesh.readings.screening import screen
from windmesh.readings.source import Source
from windmesh.readings.times.issue import IN_NAME
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.track import FileReadings, Track, by_source, groups, joined
from windmesh.readings.turbines import add_up

# Each run's share of the axis. It is longer than the years that are read, and is whole steps.
_SPAN = 100_000 * DAY


def all_runs(
    files: Sequence[FileReadings], capacity_mw: float | None, step: int, warnings: list[str]
) -> tuple[Runs | None, list[Source]]:
    """Also returns the sources that have runs."""
    stating = {file.source for file in files if file.report.issued}
    files = [file for file in files if file.source in stating]
    found = {}
    for source, track in by_source(files, "forecast"):
        if track.issued is not None and ABSENT in track.issued:
            track = track.rows(track.issued != ABSENT)
        if len(track) and _are_runs(track, source, files):
            found[source] = track
    if not found:
        return None, []
    issues = np.unique(np.concatenate([np.unique(_issued(track)) for track in found.values()]))
    tracks, lost = [], 0
    for source, track in found.items():
        start = track.start + DAY + np.searchsorted(issues, _issued(track)) * _SPAN
        laid_out = replace(track, start=start, issued=None)
        cleaned, left_out = _cleaned(laid_out, source, files, capacity_mw)
        tracks.append(cleaned)
        lost += left_out
    track, conflicts = _distinct(joined(tracks), None) if tracks[1:] else (tracks[0], 0)
    if lost := lost + conflicts:
        warnings.append(
            f"{lost:,} row{'s' * (lost > 1)} of the forecast runs can't be used: a value is "
            "impossible, or a run has two for one time. Check the capacity, "
            f"{setting('unit')} and {setting('where')}."
        )
    averages = grid.average(track, step)
    if not len(averages.times):
        return None, []
    run, times = np.divmod(averages.times, _SPAN)
    return Runs(issues[run], times - DAY, averages.mw), [*found]


def _issued(track: Track) -> Integers:
    assert track.issued is not None
    return track.issued


def _are_runs(track: Track, source: Source, files: Sequence[FileReadings]) -> bool:
    """Unless the owner says so, a time may only tell when rows were saved, or where they begin."""
    if track.issued is None:
        return False
    if source.issued or source.lead:
        return True
    ahead = track.start - track.issued
    if files[track.file[0]].report.issued == IN_NAME:
        ahead = np.minimum.reduceat(ahead, groups(track.file)[0]) - 1
    if np.median(ahead) >= 0:
        return True
    early = track.rows(track.issued <= track.start)
    order = np.argsort(early.start, kind="stable")
    return bool(((np.diff(early.start[order]) == 0) & (np.diff(_issued(early)[order]) != 0)).any())


def _cleaned(
    track: Track, source: Source, files: Sequence[FileReadings], capacity_mw: float | None
) -> tuple[Track, int]:
    """One row for each run and time, and the number of rows that are wrong."""
    track, conflicts = _distinct(track, source.duplicates)
    # The series' own rows have been noted under their files, so these notes are thrown away.
    track = replace(track, file=np.broadcast_to(0, len(track)))
    own = [file for file in files if file.source is source]
    own[0] = replace(own[0], findings=Findings(""))
    track = add_up(track, "forecast", own)
    unscreened = track.usable.copy()
    screen(track, "forecast", capacity_mw, own[:1])
    if (wrong := unscreened & ~track.usable).any():
        # What would pass of a run in the wrong unit is its calm hours.
        run = track.start // _SPAN
        track.usable[(2 * np.bincount(run, wrong) > np.bincount(run))[run]] = False
    return track, conflicts + int((unscreened & ~track.usable).sum())


def _distinct(track: Track, duplicates: str | None) -> tuple[Track, int]:
    """In order, with each time once for each turbine. Also returns how many were left in doubt."""
    if (np.diff(track.start) > 0).all():
        return track, 0
    track = track.by_time()
    firsts, group = groups(track.start, track.unit)
    if len(firsts) == len(track):
        return track, 0
    differs = ~np.isclose(track.mw, track.mw[firsts][group], rtol=1e-9, atol=1e-9)
    doubtful = np.logical_or.reduceat(differs, firsts) & (duplicates not in ("first", "last"))
    usable = np.logical_and.reduceat(track.usable, firsts) & ~doubtful
    kept = np.r_[firsts[1:], len(track)] - 1 if duplicates == "last" else firsts
    return replace(track.rows(kept), usable=usable), 0 if duplicates else int(doubtful.sum())
