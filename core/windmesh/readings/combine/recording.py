"""Columns that are not one value for each interval: counters, and values stored on change."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from windmesh.base.arrays import Flags
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.guess.format import COUNTER_OR_NOT
from windmesh.readings.read.track import FileReadings, Track, leave_out

# Energy may rise for some rows, and power for many, but not for as long without once falling.
_SOME_RISES, _MANY_RISES, _LONG = 8, 24, 12 * HOUR
_SIZES_OF_RISE = 5  # a made-up ramp has one
_SAMPLE = 2000
_RESET = 0.25  # of the value before


def counted(track: Track, files: Sequence[FileReadings]) -> Track:
    """The power from each reading of a counter to the next, which may be in the next file."""
    if not len(track):
        return track
    track = track.by_turbine()
    apart, energy = np.diff(track.start, append=0), np.diff(track.mw, append=0)
    # The energy over a gap is known, but not how it was spread.
    closed = np.r_[_continues(track), False] & (apart < 1.5 * track.length)
    is_reset = closed & (energy < 0)
    leave_out(track, is_reset, files, "the counter was reset before the next row", routine=True)
    length = np.where(closed, apart, track.length)
    track = replace(track, length=length, mw=energy * (HOUR / length)).rows(closed & ~is_reset)
    return track.rows(np.argsort(track.start, kind="stable"))


def held_across_files(track: Track, files: Sequence[FileReadings]) -> Track:
    """A value that is stored on change lasts from the end of its file to the next file's first row.

    Not if a whole file would fit between the two, since one may then be missing.
    """
    spans = sorted((file.times.min(), file.times.max()) for file in files if len(file.times))
    held = {
        last: following - last
        for (first, last), (following, _) in pairwise(spans)
        if 0 < following - last <= min(last - first, DAY)
    }
    length = track.length.copy()
    for row in np.flatnonzero(np.isin(track.start, list(held))):
        length[row] = max(length[row], held[track.start[row]])
    return replace(track, length=length)


def check_is_by_interval(actual: Track, file: FileReadings) -> None:
    """Stop if a source with no `recorded` looks like a counter, or like values stored on change."""
    recent = actual.rows(slice(-_SAMPLE, None)).by_turbine()
    if len(recent) <= _SOME_RISES:
        return
    is_energy = file.report.units["actual"].endswith("h")
    if _never_falls(recent, is_energy):
        cause = "`actual` may be a counter of energy"  # to say why would tell of its readings
        if is_energy:
            found = "it never falls, but for resets"
            raise ReadingsError(cause, COUNTER_OR_NOT, file=file.source.name, found=found)
        file.findings.warn(f"{cause}, though its unit is one of power. {COUNTER_OR_NOT}")
    elif recent.turbine is None:
        _check_is_not_on_change(recent, file)


def _check_is_not_on_change(rows: Track, file: FileReadings) -> None:
    """Such a file has no value twice running, and its gaps come at any time or are the calms."""
    gaps, length = np.diff(rows.start), rows.length[:-1]
    long = gaps > 3 * length
    if not long.any() or np.mean(np.diff(rows.mw) == 0) > 0.01:
        return
    cause = "`actual` seems to be stored only when it changes"
    remedy = (
        f"To hold each value until the next, set {setting('recorded', 'change')}. If the gaps are "
        'real, set it to "interval".'
    )
    if np.mean((np.abs(gaps - length) <= length / 10)[gaps > 0]) <= 0.5:
        raise ReadingsError(cause, remedy, file=file.source.name)
    if np.mean(rows.mw[:-1][long] == 0) > 0.5:  # the rows that it does have are right
        file.findings.warn(f"{cause}, so calms became gaps. {remedy}")


def _never_falls(rows: Track, is_energy: bool) -> bool:
    # Rounded to a milliwatt-hour, since the way through MW must not make a steady count fall.
    values = np.round(rows.mw * (rows.length / HOUR), 9) if is_energy else rows.mw
    steps = np.where(_continues(rows), np.diff(values), 0)
    resets = (steps < 0) & (values[1:] <= _RESET * values[:-1])
    rises, falls = int((steps > 0).sum()), int(((steps < 0) & ~resets).sum())
    turbines = 1 if rows.turbine is None else len(np.unique(rows.turbine))
    span = int(np.ptp(rows.start))
    if falls > rises / 50 or resets.sum() > turbines * (1 + span // _LONG):
        return False
    if len(np.unique(steps[steps > 0].round(6))) < _SIZES_OF_RISE:
        return False
    if is_energy:
        return rises >= _SOME_RISES * turbines
    return rises >= _MANY_RISES * turbines and span >= _LONG


def _continues(track: Track) -> Flags:
    """For each row but the last, whether the next is of the same turbine."""
    if track.turbine is None:
        return np.ones(len(track) - 1, bool)
    same: Flags = track.turbine[1:] == track.turbine[:-1]
    return same
