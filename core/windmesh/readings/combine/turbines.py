"""A farm's power from its turbines'. A time that lacks one of them is a gap, not a low reading."""

from collections.abc import Sequence

import numpy as np

from windmesh.readings.errors import ReadingsError, listed, setting
from windmesh.readings.read.track import FileReadings, Track, groups, leave_out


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
    if track.turbine is None or not len(track):
        return track
    source = files[track.file[0]].source
    own = [file for file in files if file.source == source]
    farm = frozenset().union(*(file.turbines.get(role, ()) for file in own))
    firsts, group = groups(track.start)
    complete = np.add.reduceat(track.turbine, firsts) == sum(farm)
    usable = np.logical_and.reduceat(track.usable, firsts)
    parts = "members" if own[0].report.members else "turbines"
    reason = f"`{role}` lacks one of the {len(farm)} {parts} at this time"
    leave_out(track, ~complete[group], files, reason)
    mw = np.add.reduceat(track.mw, firsts)
    if members := {member for file in own for member in file.report.members}:
        mw /= len(members)
    elif role == "forecast" and len(firsts) < len(track):
        _check_is_each_turbines(track, own, len(farm))
    length = np.minimum.reduceat(track.length, firsts)
    total = Track(track.start[firsts], length, mw, track.line[firsts], track.file[firsts], usable)
    return total.rows(complete)


def _check_is_each_turbines(forecast: Track, files: Sequence[FileReadings], turbines: int) -> None:
    """A join of two tables repeats the whole farm's forecast on the row of every turbine."""
    firsts, group = groups(forecast.start)
    actual = np.concatenate([[], *(f.tracks["actual"].mw for f in files if "actual" in f.tracks)])
    is_the_same = (forecast.mw == forecast.mw[firsts][group]).all()
    if is_the_same and len(actual) and forecast.mw.mean() > np.sqrt(turbines) * abs(actual.mean()):
        raise ReadingsError(
            "`forecast` is the same for every turbine, and may be that of the whole farm",
            f'Set {setting("forecast")} to "none", and read it in a [[data]] table of its own, '
            f"with {setting('sum_over')} only if it is to be added up.",
            file=files[0].findings.file,
        )
