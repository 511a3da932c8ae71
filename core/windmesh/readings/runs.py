"""Of several forecasts for one period, the one that the series gets."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from windmesh.readings.errors import setting
from windmesh.readings.findings import once_each
from windmesh.readings.source import Source
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.track import FileReadings, Track, groups, leave_out

_SEVERAL_RUNS = (
    "periods have several forecast runs. That needs no setting in a cluster with `outlook`, which "
    "trains on the runs that its outlook would have used. Elsewhere the last run before each "
    "period is used, which understates the error of an earlier one: there, set "
    f'{setting("lead")} to how far ahead reserves are sized, such as "24h".'
)


class OneRunWarning(str):
    """A warning that holds only where the series' one run is used, and not all the runs."""


def one_run_warnings(files: Sequence[FileReadings]) -> list[OneRunWarning]:
    names = (file.findings.file for file in files if file.findings.chose_a_run)
    return [*map(OneRunWarning, once_each((name, f"{name}: {_SEVERAL_RUNS}") for name in names))]


def relevant(warnings: Iterable[str], *, uses_runs: bool) -> list[str]:
    """Those of the reader's warnings that hold for a caller who does or doesn't use all runs."""
    return [text for text in warnings if not (uses_runs and isinstance(text, OneRunWarning))]


def choose_runs(track: Track, source: Source, files: Sequence[FileReadings]) -> Track:
    """The last run that was issued `lead` or more before each period starts."""
    if track.issued is None or not len(track):
        return track
    track = track.by_time()
    assert track.issued is not None
    firsts, group = groups(track.start, track.unit)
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
