"""A farm's own errors beside the fleet's totals, for its owner. Making it sends nothing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.ledger.entries import WATTS_PER_MW, Entries
from windmesh.ledger.ledger import Ledger


@dataclass(frozen=True)
class LeftOut:
    """How many of the ledger's periods in the range were not used, for each reason.

    incomplete: provisional, since a farm was missing.
    other_fleet: summed before the fleet last changed.
    unknown: neither the farm's record nor its files have its error.
    """

    incomplete: int
    other_fleet: int
    excluded: int
    unknown: int


@dataclass(frozen=True, eq=False)
class FarmAndFleet:
    """One farm's errors and the fleet's, over periods that were all summed over `farms`.

    Each of those farms picks the same periods, so their shares add up.

    own_mw, total_mw: (n,) the farm's error and the fleet's, at each of `times`.
    capacity_mw, fleet_capacity_mw: their mean capacities over those periods.
    from_files: how many of the farm's errors are its files', as its record lacks what it released.
    """

    farms: tuple[str, ...]
    times: Integers
    own_mw: Floats
    total_mw: Floats
    capacity_mw: float
    fleet_capacity_mw: float
    from_files: int
    left_out: LeftOut


def compare(
    farm: str,
    cluster: Cluster,
    ledger: Ledger,
    released: Entries,
    read_files: Callable[[], Series | None],
    start: int | None = None,
    end: int | None = None,
) -> FarmAndFleet:
    """Set a farm's errors in [start, end) beside the totals of the last complete period's fleet.

    released: the errors in its record.
    read_files: is called only if the record lacks some.
    """
    summed = ledger.book.error.between(start, end)
    kept = summed[~ledger.excluded.touches(summed.times, summed.step_seconds)]
    if not len(complete := kept[kept.is_exact]):
        span = "in that range" if start is not None or end is not None else "yet"
        raise InputError(
            f"{farm} has no period {span} that was summed over the whole fleet. "
            "`windmesh fit` sums what the farms have, and --from and --to choose the range."
        )
    total = complete[complete.set_checks() == complete.set_checks()[-1]]
    if not total.includes(farm).all():
        raise InputError(f"{farm} was not in service at the end of that range. Change --to.")

    own = released.values_at(total.times)
    found, rows = released.find(total.times)
    # A record from a backup may have a value that was corrected since.
    own[np.flatnonzero(found)[released.revisions[rows] < total.revisions[found]]] = np.nan
    own, unrecorded = own / WATTS_PER_MW, int(np.isnan(own).sum())
    if unrecorded and (files := read_files()) is not None:
        [gaps] = np.isnan(own).nonzero()
        _, here, there = np.intersect1d(total.times[gaps], files.times, return_indices=True)
        own[gaps[here]] = (files.actual - files.forecast)[there]
    is_known = ~np.isnan(own)
    unknown = int((~is_known).sum())
    inside = total[-1:].sets(total.farms)[0]
    return FarmAndFleet(
        farms=tuple(name for name, flag in zip(total.farms, inside, strict=True) if flag),
        times=total.times[is_known],
        own_mw=own[is_known],
        total_mw=total.watts[is_known] / WATTS_PER_MW,
        capacity_mw=float(cluster.capacity_at(farm, total.times).mean())
        or cluster.capacity_of([farm]),
        fleet_capacity_mw=float(total.capacity_mw.mean()),
        from_files=unrecorded - unknown,
        left_out=LeftOut(
            incomplete=len(kept) - len(complete),
            other_fleet=len(complete) - len(total),
            excluded=len(summed) - len(kept),
            unknown=unknown,
        ),
    )
