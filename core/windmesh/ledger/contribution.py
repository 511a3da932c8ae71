"""The only place where a farm's readings are let out, and the checks that it makes first.

The farm checks each rule against its own files, record and clock, whoever asks.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import PeerError, WindmeshError
from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries, Key, Quantity, Table
from windmesh.ledger.masks import Masks, Signer, to_megawatts
from windmesh.ledger.offer import Offer, Stock
from windmesh.ledger.record import PrivacyRecord, Sending, Terms
from windmesh.ledger.rounds import Readiness, RoundOffer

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
    allow_paper: bool = False
    automatic_corrections: bool = False


class Contribution:
    """A farm's offer during one attempt. It is released in batches.

    unsaved: what it could not record, and so did not send.
    """

    def __init__(self, privacy: FarmPrivacy, offer: Offer) -> None:
        self._privacy = privacy
        self._revision = offer.released.revision
        self._given: dict[Key, Periods] = {}
        self._round: RoundOffer | None = None
        self.offer = offer
        self.unsaved: Sending | None = None

    def offer_round(self, at: int) -> Readiness:
        """For the next batch. It counts what the batches before have released."""
        offer = self.offer
        released = self._privacy.record.read(offer.rules.cluster.step_seconds)
        self._round = RoundOffer(offer.farm, offer.rules, offer.forecasts, released, at)
        return self._round.readiness

    def masked(
        self, batch: Sequence[Table], news: Entries | None, masks: Masks, attempt: bytes
    ) -> Integers | None:
        """Its value for each entry of the batch in turn; or None if it is in none of the sets.

        Nothing is recorded unless it holds a key of every farm that it would be summed with.
        """
        farm, farms = self.offer.farm, self.offer.rules.cluster.farms
        tables = [table.entries for table in batch]
        sets = np.concatenate([entries.sets(farms) for entries in tables])
        if (sets.sum(axis=1) != np.concatenate([entries.sizes() for entries in tables])).any():
            raise PeerError("it was asked to sum with a farm that is not in its cluster file")
        if not (is_own := sets[:, farms.index(farm)]).any():
            return None
        purpose = _purpose(attempt + masks.ring, batch, news)
        masks.check(farms, sets, purpose)
        watts = np.zeros(len(sets), np.int64)
        watts[is_own] = np.concatenate([t.entries.watts for t in self._release(batch, news)])
        return masks.apply(watts, farms, sets, purpose)

    def open_to(self, farms: tuple[str, ...]) -> Periods:
        """The periods that it has, or had, and could give in full to this one set."""

        def periods(stock: Stock) -> Periods:
            again = stock.repeatable
            same = again.same_sets(Entries.of(again.step_seconds, again.times, farms))
            return stock.fresh.periods | again[same].periods

        return periods(self.offer.forecast) & periods(self.offer.error)

    def unmasked(self, periods: Periods, farms: tuple[str, ...]) -> Floats:
        """For the paper's filter, from whose messages neighbours can work the readings out."""
        if not self._privacy.allow_paper:
            raise WindmeshError(PAPER_NOT_ALLOWED)
        step = self.offer.rules.cluster.step_seconds
        asked = Entries.of(step, periods.times(step), farms, revision=self._revision + 1)
        tables = self._release(Book(asked, asked).tables(), None, unmasked=True)
        forecast, error = Book.among(tables, step)
        return to_megawatts(np.column_stack([forecast.watts + error.watts, forecast.watts]))

    def _release(
        self, batch: Sequence[Table], news: Entries | None, unmasked: bool = False
    ) -> tuple[Table, ...]:
        """Its values for its periods of the batch, once it is on disk which sets they went to."""
        offer, record = self.offer, self._privacy.record
        cluster = offer.rules.cluster
        if record.read(cluster.step_seconds).revision != self._revision:
            raise OutdatedError("it has released to another sum since the survey")
        if bool(news) != any(table.round for table in batch) or (news and len(batch) > 1):
            raise PeerError("a round must come alone, and with the farms that have news")
        tables = []
        for table in batch:
            if table.key.step_seconds != cluster.step_seconds:
                raise PeerError("it was asked for periods of another step")
            # The offer knows nothing of earlier batches, so no period may be asked for twice.
            given = self._given.get(table.key, Periods())
            if table.entries.periods & given:
                raise PeerError("it was asked for a period twice in one sum")
            self._given[table.key] = given | table.entries.periods
            is_own = table.entries.includes(offer.farm)
            if not len(asked := table.entries if is_own.all() else table.entries[is_own]):
                continue
            if (asked.revisions <= self._revision).any():
                raise PeerError("it was asked for a sum whose revision it has used before")
            if news:
                if len(news) != len(is_own):
                    raise PeerError("a round must say who has news for each of its periods")
                news = news[is_own]
                values = self._later_forecasts(asked, news, table.round)
            else:
                values = self._first_values(asked, table.quantity)
            tables.append(replace(table, entries=values))

        terms = Terms(
            cluster.fingerprint,
            cluster.settle_seconds,
            cluster.outlook_seconds,
            cluster.deadline_seconds,
            cluster.updates_seconds,
            offer.rules.without,
            self._privacy.automatic_corrections,
            unmasked,
        )
        forecast = Book.among(tables, cluster.step_seconds).forecast
        ahead = (forecast.periods & offer.forecast.availability.fresh) - offer.measured
        self.unsaved = Sending(int(offer.rules.clock), tuple(tables), terms, ahead, news)
        record.save_values(self.unsaved)
        self.unsaved, self._revision = None, max(table.entries.revision for table in tables)
        return tuple(tables)

    def _later_forecasts(self, asked: Entries, news: Entries, at: int) -> Entries:
        offered, self._round = self._round, None  # the next round must know of this one
        if not offered or offered.at != at:
            raise PeerError("it was asked for a round that it has not offered")
        return offered.values(asked, news)

    def _first_values(self, asked: Entries, quantity: Quantity) -> Entries:
        offer, rules = self.offer, self.offer.rules
        if quantity is Quantity.FORECAST:
            stock, due = offer.forecast, rules.settled | rules.urgent
        else:
            stock, due = (
                offer.error,
                rules.settled | (rules.overdue & offer.error.availability.prompt),
            )
        is_repeat, earlier = stock.repeatable.find(asked.times)
        is_fresh, rows = stock.fresh.find(asked.times)
        if not (is_repeat | is_fresh).all():
            lacking = asked[~is_repeat & ~is_fresh].periods
            raise PeerError(f"it was asked for {lacking.describe()} that it has not offered")
        if len(earlier):
            repeats = asked[is_repeat]
            if clash := repeats[~repeats.same_sets(stock.repeatable[earlier])].periods:
                raise WindmeshError(
                    f"it refused {clash.describe()}, which it has summed with another set of farms"
                )
        if len(rows):
            times, sets = asked.times[is_fresh], asked.sets(rules.cluster.farms)[is_fresh]
            if not (permitted := rules.permit(times, sets, due.holds(times))).all():
                is_inherited = times < offer.released.standing.inherited_until
                permitted |= is_inherited & rules.permitted_before(times, sets)
            if not permitted.all():
                early = Periods.of(times[~permitted], asked.step_seconds)
                raise PeerError(f"its cluster file does not permit that set for {early.describe()}")
        own = stock.repeatable[earlier].merged(stock.fresh[rows])
        return replace(asked, watts=own.watts, capacity_mw=own.capacity_mw, issued=own.issued)


def _purpose(attempt: bytes, batch: Sequence[Table], news: Entries | None) -> bytes:
    """Masks cancel only between farms that were asked for the very same thing."""
    digest = hashlib.sha256(attempt)
    for table in (*batch, *([Table(Quantity.FORECAST, news)] if news else [])):
        entries = table.entries
        digest.update(
            repr((table.quantity.value, table.round, len(entries), entries.farms)).encode()
        )
        digest.update(entries.revision.to_bytes(8) + entries.times.astype("<i8").tobytes())
        digest.update(entries.members.tobytes())
    return digest.digest()
