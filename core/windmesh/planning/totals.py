"""The totals around the present, from which every node makes the outlook.

They exist only if the cluster file sets `outlook`, which is the owners' consent to show them.
"""

from dataclasses import dataclass, fields
from typing import Annotated

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.base.troubles import Trouble
from windmesh.data.json_form import Time, says
from windmesh.model.freshness import FreshHistory


@dataclass(frozen=True, eq=False)
class Totals:
    """One quantity, for the periods that have it. Each array is (n,).

    times: starts of the periods in seconds since 1970 UTC, ascending.
    mw: the total, scaled up if farms were absent or have joined since.
    capacity_mw: of the fleet that it is then for.
    covered: the share of that capacity which was really summed; 1 for a complete period.
    issued: when it was summed. None or 0 where windmesh 0.2 did that.
    """

    times: Integers
    mw: Floats
    capacity_mw: Floats
    covered: Floats
    issued: Integers | None = None

    def __post_init__(self) -> None:
        columns: tuple[Integers | Floats, ...] = self.times, self.mw, self.capacity_mw, self.covered
        columns += (self.times if self.issued is None else self.issued,)
        if any(c.shape != (len(self.times),) for c in columns) or (np.diff(self.times) <= 0).any():
            raise InputError("totals need a value, a capacity and a share for each ascending time")
        if (self.capacity_mw <= 0).any():
            raise InputError("totals need a capacity above zero")

    def equals(self, other: "Totals | None") -> bool:
        return other is not None and all(
            np.array_equal(getattr(self, column.name), getattr(other, column.name))
            for column in fields(self)
        )


@dataclass(frozen=True)
class LateFarm:
    """A farm that gives nothing now, or that the latest error lacks.

    cause: the code for a farm that is down, has no data, or can't release.
    """

    name: str
    capacity_mw: float
    cause: str
    covered_until: Annotated[
        Time | None, says("The upward reserve covers its loss until then.")
    ] = None


@dataclass(frozen=True, order=True)
class TotalsVersion:
    """Every node keeps the highest it hears of: the ledger's revision, then the time of the sum."""

    revision: int
    order: int


@dataclass(frozen=True, eq=False)
class RecentTotals:
    """From some days before the last known error, to the last forecast that has been summed.

    forecast: each period's first total, which its error is taken against.
    latest: each period's latest total, if any has had a round.
    late: the farms that give nothing now, or that the latest error lacks.
    remarks: on those, and on forecasts and actuals that are awaited. Windmesh 0.2 had `notes`.
    round_awaits: the farms without a new run, where too few have one for a round.
    fresh_history: if the model has learned from fresher forecasts than these.
    """

    version: TotalsVersion
    made_at: int
    step_seconds: int
    forecast: Totals
    error: Totals
    notes: tuple[str, ...]
    latest: Totals | None = None
    late: tuple[LateFarm, ...] = ()
    remarks: tuple[Trouble, ...] = ()
    round_awaits: tuple[str, ...] = ()
    fresh_history: FreshHistory | None = None

    @property
    def actual(self) -> Totals:
        """The total output, in the periods that have both a forecast and an error."""
        first, error = self.forecast, self.error
        times, here, there = np.intersect1d(first.times, error.times, True, return_indices=True)
        covered = np.minimum(first.covered[here], error.covered[there])
        return Totals(times, first.mw[here] + error.mw[there], error.capacity_mw[there], covered)

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.notes, *map(str, self.remarks)

    def says_the_same(self, other: "RecentTotals") -> bool:
        def said(totals: RecentTotals) -> object:
            return (
                totals.step_seconds,
                totals.warnings,
                totals.late,
                totals.round_awaits,
                totals.fresh_history,
            )

        return (
            said(self) == said(other)
            and self.forecast.equals(other.forecast)
            and self.error.equals(other.error)
            and (self.latest.equals(other.latest) if self.latest else not other.latest)
        )
