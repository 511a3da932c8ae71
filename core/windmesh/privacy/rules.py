"""The rules that every sum must pass, in one table.

The promise
-----------
A member may remember every total, subtract its own values, run any command that it is allowed, and
meter the fleet's true output. It must still not get another farm's forecast, error or output.
docs/privacy.md numbers the rules, and lists the few things that show all the same, such as a trip.

The words
---------
    fleet     the farms that are in service in a period
    root      the farm that leads one sum; any may
    offer     the periods that one farm could give a value for, without the values
    round     a sum of later forecasts, for periods that already have a first total
    news      a farm has news for an hour if a new run moves its forecast there
    balanced  with any one farm taken out, none is over two thirds of the rest

Why these rules keep the promise
--------------------------------
All that such a member can do is to subtract: one total from another, or a total from the meter.
Masks (rules 1 and 2, in `masks`) see to it that totals are all that there is to subtract. Two of
them can differ in three ways, and each is covered:

- *A farm is in one and not the other.* Every total covers the period's whole fleet (rule 3), with a
  random stand-in for each farm that is missing. So the difference is that farm's value plus noise
  of its own size. This is why a late farm's rows can be summed later, and a sum that broke off can
  be tried again with whoever is there.
- *A farm has changed its value.* It has only one for each period and quantity (rule 4). `offer`
  decides which that is, at one step only, and `forecasts` takes each hour from one run. The farm
  writes it to its record, with the period's fleet, before it first sends it.
- *Forecasts have been reissued.* A round has only the hours in which most of the fleet has news
  (rule 5), so the difference is the revision of many farms.

What is left is the total itself, which shows a farm that is most of it. Such a farm releases
nothing until its owner allows that (rule 6). The paper's method keeps none of this, and runs only
if every owner allows it (rule 7, in `contribution`).

Who checks
----------
The root plans with `RULES`, knowing every live farm's offer. Each farm then checks the plan with
the same table, knowing only its own offer, its own ledger and its own clock. It takes on trust what
only the others know: which of them are missing or have news, what they remember of earlier fleets,
and whom the operator has named in `--without`. It also trusts the ratings in its cluster file.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.cluster.balance import is_dominant, is_enough, is_most
from windmesh.cluster.fleet import MIN_FARMS
from windmesh.ledger.entries import Entries, Quantity, Table
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.offer import Availability
from windmesh.privacy.rounds import Readiness, first_totals_for
from windmesh.privacy.timing import Timing, hours_of, throughout_hour


@dataclass(frozen=True, eq=False)
class Proposal:
    """Totals that someone wants summed, and what the one who judges them knows.

    Its arrays are (periods, farms), with the columns of `fleets.farms`.

    table: the periods, each with the farms that are to give a value and those that are absent.
    offers: by farm, what it has of the table's quantity.
    news: for a round, the farms that are said to have a new run for each period.
    readiness: for a round, by farm, what it could give.
    """

    table: Table
    fleets: Fleets
    timing: Timing
    offers: Mapping[str, Availability]
    news: Entries | None = None
    readiness: Mapping[str, Readiness] = field(default_factory=dict)

    def __getitem__(self, rows: Flags) -> "Proposal":
        if rows.all():
            return self
        table = replace(self.table, entries=self.table.entries[rows])
        return replace(self, table=table, news=self.news and self.news[rows])

    @property
    def times(self) -> Integers:
        return self.table.entries.times

    @cached_property
    def present(self) -> Flags:
        return self.table.entries.sets(self.fleets.farms)

    @cached_property
    def absent(self) -> Flags:
        return self.table.entries.absentees(self.fleets.farms)

    @cached_property
    def ratings(self) -> Floats:
        """The MW of each farm in each period's true fleet, and zero for the others."""
        return self.fleets.ratings(self.table.quantity, self.times)

    def column(self, farm: str) -> int:
        return self.fleets.farms.index(farm)


def can_give(offer: Availability, times: Integers, fleets: Flags, farms: tuple[str, ...]) -> Flags:
    """(n,) whether a farm has a value for each period, which it has given to no other fleet.

    fleets: (n, farms) whether each of `farms` is in the fleet that each period is asked for.
    """
    able = offer.held.holds(times)
    found, rows = offer.unfinished.find(times)
    if len(rows):
        asked = Entries.of(offer.unfinished.step_seconds, times[found], farms, fleets[found])
        able[found] &= offer.unfinished[rows].fleet_checks() == asked.fleet_checks()
    return able


