"""What one farm could release now, from its files, its privacy record and its ledger.

This keeps rule 4: one value for each period and quantity. For each, the farm is in one of these
positions:

    it has                                         it gives
    a value on record                              that value, whatever its files say now
    none on record, and has released none          what its files say
    released one that the record lacks ("lost")    nothing

Only the owner can allow a second value, in place of a recorded or a lost one. Time that was
released at another step counts as lost.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.ledger.entries import WATTS_PER_MW, Book, Entries, Quantity
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.forecasts import Forecasts
from windmesh.privacy.record import Released
from windmesh.privacy.timing import Timing, hour_seconds, hours_of


@dataclass(frozen=True)
class Permissions:
    """What a farm's owner allows beyond the cluster file.

    paper: the paper's method. dominant: sums in which the rest of the fleet can't hide the farm.
    corrections: every second value in place of a recorded one.
    lost: every second value in place of a lost one.
    """

    paper: bool = False
    dominant: bool = False
    corrections: bool = False
    lost: bool = False


@dataclass(frozen=True, eq=False)
class Availability:
    """What a farm tells the root about one quantity. It holds no values.

    held: the periods for which it can give a value.
    unfinished: those that it gave to a sum whose total the ledger lacks, with their fleets.
    revised: those whose total should be summed again, since its owner has allowed a second value.
    lost: those that it released and can't give again.
    closed: those for which no sum is safe, since an earlier windmesh left a farm out of one.
    """

    held: Periods
    unfinished: Entries
    revised: Periods = field(default_factory=Periods)
    lost: Periods = field(default_factory=Periods)
    closed: Periods = field(default_factory=Periods)
    allows_dominant: bool = False

    def since(self, start: int | None) -> "Availability":
        span = Periods.between(start, None)
        return replace(
            self,
            held=self.held & span,
            unfinished=self.unfinished.between(start, None),
            revised=self.revised & span,
            lost=self.lost & span,
            closed=self.closed & span,
        )


@dataclass(frozen=True, eq=False)
class FiledValues:
    """What a farm's files say, in watts. Each array is (n,), with NaN where they have no value.

    issued: when each forecast's run came out.
    """

    times: Integers
    actual: Floats
    forecast: Floats
    issued: Integers

    @classmethod
    def of(cls, readings: Series, forecasts: Forecasts, timing: Timing) -> "FiledValues":
        first_mw, issued = forecasts.first(readings.times, readings.forecast, timing)
        actual, forecast = np.rint(np.array([readings.actual, first_mw]) * WATTS_PER_MW)
        actual[~timing.has_ended(readings.times)] = np.nan
        return cls(readings.times, actual, forecast, issued)


@dataclass(frozen=True, eq=False)
class OwnValues:
    """A farm's offer of one quantity. Only `availability` is told to the root.

    values: what it has given or would give.
    changed: the files' values that need the owner's consent, which has not been given.
    differing: the periods for which the files say otherwise than the record.
    """

    values: Entries
    changed: Entries
    differing: Periods
    availability: Availability


@dataclass(frozen=True, eq=False)
class _Past:
    """What has already happened to one quantity.

    recorded: the farm's values, from its record.
    summed: the ledger's totals.
    allowed: the changed values that the owner has agreed to send.
    lost: the time that it has released, or may have, with no value on record.
    elsewhere: the time that the record or the ledger has at another step.
    """

    recorded: Entries
    summed: Entries
    allowed: Entries
    lost: Periods
    elsewhere: Periods


class Offer:
    """The first forecasts and errors that one farm could release now. Making it releases nothing.

    readings: may hold NaN, in a period that has only an actual or only a forecast.
    start: earlier periods are left out, which keeps a routine inspection short.
    forecast, error: the offer of each quantity.
    measured: the periods for which the farm has an actual.
    """

    def __init__(
        self,
        farm: str,
        timing: Timing,
        readings: Series,
        forecasts: Forecasts,
        released: Released,
        ledger: Ledger,
        permissions: Permissions,
        start: int | None = None,
    ) -> None:
        self.farm, self.timing, self.forecasts = farm, timing, forecasts
        self.released, self.ledger, self.permissions = released, ledger, permissions
        self._step = readings.step_seconds
        self._start = None if start is None else start - start % hour_seconds(timing.cluster)
        self._fleets = Fleets(timing.cluster, ledger, released.standing.former)
        readings = readings.between(self._start, None)
        serving = self._fleets.periods_of(farm, self._start).holds(readings.times)
        readings = Series(readings.times[serving], readings.power[serving], self._step)
        filed = self._filed = FiledValues.of(readings, forecasts, timing)
        self.measured = Periods.of(filed.times[~np.isnan(filed.actual)], self._step)

        forecast_past, error_past = map(self._past, Quantity)
        self._closed = self._closed_periods(forecast_past, error_past)
        forecast = self._wanted_forecasts(forecast_past)
        self.forecast = self._own_values(forecast, forecast_past)
        # A first error is taken against the forecast that the farm gives, and never against one
        # that waits for consent. A changed one goes with the changed forecast.
        is_first = ~error_past.recorded.find(filed.times)[0]
        is_first &= ~error_past.lost.touches(filed.times, self._step)
        forecast[is_first] = self.forecast.values.values_at(filed.times[is_first])
        self.error = self._own_values(filed.actual - forecast, error_past)

    def __getitem__(self, quantity: Quantity) -> OwnValues:
        return self.forecast if quantity is Quantity.FORECAST else self.error

    @property
    def changed(self) -> Book:
        """What `windmesh correct` can allow."""
        return Book(self.forecast.changed, self.error.changed)

    @property
    def differing(self) -> Periods:
        """The periods for which the files now say otherwise than what was released."""
        return self.forecast.differing | self.error.differing

    def _past(self, quantity: Quantity) -> _Past:
        released, summed = self.released, self.ledger.book[quantity].between(self._start, None)
        recorded = released.values[quantity].between(self._start, None)
        is_outdated = _is_outdated(self.farm, recorded, summed)
        if quantity is Quantity.FORECAST:
            is_outdated &= ~released.ahead.holds(recorded.times)  # those never change
        recorded = recorded[~is_outdated] if is_outdated.any() else recorded
        elsewhere = Periods.union(book[quantity].periods for book in self._other_books())
        lost = Periods.of(summed.times[summed.includes(self.farm)], self._step) | elsewhere
        lost |= Periods.union(release.periods for release in released.forgotten)
        return _Past(
            recorded, summed, released.allowed[quantity], lost - recorded.periods, elsewhere
        )

    def _other_books(self) -> list[Book]:
        return [*self.released.other_steps, *self.ledger.other_books()]

    def _wanted_forecasts(self, past: _Past) -> Floats:
        """(n,) the forecast in watts that each of the files' periods should have, or NaN.

        A forecast goes with its actual, or ahead of it for the outlook. One that went ahead is
        final, and the error is taken against it: the model learns from what it is used with.
        """
        filed, recorded = self._filed, past.recorded.values_at(self._filed.times)
        hours = hours_of(self.timing.cluster, filed.times)
        wanted = _from_one_run(hours, filed.forecast, recorded)
        is_final = self._is_final(wanted, recorded, past)
        stands = ~np.isnan(recorded) & (is_final | np.isnan(filed.actual + wanted))
        may_go_ahead = self.timing.in_outlook(filed.times) & self._is_complete(hours, wanted)
        wanted[is_final | (np.isnan(filed.actual) & ~may_go_ahead)] = np.nan
        wanted[stands] = recorded[stands]
        return wanted

    def _is_complete(self, hours: Integers, forecast: Floats) -> Flags:
        """Whether each period's hour has begun, or has a forecast for all of its periods."""
        ends, known = hours + hour_seconds(self.timing.cluster), hours[~np.isnan(forecast)]
        counts = known.searchsorted(ends) - known.searchsorted(hours)
        periods = -hours // self._step - -ends // self._step
        return np.asarray((counts == periods) | (hours <= self.timing.clock))

    def _is_final(self, forecast: Floats, recorded: Floats, past: _Past) -> Flags:
        """The periods whose forecast is never corrected.

        A correction could be subtracted from a period's rounds, and a later run is no correction.
        """
        released, times = self.released, self._filed.times
        has_rounds = released.rounds.find(times)[0] | released.standing.no_rounds.holds(times)
        is_final: Flags = (released.ahead.holds(times) | has_rounds) & ~np.isnan(recorded)
        is_final |= has_rounds & past.lost.holds(times)
        differs = ~is_final & ~np.isnan(recorded + forecast) & (forecast != recorded)
        if differs.any():
            sent = past.recorded[past.recorded.find(times[differs])[1]]
            is_choosing = bool(self.timing.cluster.outlook_seconds)
            is_final |= self.forecasts.superseded(sent, is_choosing).holds(times)
        return is_final

    def _own_values(self, wanted: Floats, past: _Past) -> OwnValues:
        """Apply the table at the top of this module to one quantity.

        wanted: (n,) watts for each of the files' periods, and NaN where there are none.
        """
        times, recorded = self._filed.times, past.recorded
        before = recorded.values_at(times)
        is_known, is_recorded = ~np.isnan(wanted), ~np.isnan(before)
        is_lost = is_known & past.lost.touches(times, self._step)
        differs = is_known & is_recorded & (wanted != before)
        is_asked = (differs | is_lost) & (past.allowed.values_at(times) == wanted)
        is_second = is_asked | (differs & self.permissions.corrections)
        is_second |= is_lost & self.permissions.lost
        is_first = is_known & ~is_recorded & ~is_lost

        new = self._entries(wanted, is_first | is_second).revised(recorded.revision + 1)
        values, second = recorded.merged(new), Periods.of(times[is_second], self._step)
        # Beside another farm's finer values, those that were carried over would cancel.
        carried = past.elsewhere and recorded[recorded.issued == 0].periods & past.elsewhere
        unfinished, stale = _unfinished(self.farm, recorded, past.summed)
        availability = Availability(
            held=values.periods - carried,
            unfinished=unfinished.without_values(),
            revised=second | stale,
            lost=past.lost - second,
            closed=self._closed,
            allows_dominant=self.permissions.dominant,
        )
        changed = self._entries(wanted, (differs | is_lost) & ~is_second)
        return OwnValues(values, changed, changed.periods & recorded.periods, availability)

    def _entries(self, watts: Floats, rows: Flags) -> Entries:
        if not rows.any():
            return Entries.empty(self._step)
        times, issued = self._filed.times[rows], self._filed.issued[rows]
        return Entries.of(self._step, times, watts=watts[rows].astype(np.int64), issued=issued)

    def _closed_periods(self, forecast: _Past, error: _Past) -> Periods:
        """The hours of the sums that left a farm out before there were stand-ins."""
        tables = [forecast.recorded, forecast.summed, error.recorded, error.summed]
        tables += [entries for book in self._other_books() for entries in book]
        closed = Periods.union(entries[entries.lacks_stand_ins].periods for entries in tables)
        # Versions 0.1 and 0.2 did not note that a farm was missing.
        undated = forecast.recorded[forecast.recorded.issued == 0]
        doubtful = [undated[~forecast.elsewhere.holds(undated.times)]]
        for release in (release for release in self.released.forgotten if release.farms):
            times = (release.periods - error.summed.periods).times(self._step)
            doubtful.append(Entries.of(self._step, times, release.farms))
        for entries in filter(len, doubtful):
            unsummed = entries[~error.summed.find(entries.times)[0]]
            fleets = self._fleets.in_service(unsummed.times) > 0
            lacks_a_farm = (fleets & ~unsummed.sets(self._fleets.farms)).any(axis=1)
            closed |= Periods.of(unsummed.times[lacks_a_farm], self._step)
        return closed.widened(hour_seconds(self.timing.cluster))


