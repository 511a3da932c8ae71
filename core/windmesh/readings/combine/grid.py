"""Readings over intervals of any length to averages over the cluster's periods."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.readings import limits
from windmesh.readings.read.track import Track

MIN_COVERAGE = 0.75
# By how much a logger's clock may miss the edge of a period.
_WANDER_SECONDS = 10


@dataclass(frozen=True, eq=False)
class Averages:
    """One series by period. `thin` counts the periods that have some readings, but too few."""

    times: Integers
    mw: Floats
    thin: int


def average(track: Track, step_seconds: int, span: int | None = None) -> Averages:
    """The time-weighted mean of each period that is finished, and that readings cover well enough.

    The track is in order of time. If it has several series end to end, each has `span` seconds.
    """
    # An interval ends no later than the next begins, so that no moment counts twice.
    end = track.start + track.length
    np.minimum(end[:-1], track.start[1:], out=end[:-1])
    used = slice(None) if track.usable.all() else track.usable
    rows, period, seconds = _pieces(track.start[used], end[used], step_seconds)
    if (seconds == step_seconds).all():  # each period has one reading, if there are any
        return Averages(period * step_seconds, track.mw[used][rows] + 0.0, 0)
    firsts = np.flatnonzero(np.r_[True, period[1:] != period[:-1]])
    periods, counts = period[firsts], np.diff(firsts, append=len(period))
    covered = np.add.reduceat(seconds, firsts)
    # Weights that are normalised first leave a period's only reading exactly as it was written.
    weighted = seconds / np.repeat(covered.astype(np.float64), counts)
    weighted *= track.mw[used][rows]
    mean = np.bincount(np.repeat(np.arange(len(firsts)), counts), weighted)
    times = periods * step_seconds
    last = -1 if span is None else track.start.searchsorted((times // span + 1) * span) - 1
    finished = times < _finished_until(end[last], track.length[last], step_seconds)
    enough = covered >= MIN_COVERAGE * step_seconds
    kept = finished & enough
    return Averages(times[kept], mean[kept].astype(np.float64), int((finished & ~enough).sum()))


def _finished_until(end: Integers, length: Integers, step_seconds: int) -> Integers:
    """The end of the last whole period, for series whose last rows have these ends and lengths.

    A released value is final, so a period that the readings only reach into waits for the rest.
    """
    wander = np.minimum(length // 10, _WANDER_SECONDS)
    return (end + wander) // step_seconds * step_seconds


def touched(intervals: Integers, step_seconds: int) -> Integers:
    """The starts of the periods that overlap any of the (n, 2) starts and lengths."""
    periods = _pieces(intervals[:, 0], intervals.sum(axis=1), step_seconds)[1]
    return np.unique(periods) * step_seconds


def _pieces(
    start: Integers, end: Integers, step: int
) -> tuple[Integers | slice, Integers, Integers]:
    """Intervals cut at the periods' edges: each piece's interval, period and seconds."""
    first = start // step
    if np.array_equal(first, last := (end - 1) // step):
        return slice(None), first, end - start
    counts = last - first + 1
    if (pieces := int(counts.sum())) > 3 * limits.MAX_ROWS:
        raise limits.too_large(f"the rows cover {pieces:,} periods")
    rows = np.repeat(np.arange(len(start)), counts)
    period = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    seconds = np.minimum(end[rows], (period + 1) * step) - np.maximum(start[rows], period * step)
    return rows, period, seconds
