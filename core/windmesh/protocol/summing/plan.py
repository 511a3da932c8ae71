"""Which first forecasts and errors the root sums now, and which farms are absent from each.

Every farm that can give a period's value is in its set. The period is then summed if

    the ledger has           and
    no total                 no farm is absent, or the absent ones have been waited for
    a provisional total      no farm is absent any more, so that the total heals
    any total                an owner has allowed a correction, and all farms of that total are here

and if that passes the privacy rules.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries, Quantity, Table
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.rules import Proposal, can_give, is_excused, permitted
from windmesh.privacy.timing import longest_deadline
from windmesh.protocol.summing.census import Census

MAX_PERIODS = 4_000_000  # in one sum: 450 years of hours, and a few hundred MB at the root
# A forecast that is needed soon still waits this many times `patience` for a farm that is starting.
RESTART_PATIENCE = 4


def absence_limits(cluster: Cluster) -> list[float]:
    """How long a farm must have been away, for each change that its absence makes to a plan."""
    limits = [cluster.patience_seconds] if cluster.deadline_seconds else []
    if settle := cluster.settle_seconds:
        limits += [settle, _forecast_grace(cluster, settle)]
    return limits


def plan(census: Census, fleets: Fleets, span: Periods) -> Book:
    """The periods in `span` to sum now, each with its set, its absent farms and its capacity."""
    return Book(*(_plan(census, fleets, quantity, span) for quantity in Quantity))


def _plan(census: Census, fleets: Fleets, quantity: Quantity, span: Periods) -> Entries:
    offers, summed = census.offers(quantity), fleets.ledger.book[quantity]
    revised = Periods.union(offer.revised for offer in offers.values())
    held = Periods.union(offer.held for offer in offers.values()) & span
    recent = summed.between(held.start, held.end) if held else summed[:0]
    wanted = held - (recent[recent.is_exact].periods - revised)
    if wanted.seconds // summed.step_seconds > MAX_PERIODS:
        raise InputError(
            f"a sum takes at most {MAX_PERIODS:,} periods. Narrow it with --from and --to."
        )
    if not len(times := wanted.times(summed.step_seconds)):
        return Entries.empty(summed.step_seconds)

    entries = _with_all_who_can_give(census, fleets, quantity, times)
    has_total, rows = summed.find(times)
    entries.issued[has_total] = summed.issued[rows]  # the time of the period's first total
    present, is_wanted = entries.sets(fleets.farms), entries.is_exact
    is_new = ~is_wanted & ~has_total
    is_wanted[is_new] = _has_waited(census, fleets, quantity, entries[is_new])
    if revised:
        has_all = (present[has_total] >= summed[rows].sets(fleets.farms)).all(axis=1)
        is_wanted[has_total] |= has_all & revised.holds(times[has_total])
    if not len(entries := entries[is_wanted & (entries.capacity_mw > 0)]):
        return entries
    timing = replace(census.timing, clock=census.slowest_clock)
    return entries[permitted(Proposal(Table(quantity, entries), fleets, timing, offers))]


def _with_all_who_can_give(
    census: Census, fleets: Fleets, quantity: Quantity, times: Integers
) -> Entries:
    """An entry for each time, whose set is every farm of its fleet that has a value for it."""
    ratings, farms = fleets.ratings(quantity, times), fleets.farms
    fleet, present = ratings > 0, np.zeros(ratings.shape, bool)
    for farm, offer in census.offers(quantity).items():
        present[:, farms.index(farm)] = can_give(offer, times, fleet, farms)
    present &= fleet
    absent, fleet_mw = fleet & ~present, fleets.capacity(quantity, times, ratings)
    missing_mw, rows = np.zeros(len(times)), absent.any(axis=1)
    missing_share = (ratings[rows] * absent[rows]).sum(axis=1) / ratings[rows].sum(axis=1)
    missing_mw[rows] = fleet_mw[rows] * missing_share
    return Entries.of(
        census.cluster.step_seconds,
        times,
        farms,
        present,
        capacity_mw=fleet_mw - missing_mw,
        missing_mw=missing_mw,
        issued=int(census.clock),
        absent=absent,
    )


def _has_waited(census: Census, fleets: Fleets, quantity: Quantity, entries: Entries) -> Flags:
    """Whether each period has waited long enough for its absent farms.

    The rules say when a period may go without them, by the clock. The root also gives a farm time
    to start, since hosts come back from a power cut one after another.
    """
    cluster, times = census.cluster, entries.times
    if not len(times):
        return np.zeros(0, bool)
    slow = replace(census.timing, clock=census.slowest_clock)
    awaited = entries.absentees(fleets.farms) & ~is_excused(fleets, slow, times)

    def least(seconds_of: Callable[[str], float]) -> Floats:
        seconds = np.full(len(fleets.farms), math.inf)
        for place in np.flatnonzero(awaited.any(axis=0)).tolist():
            seconds[place] = seconds_of(fleets.farms[place])
        return np.asarray(np.where(awaited, seconds, math.inf).min(axis=1))

    has_waited = np.asarray(~awaited.any(axis=1))
    if settle := cluster.settle_seconds:
        away = least(census.absent_seconds)
        has_waited |= slow.settled.holds(times) & (away >= settle)
        if quantity is Quantity.FORECAST:
            urgent = slow.urgent & replace(slow, clock=census.fastest_clock).urgent
            has_waited |= urgent.holds(times) & (away >= _forecast_grace(cluster, settle))
    if quantity is Quantity.ERROR and cluster.deadline_seconds:
        is_slow = np.array([_is_always_late(census, farm) for farm in fleets.farms])
        is_overdue = np.where(
            awaited[:, is_slow].any(axis=1),
            slow.long_overdue.holds(times),
            slow.overdue.holds(times),
        )
        has_waited |= is_overdue & (least(census.unseen_seconds) >= cluster.patience_seconds)
    return has_waited


def _is_always_late(census: Census, farm: str) -> bool:
    """Whether it is live, and its exports miss the deadline by no more than can be waited for."""
    deadline, longest = census.cluster.deadline_seconds, longest_deadline(census.cluster)
    if not (deadline and longest and farm in census.errors):
        return False
    return deadline < census.reports[farm].usual_delay_seconds <= longest


def _forecast_grace(cluster: Cluster, settle_seconds: float) -> float:
    return min(settle_seconds, RESTART_PATIENCE * cluster.patience_seconds)
