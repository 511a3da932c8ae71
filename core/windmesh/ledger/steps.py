"""What a change of step carries over.

Time that was released at one step is released at no other, so the forecasts that are out can't be
summed again at the new step. They are converted instead, in the ledger and in each farm's record
alike. That releases nothing, and the outlook goes on without a break.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from windmesh.ledger.entries import Book, Entries


def carried_over(others: Iterable[Book], own: Entries) -> Entries:
    """The other steps' forecasts that still await their errors, where `own` has none."""
    carried = Entries.empty(own.step_seconds)
    for forecast, error in others:
        if len(awaiting := forecast[~error.find(forecast.times)[0]]):
            carried = carried.merged(at_step(awaiting, own.step_seconds))
    carried = carried[~own.find(carried.times)[0]]
    return replace(carried, issued=np.zeros_like(carried.times))  # so they get no rounds


def at_step(entries: Entries, step: int) -> Entries:
    """The mean over each period that they cover in full with one set."""
    grain = math.gcd(step, entries.step_seconds)
    times = entries.periods.times(step)
    moments = times[:, None] + np.arange(0, step, grain)
    rows = entries.times.searchsorted(moments, "right") - 1
    checks = entries.set_checks()[rows]
    converted = replace(
        entries[rows[:, 0]],
        step_seconds=step,
        times=times,
        watts=np.rint(entries.watts[rows].mean(axis=1)).astype(np.int64),
        revisions=entries.revisions[rows].max(axis=1),
        issued=entries.issued[rows].min(axis=1),
    )
    return converted[(checks == checks[:, :1]).all(axis=1)]