def _from_one_run(hours: Integers, filed: Floats, recorded: Floats) -> Floats:
    """The files' forecasts, but in an hour that was begun from another run, its last on record."""
    wanted = filed.copy()
    if (differs := ~np.isnan(filed + recorded) & (filed != recorded)).any():
        [on_record] = (~np.isnan(recorded)).nonzero()
        is_rest = np.isin(hours, hours[differs]) & np.isnan(recorded) & ~np.isnan(filed)
        last = on_record[hours[on_record].searchsorted(hours[is_rest], "right") - 1]
        wanted[is_rest] = recorded[last]
    return wanted


def _is_outdated(farm: str, recorded: Entries, summed: Entries) -> Flags:
    """Whether the farm has released each again since, as a record from a backup may not know."""
    found, rows = summed.find(recorded.times)
    is_outdated = found.copy()
    is_outdated[found] = recorded.revisions[found] < summed.revisions[rows]
    if is_outdated.any():
        is_outdated[found] &= summed.includes(farm)[rows]
    return is_outdated


def _unfinished(farm: str, recorded: Entries, summed: Entries) -> tuple[Entries, Periods]:
    """What went to sums that broke off; and of that, where the ledger may have an older value."""
    found, rows = summed.find(recorded.times)
    own, totals = recorded[found], summed[rows]
    is_later, broke_off = own.revisions > totals.revisions, ~found
    broke_off[found] = is_later | ~own.same_sets(totals)
    return recorded[broke_off], own[is_later & totals.includes(farm)].periods
