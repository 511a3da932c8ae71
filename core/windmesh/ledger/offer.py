"""What one farm could release now, from its files, its privacy record and its ledger.

This is where privacy rule 4 is kept: one value for a period, to one set of farms.
"""

from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from windmesh.base.arrays import Flags, Floats
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.ledger.entries import Book, Entries
from windmesh.ledger.forecasts import Forecasts
from windmesh.ledger.masks import WATTS_PER_MW
from windmesh.ledger.record import Release, Released
from windmesh.ledger.rules import Rules


@dataclass(frozen=True, eq=False)
class Availability:
    """What a farm tells the root about one quantity. It holds no values.

    fresh: the periods that it has, has never released, and the ledger lacks.
    bound: those that it wants summed, but only over these sets: it released them to a sum that
        broke off, or its owner has allowed a correction.
    locked: those that it released but can't repeat, as it no longer knows the values.
    prompt: the fresh ones that `deadline` applies to.
    """

    fresh: Periods
    bound: Entries
    locked: Periods
    prompt: Periods = field(default_factory=Periods)

    def since(self, start: int | None) -> "Availability":
        span = Periods.between(start, None)
        bound = self.bound.between(start, None)
        return Availability(self.fresh & span, bound, self.locked & span, self.prompt & span)


@dataclass(frozen=True, eq=False)
class Stock:
    """One quantity, with the farm's own values.

    fresh: what it may give to any set that the rules permit.
    repeatable: what it may give again, to the same set only.
    changed: the files' values that need the owner's consent, which has not been given.
    """

    fresh: Entries
    repeatable: Entries
    changed: Entries
    availability: Availability