def is_excused(fleets: Fleets, timing: Timing, times: Integers) -> Flags:
    """(n, farms) whom no sum waits for: a farm that has left, or that `--without` names."""
    is_named = np.isin(fleets.farms, timing.without) & timing.has_ended(times)[:, None]
    return np.asarray(is_named | (fleets.in_file(times) == 0))


# Each check tells, for each period of a proposal, whether it passes. `RULES`, below, says in words
# what each one asks.


def _covers_the_fleet(proposal: Proposal) -> Flags:
    named = proposal.present | proposal.absent
    is_fleet = (named == (proposal.ratings > 0)).all(axis=1)
    entries = proposal.table.entries
    has_no_stranger = proposal.present.sum(axis=1) == entries.sizes()
    return np.asarray(is_fleet & has_no_stranger & (named.sum(axis=1) >= MIN_FARMS))


def _is_open(proposal: Proposal) -> Flags:
    is_open = np.ones(len(proposal.times), bool)
    for offer in proposal.offers.values():
        is_open &= ~offer.closed.touches(proposal.times, proposal.table.key.step_seconds)
    return is_open


def _hides_every_farm(proposal: Proposal) -> Flags:
    unwilling = [proposal.column(f) for f, o in proposal.offers.items() if not o.allows_dominant]
    return np.asarray(~is_dominant(proposal.ratings)[:, unwilling].any(axis=1))


def _has_all_who_can_give(proposal: Proposal) -> Flags:
    fleets, passes = proposal.present | proposal.absent, np.ones(len(proposal.times), bool)
    for farm, offer in proposal.offers.items():
        column = proposal.column(farm)
        is_able = can_give(offer, proposal.times, fleets, proposal.fleets.farms)
        passes &= proposal.present[:, column] == (is_able & fleets[:, column])
    return passes


def _has_most_of_the_fleet(proposal: Proposal) -> Flags:
    ratings, present = proposal.ratings, proposal.present
    # A long history has few stretches with the same ratings and farms, so each is judged once.
    has_changed = (ratings[1:] != ratings[:-1]) | (present[1:] != present[:-1])
    starts_stretch = np.ones(len(ratings), bool)
    starts_stretch[1:] = has_changed.any(axis=1)
    stretch_of_period = starts_stretch.cumsum() - 1

    fleet = ratings[starts_stretch]  # (stretches, farms)
    contributing = fleet * present[starts_stretch]
    return np.asarray(is_most(fleet, contributing)[stretch_of_period])


def _has_the_required_farms(proposal: Proposal) -> Flags:
    fleets = proposal.fleets
    required = [proposal.column(site.name) for site in fleets.cluster.sites if site.required]
    if not required:
        return np.ones(len(proposal.times), bool)
    is_missed = proposal.absent & (fleets.in_service(proposal.times) > 0)
    return np.asarray(~is_missed[:, required].any(axis=1))


def _has_waited(proposal: Proposal) -> Flags:
    fleets, timing, times = proposal.fleets, proposal.timing, proposal.times
    if proposal.table.quantity is Quantity.FORECAST:
        due = timing.settled | timing.urgent
    else:
        due = timing.settled | (timing.overdue & fleets.ledger.book.forecast.periods)
    is_awaited = proposal.absent & ~is_excused(fleets, timing, times)
    return np.asarray(due.holds(times) | ~is_awaited.any(axis=1))


def _is_exact_and_on_time(proposal: Proposal) -> Flags:
    fleets = proposal.fleets
    first = first_totals_for(fleets.ledger, fleets.cluster, proposal.table.round)
    passes = first[first.is_exact].find(proposal.times)[0] & ~proposal.absent.any(axis=1)
    for farm, readiness in proposal.readiness.items():
        passes &= readiness.ready.holds(proposal.times) | ~proposal.table.entries.includes(farm)
    return np.asarray(passes)


def _has_whole_hours(proposal: Proposal) -> Flags:
    fleets = proposal.fleets
    first = first_totals_for(fleets.ledger, fleets.cluster, proposal.table.round)
    left_out = np.setdiff1d(first.times, proposal.times)
    hours = hours_of(fleets.cluster, proposal.times)
    return ~np.isin(hours, hours_of(fleets.cluster, left_out))


