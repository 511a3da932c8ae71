"""The only place where a farm's readings are let out.

For each batch, whoever asks, the farm checks the plan against the rules, takes its own values,
writes them to its record, adds its part of the stand-ins, and masks the result.
"""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError, PeerError, WindmeshError
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries, Key, Quantity, Table, to_megawatts
from windmesh.privacy.fleets import Fleets, Service
from windmesh.privacy.masks import Masks, Signer
from windmesh.privacy.offer import Offer, Permissions
from windmesh.privacy.record import PrivacyRecord, Released, Sending, Terms
from windmesh.privacy.rounds import Readiness, RoundOffer
from windmesh.privacy.rules import Proposal, breaches, can_give
from windmesh.privacy.stand_ins import MONTH, StandIns
from windmesh.privacy.timing import hour_seconds, hours_of

PAPER_NOT_ALLOWED = (
    "it does not allow the paper's method, which shows its readings to its neighbours. "
    "Its owner can set allow_paper = true in member.toml"
)


class OutdatedError(WindmeshError):
    """The farm has released something else since it made this offer. It can make another."""


@dataclass(frozen=True)
class FarmPrivacy:
    """What guards a farm's readings: its record of sums, its identity and its owner's consent."""

    record: PrivacyRecord
    signer: Signer
    permissions: Permissions = field(default_factory=Permissions)


@dataclass(frozen=True, eq=False)
class Batch:
    """What the root asks the farms to sum in one go. It holds no values.

    tables: the periods, each with the farms that are present and absent.
    news: for a round, the farms that have a new run for each period.
    former, unfinished: what the farms that answered know of earlier fleets, as in `Fleets`.
    """

    tables: tuple[Table, ...]
    news: Entries | None = None
    former: tuple[Service, ...] = ()
    unfinished: Entries | None = None

    def __post_init__(self) -> None:
        tables = self.tables
        if not tables or len({table.key for table in tables}) < len(tables):
            raise InputError("a batch needs one or more tables, with different keys")
        if self.news is None and not any(table.round for table in tables):
            return
        if self.news is None or len(tables) > 1 or not tables[0].round:
            raise InputError("a round must come alone, and with the farms that have news")
        if not np.array_equal(self.news.times, tables[0].entries.times):
            raise InputError("a round must say who has news for each of its periods")

    def purpose(self, attempt: bytes) -> bytes:
        """A digest of the whole request, which picks the masks.

        So they cancel only between farms that were asked the same thing.
        """
        digest = hashlib.sha256(attempt)
        for table in (*self.tables, *([Table(Quantity.FORECAST, self.news)] if self.news else [])):
            entries = table.entries
            heading = table.quantity.value, table.round, len(entries), entries.farms
            digest.update(repr(heading).encode() + entries.revision.to_bytes(8))
            digest.update(entries.times.astype("<i8").tobytes())
            digest.update(entries.members.tobytes() + entries.absent.tobytes())
        return digest.digest()