class Offer:
    """`readings` may hold NaN, in a period that has only an actual or only a forecast.

    automatic: the owner allows every second value.
    repeat_lost: the owner allows those whose first value is not on record.
    start: no earlier period is looked at, so that a new one costs the same with any history.
    measured: the periods for which the farm has an actual.
    """

    def __init__(
        self,
        farm: str,
        rules: Rules,
        readings: Series,
        released: Released,
        ledger: Book,
        automatic: bool = False,
        repeat_lost: bool = False,
        forecasts: Forecasts | None = None,
        start: int | None = None,
    ) -> None:
        self.farm, self.rules, self.released = farm, rules, released
        self.forecasts = forecasts or Forecasts()
        self._step = readings.step_seconds
        self._automatic, self._repeat_lost = automatic, repeat_lost
        self._forgotten = released.forgotten
        readings, ledger = readings.between(start, None), ledger.between(start, None)
        recorded = zip(released.values.between(start, None), ledger, strict=True)
        self._sent = sent = Book(*(_current(farm, own, summed) for own, summed in recorded))
        capacity = rules.cluster.capacity_at(farm, readings.times)
        times = self._times = readings.times[capacity > 0]
        self._capacity = capacity[capacity > 0]
        actual, filed = readings.power[capacity > 0].T
        first, self._issued = self.forecasts.first(times, filed, rules)
        actual, forecast = np.rint(np.array([actual, first]) * WATTS_PER_MW)
        actual[~rules.has_ended(times)] = np.nan
        self.measured = Periods.of(times[~np.isnan(actual)], self._step)

        # A forecast goes with its actual, or ahead of it for the outlook. One that went ahead is
        # final, and the error is taken against it: the model learns from what it is used with.
        before = sent.forecast.values_at(times)
        is_final = self._final(forecast, before, ledger.forecast)
        stands = ~np.isnan(before) & (is_final | np.isnan(actual + forecast))
        forecast[is_final | (np.isnan(actual) & ~rules.in_outlook(times))] = np.nan
        forecast[stands] = before[stands]
        allowed = released.allowed
        self.forecast = self._stock(forecast, sent.forecast, allowed.forecast, ledger.forecast)

        # A forecast that waits for consent must not leak into an error that is released now.
        unsent = np.isnan(sent.error.values_at(times)) & ~np.isnan(before)
        forecast[unsent] = self.forecast.repeatable.values_at(times[unsent])
        # Without the forecast that it released, it has no error to give. Standing consent lets it
        # repeat that forecast from its files, but the total may have another value.
        withheld, again = self.forecast.availability.locked, self.forecast.repeatable
        if len(again) > len(sent.forecast):
            unrecorded = again.periods - sent.forecast.periods
            withheld |= unrecorded - self.forecast.availability.bound.periods
        error = self._stock(actual - forecast, sent.error, allowed.error, ledger.error, withheld)
        # Where it is not in the forecast's set, those that are vouch for when that was summed.
        prompt = ledger.forecast[~ledger.forecast.includes(farm)].periods
        prompt |= released.ahead & ledger.forecast.periods  # not if that sum broke off
        availability = replace(error.availability, prompt=prompt & error.availability.fresh)
        self.error = replace(error, availability=availability)

    @property
    def changed(self) -> Book:
        """What `windmesh correct` can allow."""
        return Book(self.forecast.changed, self.error.changed)

    @property
    def differing(self) -> Periods:
        """The periods for which the files now say otherwise than what was released."""
        forecast, error = (
            changed.periods & sent.periods if len(changed) else Periods()
            for changed, sent in zip(self.changed, self._sent, strict=True)
        )
        return forecast | error

    def _final(self, forecast: Floats, before: Floats, summed: Entries) -> Flags:
        """The periods whose forecast is never corrected.

        A correction could be subtracted from a period's rounds, and a later run is no correction.
        """
        released, times = self.released, self._times
        has_rounds = released.rounds.find(times)[0] | released.standing.no_rounds.holds(times)
        is_final = (released.ahead.holds(times) | has_rounds) & ~np.isnan(before)
        is_final |= has_rounds & summed.find(times)[0]
        differs = ~is_final & ~np.isnan(before) & ~np.isnan(forecast) & (forecast != before)
        if differs.any():
            sent = self._sent.forecast[self._sent.forecast.find(times[differs])[1]]
            is_choosing = bool(self.rules.cluster.outlook_seconds)
            is_final |= self.forecasts.superseded(sent, is_choosing).holds(times)
        return is_final

    def _stock(
        self,
        values: Floats,
        sent: Entries,
        allowed: Entries,
        summed: Entries,
        withheld: Periods | None = None,
    ) -> Stock:
        """`values` has the files' watts for each of `_times`, and NaN where there are none."""
        times, before = self._times, sent.values_at(self._times)
        lost = Periods.of(summed.times[summed.includes(self.farm)], self._step)
        for release in self._forgotten:
            lost |= release.periods
        lost -= sent.periods
        is_known, is_lost = ~np.isnan(values), lost.touches(times, self._step)
        is_new, in_ledger = np.isnan(before), summed.find(times)[0]
        is_changed = is_known & (is_lost | (~is_new & (values != before)))
        is_fresh = is_known & is_new & ~in_ledger & ~is_lost
        if withheld:
            is_fresh &= ~withheld.touches(times, self._step)
        repeatable, bound = sent, _not_arrived(sent, summed)
        changed = Entries.empty(self._step)
        if is_changed.any():
            is_asked = is_changed & (allowed.values_at(times) == values)
            is_allowed = is_changed & (is_asked | self._automatic | (is_lost & self._repeat_lost))
            changed = self._own(values, is_changed & ~is_asked & (is_lost | ~is_allowed))
            second, untied = self._second_values(values, is_allowed, sent, summed)
            repeatable = sent.merged(second)
            # Standing consent to a change is no reason to sum again what may not have changed.
            bound = bound.merged(second[second.find(times[is_asked | ~is_lost | ~in_ledger])[1]])
            is_fresh |= untied & ~in_ledger
            lost -= second.periods
        fresh = self._own(values, is_fresh)
        availability = Availability(fresh.periods, _open_sets(bound, summed), lost - fresh.periods)
        return Stock(fresh, repeatable, changed, availability)

    def _second_values(
        self, values: Floats, rows: Flags, sent: Entries, summed: Entries
    ) -> tuple[Entries, Flags]:
        """These rows, each tied to the set of its first value; and those with no known set."""
        second, untied = Entries.empty(self._step), rows.copy()
        for first in chain((sent, summed), map(self._as_entries, self._forgotten)):
            if not untied.any():
                break
            own = self._own(values, untied)
            found, places = first.find(own.times)
            tied = replace(own[found], farms=first.farms, members=first.members[places])
            second = second.merged(tied[tied.includes(self.farm)])
            untied[untied] = ~found
        return replace(second, revisions=second.revisions + sent.revision + 1), untied

    def _own(self, values: Floats, rows: Flags) -> Entries:
        return Entries.of(
            self._step,
            self._times[rows],
            watts=values[rows].astype(np.int64),
            capacity_mw=self._capacity[rows],
            issued=self._issued[rows],
        )

    def _as_entries(self, release: Release) -> Entries:
        touched = release.periods.touches(self._times, self._step) & bool(release.farms)
        return Entries.of(self._step, self._times[touched], release.farms)


def _current(farm: str, sent: Entries, summed: Entries) -> Entries:
    """Less the values that it has released again since, as a record from a backup may not know."""
    found, rows = summed.find(sent.times)
    is_outdated = found.copy()
    is_outdated[found] = sent.revisions[found] < summed.revisions[rows]
    if not is_outdated.any():
        return sent
    is_outdated[found] &= summed.includes(farm)[rows]
    return sent[~is_outdated]


def _not_arrived(sent: Entries, summed: Entries) -> Entries:
    """What was released to a sum whose total the ledger lacks."""
    found, rows = summed.find(sent.times)
    missing = ~found
    missing[found] = sent.revisions[found] > summed.revisions[rows]
    return sent[missing]


def _open_sets(entries: Entries, summed: Entries) -> Entries:
    """Their sets without their values, less the periods that were summed over another set."""
    if not len(entries):
        return Entries.empty(entries.step_seconds)
    found, rows = summed.find(entries.times)
    possible = ~found
    possible[found] = entries[found].same_sets(summed[rows])
    return entries[possible].bare()
