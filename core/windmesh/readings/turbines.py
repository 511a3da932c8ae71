"""A farm's power from its turbines'. A time that lacks one of them is a gap, not a low reading.

Each turbine has a key, a hash of its name. A row that stands for several has the sum of their
keys, so a time is complete when its rows' keys add up to those of the whole farm.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.readings.errors import ReadingsError, listed, setting
from windmesh.readings.tables.column import Column
from windmesh.readings.track import FileReadings, Mask, Track, groups, leave_out
from windmesh.readings.vocabulary import TOTAL, words

NOT_A_TURBINE = 0
_WHOLE_FARM = TOTAL | {"wind", "farm", "windfarm", "park", "windpark", "plant", "site", "grand"}


def unit_key(name: str) -> int:
    digest = hashlib.blake2b(" ".join(name.casefold().split()).encode(), digest_size=6).digest()
    return int.from_bytes(digest) + 1


def unit_keys(columns: Sequence[Column]) -> Integers:
    """The key of each row's turbine. A total, or a row that names none, is NOT_A_TURBINE."""
    names = [" ".join(row) for row in zip(*(column.cells() for column in columns), strict=True)]
    keys = {
        name: NOT_A_TURBINE if set(words(name)) <= _WHOLE_FARM else unit_key(name)
        for name in set(names)
    }
    return np.fromiter(map(keys.__getitem__, names), np.int64, len(names))


def silent_units(columns: Sequence[Column], timed: Mask, keys: Integers, known: Mask) -> list[str]:
    """The names of the turbines with no reading. `keys` and `known` are for the timed rows."""
    distinct, firsts = np.unique(keys, return_index=True)
    rows = np.flatnonzero(timed)[firsts[~np.isin(distinct, keys[known])]]
    cells = [column.cells() for column in columns] if len(rows) else []
    return sorted(" ".join(own[row] for own in cells).strip() for row in rows)


def never_complete(role: str, files: Sequence[FileReadings]) -> ReadingsError:
    silent = dict.fromkeys(name for file in files for name in file.report.silent.get(role, ()))
    cause = f"no time has `{role}` for every turbine"
    if silent:
        return ReadingsError(
            f"{cause}, since some have no readings",
            f"If they are out of service, list the others in {setting('where')}, or their columns "
            f"in {setting('sum_over')}. If they ran, the farm's total is unknown: export it again.",
            file=files[0].source.name,
            found=listed(silent),
        )
    remedy = (
        "Export them all with the same times. If turbines were added or retired, give each era a "
        "[[data]] table of its own."
    )
    return ReadingsError(cause, remedy, file=files[0].source.name)


def add_up(track: Track, role: str, files: Sequence[FileReadings]) -> Track:
    """`track` is in order of time, with one row at most for each time and turbine."""
    if track.unit is None or not len(track):
        return track
    source = files[track.file[0]].source
    own = [file for file in files if file.source == source]
    farm = frozenset().union(*(file.units.get(role, ()) for file in own))
    firsts, group = groups(track.start)
    complete = np.add.reduceat(track.unit, firsts) == sum(farm)
    usable = np.logical_and.reduceat(track.usable, firsts)
    parts = "members" if own[0].report.members else "turbines"
    reason = f"`{role}` lacks one of the {len(farm)} {parts} at this time"
    leave_out(track, ~complete[group], files, reason)
    mw = np.add.reduceat(track.mw, firsts)
    if members := {member for file in own for member in file.report.members}:
        mw /= len(members)
    elif role == "forecast" and len(firsts) < len(track) and _is_the_farms(track, own, len(farm)):
        mw = track.mw[firsts]
    length = np.minimum.reduceat(track.length, firsts)
    total = Track(track.start[firsts], length, mw, track.line[firsts], track.file[firsts], usable)
    return total.rows(complete)


def _is_the_farms(forecast: Track, files: Sequence[FileReadings], turbines: int) -> bool:
    """A join of two tables repeats the whole farm's forecast on the row of every turbine."""
    firsts, group = groups(forecast.start)
    if not forecast.mw.any() or (forecast.mw != forecast.mw[firsts][group]).any():
        return False
    actual = np.concatenate([[], *(f.tracks["actual"].mw for f in files if "actual" in f.tracks)])
    once = bool(len(actual) and forecast.mw.mean() > np.sqrt(turbines) * actual.mean())
    files[0].findings.warn(
        "`forecast` is the same for every turbine, and was taken as "
        f"{'that of the whole farm' if once else 'that of one, and added up'}. To be sure, read it "
        f"in a [[data]] table of its own, with {setting('sum_over')} only if it is to be added up."
    )
    return once