class Contribution:
    """One farm's part in one attempt at a sum: it releases its offer, batch by batch.

    unsaved: what it could not record, and so did not send.
    """

    def __init__(self, privacy: FarmPrivacy, offer: Offer) -> None:
        self._privacy = privacy
        self._cluster = offer.timing.cluster
        self._revision = offer.released.revision
        self._given: dict[Key, Periods] = {}
        self._round: RoundOffer | None = None
        self.offer = offer
        self.unsaved: Sending | None = None

    def offer_round(self, at: int) -> Readiness:
        """What it could give to a round at this time as its next batch, after those before."""
        self._round = RoundOffer(self.offer, self._released(), at)
        return self._round.readiness

    def masked(self, batch: Batch, masks: Masks, attempt: bytes) -> Integers | None:
        """Release its values for a batch, under masks. None if it is in none of the sets.

        The result has watts modulo 2⁶⁴, for each entry of the batch's tables in turn. Nothing is
        recorded unless it holds a key of every farm that it would be summed with.
        """
        farm, farms = self.offer.farm, self._cluster.farms
        tables = [table.entries for table in batch.tables]
        sets = np.concatenate([entries.sets(farms) for entries in tables])
        if (sets.sum(axis=1) != np.concatenate([entries.sizes() for entries in tables])).any():
            raise PeerError("it was asked to sum with a farm that is not in its cluster file")
        fleets = self._check(batch)
        if not (is_own := sets[:, farms.index(farm)]).any():
            return None
        purpose = batch.purpose(attempt + masks.ring)
        masks.check(farms, sets, purpose)

        released, own = self._released(), self._own_tables(batch, fleets)
        stand_ins = StandIns(released.secret, released.sizes, fleets, lambda: self._error(fleets))
        noise = np.concatenate([stand_ins.watts(table.quantity, table.entries) for table in own])
        self._record(replace(self._sending(batch, own), sizes=tuple(stand_ins.new_sizes)))
        watts = np.zeros(len(sets), np.int64)
        watts[is_own] = np.concatenate([table.entries.watts for table in own]) + noise
        return masks.apply(watts, farms, sets, purpose)

    def open_to(self, farms: tuple[str, ...]) -> Periods:
        """The periods that it could give in full to the paper's filter among these farms."""
        offer, step = self.offer, self._cluster.step_seconds
        forecast, error = offer.forecast.availability, offer.error.availability
        times = ((forecast.held & error.held) - error.closed).times(step)
        fleets = self._fleets(error.unfinished)
        is_open = np.ones(len(times), bool)
        for quantity in Quantity:
            fleet = fleets.ratings(quantity, times) > 0
            is_open &= (fleet == np.isin(fleets.farms, farms)).all(axis=1)
            is_open &= can_give(offer[quantity].availability, times, fleet, fleets.farms)
        return Periods.of(times[is_open], step)

    def unmasked(self, periods: Periods, farms: tuple[str, ...]) -> Floats:
        """Release (n, 2) its actual and forecast in MW, with no mask.

        They are for the paper's filter, from whose messages neighbours can work the readings out.
        """
        if not self._privacy.permissions.paper:
            raise WindmeshError(PAPER_NOT_ALLOWED)
        step = self._cluster.step_seconds
        asked = Entries.of(step, periods.times(step), farms, revision=self._revision + 1)
        batch = Batch(
            Book(asked, asked).tables(), unfinished=self.offer.error.availability.unfinished
        )
        sending = self._sending(batch, self._own_tables(batch, self._check(batch)))
        self._record(replace(sending, terms=replace(sending.terms, unmasked=True)))
        forecast, error = Book.among(sending.tables, step)
        return to_megawatts(np.column_stack([forecast.watts + error.watts, forecast.watts]))

    def _released(self) -> Released:
        return self._privacy.record.read(self._cluster.step_seconds)

    def _fleets(self, unfinished: Entries | None, former: tuple[Service, ...] = ()) -> Fleets:
        """Each period's fleet, by what the root says and what this farm remembers.

        The root may end a former service otherwise than this farm, but not leave one out.
        """
        told = {replace(service, end=0) for service in former}
        own = (s for s in self.offer.released.standing.former if replace(s, end=0) not in told)
        return Fleets(self._cluster, self.offer.ledger, (*former, *own), unfinished)

    def _check(self, batch: Batch) -> Fleets:
        """Raise unless the batch passes every rule, as far as this farm can tell."""
        offer, fleets = self.offer, self._fleets(batch.unfinished, batch.former)
        if self._released().revision != self._revision:
            raise OutdatedError("it has released to another sum since the survey")
        for table in batch.tables:
            self._check_turn(table)
            offers = {offer.farm: offer[table.quantity].availability}
            readiness = {offer.farm: self._round.readiness} if self._round else {}
            proposal = Proposal(table, fleets, offer.timing, offers, batch.news, readiness)
            for rule, rows in breaches(proposal):
                periods = table.entries[rows].periods.describe()
                raise PeerError(f"it refused {periods} by privacy rule {rule.number}: {rule.text}")
        return fleets

    def _check_turn(self, table: Table) -> None:
        """Raise unless the table fits this attempt: its step, revision and round, and new periods.

        The offer knows nothing of earlier batches, so no period may be asked for twice.
        """
        entries, given = table.entries, self._given.get(table.key, Periods())
        if table.key.step_seconds != self._cluster.step_seconds:
            raise PeerError("it was asked for periods of another step")
        if entries.periods & given:
            raise PeerError("it was asked for a period twice in one sum")
        if (entries.revisions <= self._revision).any():
            raise PeerError("it was asked for a sum whose revision it has used before")
        if table.round and not (self._round and self._round.at == table.round):
            raise PeerError("it was asked for a round that it has not offered")
        self._given[table.key] = given | entries.periods

    def _own_tables(self, batch: Batch, fleets: Fleets) -> tuple[Table, ...]:
        """The batch's periods that have this farm in their set, with its values and its rating."""
        farm, tables = self.offer.farm, []
        for table in batch.tables:
            is_own = table.entries.includes(farm)
            if not len(asked := table.entries if is_own.all() else table.entries[is_own]):
                continue
            source = self._round if table.round and self._round else self.offer[table.quantity]
            own = source.values[source.values.find(asked.times)[1]]
            rating = self._cluster.capacity_at(farm, asked.times)
            rating[rating == 0] = fleets.largest_rating(farm)
            entries = replace(asked, watts=own.watts, capacity_mw=rating, issued=own.issued)
            tables.append(replace(table, entries=entries))
        self._round = None  # the next round must know of this one
        return tuple(tables)

    def _sending(self, batch: Batch, own: tuple[Table, ...]) -> Sending:
        """What to write in the record before these values leave."""
        offer, cluster = self.offer, self._cluster
        terms = Terms(
            cluster.fingerprint,
            cluster.settle_seconds,
            cluster.outlook_seconds,
            cluster.deadline_seconds,
            cluster.updates_seconds,
            offer.timing.without,
            self._privacy.permissions.corrections,
        )
        sending = Sending(int(offer.timing.clock), own, terms)
        if batch.news:
            return replace(sending, news=batch.news[batch.news.find(own[0].entries.times)[1]])
        sending = replace(sending, pinned=self._pinned(*sending.first_values) or None)
        new = sending.first_values.forecast.periods - offer.released.values.forecast.periods
        return replace(sending, ahead=new - offer.measured)

    def _pinned(self, forecast: Entries, error: Entries) -> Entries:
        """Its other forecasts for the hours of these values, unless they are on record."""
        sent = Entries.joined([forecast, error[~forecast.find(error.times)[0]]])
        sent = sent[sent.times.argsort()] if len(forecast) and len(sent) > len(forecast) else sent
        hours = hours_of(self._cluster, sent.times)
        end = int(hours[-1]) + hour_seconds(self._cluster)
        values = self.offer.forecast.values.between(int(hours[0]), end)
        if not len(values := values[~forecast.find(values.times)[0]]):
            return values
        values = values[np.isin(hours_of(self._cluster, values.times), hours)]
        values = values[self._released().values.forecast.values_at(values.times) != values.watts]
        mates = sent[hours.searchsorted(hours_of(self._cluster, values.times))]
        return replace(mates, times=values.times, watts=values.watts, issued=values.issued)

    def _record(self, sending: Sending) -> None:
        self.unsaved = sending
        self._privacy.record.save_values(sending)
        self.unsaved, self._revision = None, max(t.entries.revision for t in sending.tables)

    def _error(self, fleets: Fleets) -> float:
        """The root mean square of its latest month of errors, per unit."""
        errors = self.offer.released.values.error.merged(self.offer.error.values)
        errors = errors[-max(MONTH // errors.step_seconds, 1) :]
        rating = fleets.largest_rating(self.offer.farm, errors.periods.start, errors.periods.end)
        return float(np.sqrt(np.mean(to_megawatts(errors.watts) ** 2))) / rating
