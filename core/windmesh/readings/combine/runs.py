"""Forecast runs: the one that the series gets for each period, and all of them by period.

For the second, the runs are laid end to end on one axis of time, so that the screening and the
averaging of one track serve them all.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY
from windmesh.data.runs import Runs
from windmesh.readings.combine import grid
from windmesh.readings.combine.screening import screen
from windmesh.readings.combine.turbines import add_up
from windmesh.readings.errors import setting
from windmesh.readings.findings import Findings, OneRunWarning, once_each
from windmesh.readings.read.track import FileReadings, Track, by_source, groups, joined, leave_out
from windmesh.readings.source import Source
from windmesh.readings.times.stamps import ABSENT

# Each run's share of the axis. It is longer than the years that are read, and is whole steps.
_SPAN = 100_000 * DAY
_AHEAD_SHARE = 0.25  # a run may also repeat the hours that have passed
_SEVERAL_RUNS = (
    "periods have several forecast runs. That needs no setting in a cluster with `outlook`, which "
    "trains on the runs that its outlook would have used. Elsewhere the last run before each "
    "period is used, which understates the error of an earlier one: there, set "
    f'{setting("lead")} to how far ahead reserves are sized, such as "24h".'
)


def one_run_warnings(files: Sequence[FileReadings]) -> list[OneRunWarning]:
    names = (file.findings.file for file in files if file.findings.chose_a_run)
    return [*map(OneRunWarning, once_each((name, f"{name}: {_SEVERAL_RUNS}") for name in names))]


def choose_runs(track: Track, source: Source, files: Sequence[FileReadings]) -> Track:
    """The last run that was issued `lead` or more before each period starts."""
    if track.issued is None or not len(track):
        return track
    track = track.by_time()
    assert track.issued is not None
    firsts, group = groups(track.start, track.turbine)
    lead, rank = source.seconds("lead"), track.issued
    allowed = (rank != ABSENT) & (rank <= track.start - (lead or 0))
    has_one = np.logical_or.reduceat(allowed, firsts)[group]
    if lead is not None:
        leave_out(track, ~has_one, files, "no run was issued as long before as `lead` asks")
    elif source.duplicates == "drop":
        return replace(track, issued=None)
    elif source.duplicates:
        allowed[:], rank = True, rank if source.duplicates == "last" else -rank
    else:
        allowed |= ~has_one
    best = np.maximum.reduceat(np.where(allowed, rank, np.iinfo(np.int64).min), firsts)
    keep = allowed & (rank == best[group])
    passed_over = ~keep & (has_one | (lead is None))
    if lead is None and not source.duplicates and passed_over.any():
        files[track.file[passed_over.argmax()]].findings.chose_a_run = True
    leave_out(track, passed_over, files, "another forecast run was chosen", routine=True)
    return replace(track.rows(keep), issued=None)


def all_runs(
    files: Sequence[FileReadings], capacity_mw: float | None, step: int, warnings: list[str]
) -> tuple[Runs | None, list[Source]]:
    """Every run, screened and averaged as a series is, and the sources that have runs."""
    stating = {file.source for file in files if file.report.issued}
    files = [file for file in files if file.source in stating]
    found = {}
    for source, track in by_source(files, "forecast"):
        if track.issued is not None and ABSENT in track.issued:
            track = track.rows(track.issued != ABSENT)
        if len(track) and _are_runs(track, source):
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
    track = tracks[0]
    if len(tracks) > 1:
        track, conflicts = _distinct(joined(tracks), None)
        lost += conflicts
    if lost:
        warnings.append(
            f"{lost:,} {'rows' if lost > 1 else 'row'} of the forecast runs can't be used: a "
            "value is impossible, or a run has two for one time. Check the capacity, "
            f"{setting('unit')} and {setting('where')}."
        )
    averages = grid.average(track, step, _SPAN)
    if not len(averages.times):
        return None, []
    run, times = np.divmod(averages.times, _SPAN)
    return Runs(issues[run], times - DAY, averages.mw), [*found]


def _issued(track: Track) -> Integers:
    assert track.issued is not None
    return track.issued


def _are_runs(track: Track, source: Source) -> bool:
    """Unless the owner says so, a time after its row's may only tell when the row was saved."""
    if track.issued is None:
        return False
    return source.needs_issue or bool(np.mean(track.issued <= track.start) >= _AHEAD_SHARE)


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
    firsts, group = groups(track.start, track.turbine)
    if len(firsts) == len(track):
        return track, 0
    differs = ~np.isclose(track.mw, track.mw[firsts][group], rtol=1e-9, atol=1e-9)
    doubtful = np.logical_or.reduceat(differs, firsts) & (duplicates not in ("first", "last"))
    usable = np.logical_and.reduceat(track.usable, firsts) & ~doubtful
    kept = np.r_[firsts[1:], len(track)] - 1 if duplicates == "last" else firsts
    return replace(track.rows(kept), usable=usable), 0 if duplicates else int(doubtful.sum())
