"""The totals around the present, from which every node makes the outlook.

They exist only if the cluster file sets `outlook`, which is the owners' consent to show them.
"""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Totals:
    """One quantity, for the periods that have it. Each array is (n,).

    times: starts of the periods in seconds since 1970 UTC, ascending.
    mw: the total, scaled up to the fleet in service in that period if farms were missing.
    capacity_mw: of that fleet.
    covered: the share of that capacity which was really summed; 1 for a complete period.
    """

    times: Integers
    mw: Floats
    capacity_mw: Floats
    covered: Floats

    def __post_init__(self) -> None:
        columns = self.times, self.mw, self.capacity_mw, self.covered
        if any(c.shape != (len(self.times),) for c in columns) or (np.diff(self.times) <= 0).any():
            raise InputError("totals need a value, a capacity and a share for each ascending time")
        if (self.capacity_mw <= 0).any():
            raise InputError("totals need a capacity above zero")


@dataclass(frozen=True, order=True)
class TotalsVersion:
    """Every node keeps the highest it hears of: the ledger's revision, then the job's order."""

    revision: int
    order: int


@dataclass(frozen=True, eq=False)
class RecentTotals:
    """From some days before the last known error, to the last forecast that has been summed.

    made_at: when the ledger was last found to hold nothing newer.
    notes: which farms are down, or lack forecasts or recent actuals.
    """

    version: TotalsVersion
    made_at: int
    step_seconds: int
    forecast: Totals
    error: Totals
    notes: tuple[str, ...]
