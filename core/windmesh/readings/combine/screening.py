"""Leaves out readings that no wind farm could have produced. Anything that could be real stays."""

from collections.abc import Sequence

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings.errors import setting
from windmesh.readings.read.track import FileReadings, Track, leave_out

# Shares of capacity. Turbines overshoot their rating by a few percent, and draw about 1% when idle.
_CEILING = 1.2
_FLOOR = -0.1
_IDLE = 0.02
# Above this share of the highest reading a farm is on the flat top of its power curve.
_PLATEAU = 0.95
# A value is stuck once it has lasted this many times as long as the series' values usually do.
_STUCK_REPEATS = 24
_SHORTEST_STUCK = 3 * HOUR
# A forecast this close to a steady output, as a share of capacity, knows of the same grid limit.
_SAME_LIMIT = 0.005
_NEARBY = 1000  # changes of value


def screen(
    track: Track,
    role: str,
    capacity_mw: float | None,
    files: Sequence[FileReadings],
    forecast: Track | None = None,
) -> list[str]:
    """Mark the track's implausible rows as unusable. Returns warnings about it as a whole."""
    screened = np.array([file.source.screening for file in files])[track.file] & track.usable
    if not screened.any():
        return []
    warnings = [] if capacity_mw is None else _too_high(track, screened, role, capacity_mw, files)
    if not (screened := screened & track.usable).any():
        return warnings
    top = float(np.quantile(track.mw[track.usable], 0.999, method="higher"))
    if capacity_mw is not None:
        low = screened & (track.mw < _FLOOR * capacity_mw)
        leave_out(track, low, files, f"`{role}` is further below zero than idle consumption")
    if role == "actual":  # a forecast may well be constant or move in steps
        stuck = screened & _stuck(track, top, capacity_mw, forecast)
        leave_out(track, stuck, files, "`actual` is stuck at one value")
    return warnings


def _too_high(
    track: Track, screened: Flags, role: str, capacity_mw: float, files: Sequence[FileReadings]
) -> list[str]:
    """Leave out what is over the capacity. Returns a warning if all is far too low."""
    for number in np.flatnonzero(np.bincount(track.file[screened])):
        rows = screened & (track.file == number)
        if fault := _wrong_scale(track.rows(rows), capacity_mw):
            # What would pass of such a file is its calm hours, which would bias the model.
            leave_out(track, rows, files, f"most of `{role}` is {fault}")
    high = screened & track.usable & (track.mw > _CEILING * capacity_mw)
    leave_out(track, high, files, f"`{role}` is over {_CEILING:.0%} of capacity")
    is_tiny = 0 < track.mw[screened].max() < _CEILING * capacity_mw / 1000
    if not is_tiny or track.length[screened].sum() < 24 * HOUR:
        return []
    return [
        f"`{role}` never passes about a thousandth of capacity: a likely kW/MW mix-up. "
        f"Check {setting('unit')} and the capacity."
    ]


def _wrong_scale(track: Track, capacity_mw: float) -> str:
    active = track.mw[np.abs(track.mw) > _IDLE * capacity_mw]
    if len(active) < 3:
        return ""
    if np.mean(active > _CEILING * capacity_mw) > 0.5:
        return (
            "far above capacity: a likely kW/MW mix-up. "
            f"Check {setting('unit')}, {setting('decimal')} and the capacity"
        )
    if np.mean(active < _FLOOR * capacity_mw) > 0.5 and len(np.unique(active[active < 0])) > 2:
        return "negative. Export generation with a positive sign"
    return ""


def _stuck(track: Track, top: float, capacity_mw: float | None, forecast: Track | None) -> Flags:
    """The rows that hold one value for too long.

    Output is flat in a calm and at full power. Between the two it follows the cube of the wind
    speed, and holds still only at a grid limit.
    """
    firsts = np.flatnonzero(np.r_[True, track.mw[1:] != track.mw[:-1]])
    level, lasted = track.mw[firsts], np.add.reduceat(track.length, firsts)
    rating = capacity_mw or top
    # Losses and export limits put the plateau below the rating, where the readings show it to be.
    plateau = min(top, rating) if len(level) > 1 or top > rating / 2 else rating
    between = (level > _IDLE * rating) & (level < _PLATEAU * plateau)
    if not (between & (lasted >= _SHORTEST_STUCK)).any():
        return np.zeros(len(track), bool)
    usual = min(float(np.median(lasted[between])), HOUR) if between.any() else HOUR
    counts = np.diff(np.r_[firsts, len(track)])
    for run in np.flatnonzero(between & (lasted >= _SHORTEST_STUCK)).tolist():
        between[run] = not _is_ceiling(level, counts, run)
    if forecast:
        expected = forecast.mw[(np.searchsorted(forecast.start, track.start, "right") - 1).clip(0)]
        agreed = np.abs(expected - track.mw) <= _SAME_LIMIT * rating
        between &= 2 * np.add.reduceat(agreed, firsts, dtype=int) <= counts
    stuck = between & (lasted >= max(_STUCK_REPEATS * usual, _SHORTEST_STUCK))
    return np.repeat(stuck, counts)


def _is_ceiling(level: Floats, counts: Integers, run: int) -> bool:
    """Whether output also rests at this level before or after, and is never higher in between."""
    for side in (np.arange(run + 1, run + _NEARBY), np.arange(run - 1, run - _NEARBY, -1)):
        runs = side[(side >= 0) & (side < len(level))]
        levels, rows = level[runs], counts[runs]
        below = ~np.logical_or.accumulate(levels > level[run])
        if (below & (levels == level[run]) & (rows > 2)).any():
            return True
    return False