def _has_true_news(proposal: Proposal) -> Flags:
    assert proposal.news is not None
    passes = np.ones(len(proposal.times), bool)
    for farm, readiness in proposal.readiness.items():
        if len(readiness.repeats):
            is_repeat, rows = readiness.repeats.find(proposal.times)
            is_repeat[is_repeat] = readiness.repeats[rows].same_sets(proposal.news[is_repeat])
            passes &= is_repeat | ~proposal.table.entries.includes(farm)
        else:
            passes &= ~proposal.news.includes(farm) | readiness.news.holds(proposal.times)
    return passes


def _has_enough_news(proposal: Proposal) -> Flags:
    assert proposal.news is not None
    news = proposal.news.sets(proposal.fleets.farms) & proposal.present
    is_all = (news == proposal.present).all(axis=1)
    return np.asarray(is_all | is_enough(proposal.ratings, proposal.ratings * news))


class Scope(Enum):
    """The totals that a rule is about."""

    ALL = "every total"
    FIRST = "first forecasts and errors"
    PROVISIONAL = "those of them that lack a farm"
    ROUND = "later forecasts"

    def rows_of(self, table: Table) -> Flags:
        """(n,) whether each of the table's periods is in this scope."""
        if self is Scope.PROVISIONAL and not table.round:
            return np.asarray(table.entries.absent.any(axis=1))
        applies = self is Scope.ALL or self is (Scope.ROUND if table.round else Scope.FIRST)
        return np.full(len(table.entries), applies)


@dataclass(frozen=True)
class Rule:
    """One row of the table. Its number is that of docs/privacy.md."""

    number: int
    scope: Scope
    check: Callable[[Proposal], Flags]
    text: str


# fmt: off
RULES = (
    Rule(3, Scope.ALL, _covers_the_fleet,
         "each farm of the period's fleet, of three or more, has a value or a stand-in"),
    Rule(3, Scope.ALL, _is_open,
         "nothing is summed for an hour that an earlier windmesh summed without a farm"),
    Rule(3, Scope.PROVISIONAL, _has_most_of_the_fleet,
         "over half of the farms are present, with 60% of the capacity"),
    Rule(3, Scope.PROVISIONAL, _has_the_required_farms,
         "a required farm is never missing"),
    Rule(3, Scope.PROVISIONAL, _has_waited,
         "a farm is missing only after `deadline` or `settle_after`, unless it is not waited for"),
    Rule(4, Scope.FIRST, _has_all_who_can_give,
         "a farm is present exactly if it has its one value for the period and its fleet"),
    Rule(5, Scope.ROUND, _is_exact_and_on_time,
         "a round has every farm, keeps to `updates`, and follows an exact first total"),
    Rule(5, Scope.ROUND, _has_whole_hours,
         "a round has all the periods of an hour, or none"),
    Rule(5, Scope.ROUND, _has_true_news,
         "only a farm with a new run counts as having news, and a round is repeated unchanged"),
    Rule(5, Scope.ROUND, _has_enough_news,
         "the farms with news are all of the fleet, or most of it and balanced"),
    Rule(6, Scope.ALL, _hides_every_farm,
         "a farm that the others can't hide is summed only with `allow_dominant`"),
)
# fmt: on


def breaches(proposal: Proposal) -> list[tuple[Rule, Flags]]:
    """Each rule that the proposal breaks, with the periods that break it."""
    rows_in = {scope: scope.rows_of(proposal.table) for scope in Scope}
    parts = {scope: proposal[rows] for scope, rows in rows_in.items() if rows.any()}
    found = []
    for rule in (rule for rule in RULES if rule.scope in parts):
        if not (passes := rule.check(parts[rule.scope])).all():
            breaks = rows_in[rule.scope].copy()
            breaks[breaks] = ~passes
            found.append((rule, breaks))
    return found


def permitted(proposal: Proposal) -> Flags:
    """The periods that may be summed. In a round, each hour stands or falls as one."""
    passes = np.ones(len(proposal.times), bool)
    for _, breaks in breaches(proposal):
        passes &= ~breaks
    if proposal.table.round:
        return throughout_hour(hours_of(proposal.fleets.cluster, proposal.times), passes)
    return passes
