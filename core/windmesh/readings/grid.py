"""Readings over intervals of any length to averages over the cluster's periods."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.readings.track import Track

MIN_COVERAGE = 0.75


@dataclass(frozen=True, eq=False)
class Averages:
    """`thin` counts the periods that have some readings, but too few."""

    times: Integers
    mw: Floats
    thin: int


def average(track: Track, step_seconds: int) -> Averages:
    """The time-weighted mean of each period that readings cover well enough."""
    # An interval ends no later than the next begins, so that no moment counts twice.
    end = track.start + track.length
    end[:-1] = np.minimum(end[:-1], track.start[1:])
    rows, period, seconds = _pieces(track.start[track.usable], end[track.usable], step_seconds)
    periods, index = np.unique(period, return_inverse=True)
    covered = np.bincount(index, seconds)
    # Weights that are normalised first leave a period's only reading exactly as it was written.
    mean = np.bincount(index, seconds / covered[index] * track.mw[track.usable][rows])
    enough = covered >= MIN_COVERAGE * step_seconds
    mw = mean[enough].astype(np.float64)
    return Averages(periods[enough] * step_seconds, mw, int((~enough).sum()))


def touched(intervals: Integers, step_seconds: int) -> Integers:
    """The starts of the periods that overlap any of the (n, 2) starts and lengths."""
    periods = _pieces(intervals[:, 0], intervals.sum(axis=1), step_seconds)[1]
    return np.unique(periods) * step_seconds


def _pieces(start: Integers, end: Integers, step: int) -> tuple[Integers, Integers, Integers]:
    """Intervals cut at the periods' edges: each piece's interval, period and seconds."""
    first = start // step
    counts = (end - 1) // step - first + 1
    rows = np.repeat(np.arange(len(start)), counts)
    period = first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    seconds = np.minimum(end[rows], (period + 1) * step) - np.maximum(start[rows], period * step)
    return rows, period, seconds
