"""Columns that are not one value for each interval: counters, and values stored on change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import HOUR
from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source
from windmesh.readings.times.intervals import Intervals
from windmesh.readings.track import FileReadings, Mask, Track, leave_out

# Wind may rise for this many rows, but not for many more, or for as long, without once falling.
_SOME_RISES, _MANY_RISES, _LONG = 8, 24, 12 * HOUR
_SIZES_OF_RISE = 5  # a made-up ramp has one
_SAMPLE = 2000
_RESET = 0.25  # of the value before


def as_counter(
    track: Track, name: str, unit: str, at_end: bool, source: Source, findings: Findings
) -> Track | None:
    """If the column called `name` is a counter: its MWh, at the moments when it was read."""
    is_energy = unit.endswith("h")
    if source.recorded == "counter" and not is_energy:
        remedy = f'Set {setting("unit")} to the counter\'s, such as "kWh".'
        raise ReadingsError("a counter's unit must be one of energy", remedy, file=findings.file)
    if source.recorded not in (None, "counter"):
        return None
    if not is_energy:  # only to warn of a counter that is labelled as power
        track = track.rows(slice(-_SAMPLE, None))
    # Rounded to a milliwatt-hour, since the way through MW must not make a steady count fall.
    energy = np.round(track.mw * (track.length / HOUR), 9) if is_energy else track.mw
    counter = replace(track, start=track.start + track.length * at_end, mw=energy)
    if source.recorded or (len(track) and _counts(_in_order(counter), name, is_energy, findings)):
        return counter
    return None


def _counts(rows: Track, name: str, is_energy: bool, findings: Findings) -> bool:
    steps = np.where(_continues(rows), np.diff(rows.mw), 0)
    resets = (steps < 0) & (rows.mw[1:] <= _RESET * rows.mw[:-1])
    rises, falls = int((steps > 0).sum()), int(((steps < 0) & ~resets).sum())
    turbines = 1 if rows.unit is None else len(np.unique(rows.unit))
    span = int(np.ptp(rows.start))
    if falls > rises / 50 or resets.sum() > turbines * (1 + span // _LONG):
        if falls >= _SOME_RISES and is_energy:
            findings.settle("recorded", "interval")
        return False
    said = set(vocabulary.words(name))
    is_uneven = len(np.unique(steps[steps > 0].round(9))) >= _SIZES_OF_RISE
    is_likely = is_uneven and rises >= _SOME_RISES * turbines
    is_proven = is_uneven and rises >= _MANY_RISES * turbines and span >= _LONG
    if is_energy and (is_proven or said & vocabulary.COUNTER or (is_likely and "total" in said)):
        if is_proven:
            findings.settle("recorded", "counter")
        remark = "`actual` never falls, but for resets, so it was read as a counter of energy"
        findings.assume("recorded", "counter", remark)
        return True
    if is_energy:
        findings.assumed["recorded"] = "interval"
    if is_proven or (is_likely and (is_energy or "unit" in findings.assumed)):
        findings.warn(
            f"`actual` never falls, so it may be a counter. If it is, set "
            f'{setting("recorded", "counter")}, and if not, to "interval".'
        )
    return False


def counted(track: Track, files: Sequence[FileReadings]) -> Track:
    """The power from each reading of a counter to the next, which may be in the next file."""
    is_count = np.array([file.report.recorded == "counter" for file in files])
    if not is_count.any():
        return track
    track = _in_order(track)
    own = is_count[track.file]
    apart, energy = np.diff(track.start, append=0), np.diff(track.mw, append=0)
    # The energy over a gap is known, but not how it was spread.
    closed = np.r_[_continues(track) & own[1:], False] & (apart < 1.5 * track.length)
    is_reset = own & closed & (energy < 0)
    leave_out(track, is_reset, files, "the counter was reset before the next row", routine=True)
    length = np.where(own & closed, apart, track.length)
    track = replace(track, length=length, mw=np.where(own, energy * (HOUR / length), track.mw))
    track = track.rows(~own | (closed & ~is_reset))
    return track.rows(np.argsort(track.start, kind="stable"))


def held_lengths(
    intervals: Intervals, turbines: Integers | None, units: list[str], findings: Findings
) -> Integers:
    """Each row lasts until the next one, with or without a value. The last keeps its length."""
    if intervals.stamp == "end" or any(unit.endswith("h") for unit in units):
        cause = "only power, stamped at the start, can be held until the next row"
        remedy = f"Correct {setting('recorded')}, {setting('stamp')} or {setting('unit')}."
        raise ReadingsError(cause, remedy, file=findings.file)
    start, length = intervals.start, intervals.length
    held, keys = length.copy(), np.zeros(len(start)) if turbines is None else turbines
    for own in (keys == key for key in np.unique(keys)):
        times = np.unique(start[own])
        following = times[np.minimum(np.searchsorted(times, start[own], "right"), len(times) - 1)]
        held[own] = np.where(following > start[own], following - start[own], length[own])
    return held


def warn_if_stored_on_change(rows: Track, findings: Findings) -> None:
    """Such a file has no value twice running, and its gaps are the calms or come at any time."""
    if len(rows) < 10 or rows.unit is not None or (rows.mw[1:] == rows.mw[:-1]).mean() > 0.01:
        return
    gaps = np.diff(rows.start)
    long = gaps > 3 * rows.length[:-1]
    if not long.any() or (gaps < 0).any():
        return
    is_regular = np.mean(np.abs(gaps - rows.length[:-1]) <= rows.length[:-1] / 10) > 0.5
    if not is_regular or np.mean(rows.mw[:-1][long] == 0) > 0.5:
        findings.warn(
            "`actual` seems to be stored only when it changes, so steady output became gaps. To "
            f"hold each value until the next, set {setting('recorded', 'change')}. If the gaps are "
            'real, set it to "interval".'
        )


def _in_order(track: Track) -> Track:
    return track.rows(np.lexsort([key for key in (track.start, track.unit) if key is not None]))


def _continues(track: Track) -> Mask:
    """For each row but the last, whether the next is of the same turbine."""
    if track.unit is None:
        return np.ones(max(len(track) - 1, 0), bool)
    same: Mask = track.unit[1:] == track.unit[:-1]
    return same
