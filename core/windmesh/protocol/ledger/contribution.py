"""The only place where a farm's readings are let out, and the checks that it makes first.

The farm checks each rule against its own files and its own clock, whoever asks.
"""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from windmesh.base.arrays import Flags, Floats
from windmesh.base.errors import PeerError, WindmeshError
from windmesh.data.periods import Periods
from windmesh.protocol.context import Context
from windmesh.protocol.ledger.entries import Book, Entries
from windmesh.protocol.ledger.offer import Offer, Stock
from windmesh.protocol.ledger.record import PrivacyRecord
from windmesh.protocol.ledger.rules import Rules
from windmesh.protocol.masks import Masks, to_megawatts
from windmesh.protocol.messages import Attempt
from windmesh.protocol.ports import Signer
from windmesh.protocol.waves import Contribute, Keys, MaskedSum, SignedKey

PAPER_NOT_ALLOWED = (
    "it does not allow the paper's method, which shows its readings to its neighbours. "
    "Its owner can set allow_paper = true in member.toml"
)


@dataclass(frozen=True)
class FarmPrivacy:
    """What guards a farm's readings: its record of sums, its identity and its owner's consent."""

    record: PrivacyRecord
    signer: Signer
    allow_paper: bool = False
    automatic_corrections: bool = False


class Contribution:
    """A farm's offer during one attempt. It is released in batches, in order of time."""

    def __init__(
        self, context: Context, privacy: FarmPrivacy, attempt: Attempt, rules: Rules, offer: Offer
    ) -> None:
        self._context = context
        self._privacy = privacy
        self._attempt = attempt
        self._rules = rules
        self._farms: tuple[str, ...] = ()
        self._purpose = b""
        self._secret: X25519PrivateKey | None = None
        self._masks: Masks | None = None
        self._given = Periods()
        self.offer = offer

    def offer_key(self, farms: tuple[str, ...]) -> Keys:
        """For a sum in which each period's set is drawn from `farms`."""
        if not set(farms) <= set(self._context.cluster.farms):
            raise PeerError("it was asked to sum with a farm that is not in its cluster file")
        attempt, signer = self._attempt, self._privacy.signer
        purpose = ["windmesh sum 2", attempt.fit_id, attempt.round, attempt.nonce, farms]
        self._farms, self._purpose = farms, hashlib.sha256(json.dumps(purpose).encode()).digest()
        self._secret, self._masks = X25519PrivateKey.generate(), None
        public_key = self._secret.public_key().public_bytes_raw()
        signature = signer.sign(self._purpose + public_key)
        return Keys((SignedKey(self._context.name, public_key, signer.certificate, signature),))

    def masked(self, request: Contribute) -> MaskedSum:
        """Nothing is recorded unless every farm of the sum has sent a key for this very attempt."""
        batch, farms = request.batch, self._farms
        masks = self._masks = self._masks or self._accept(request.keys)
        sets = np.concatenate([entries.sets(farms) for entries in batch])
        if (sets.sum(axis=1) != np.concatenate([entries.sizes() for entries in batch])).any():
            raise PeerError("a period's set has a farm that sent no masking key")
        watts = np.zeros(len(sets), np.int64)
        watts[sets[:, farms.index(self._context.name)]] = np.concatenate(
            [entries.watts for entries in self._release(batch)]
        )
        purpose = hashlib.sha256(self._purpose + np.packbits(sets).tobytes())
        for entries in batch:
            purpose.update(len(entries).to_bytes(8) + entries.times.astype("<i8").tobytes())
        return MaskedSum(1, masks.apply(watts, farms, sets, purpose.digest()))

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
        step, revision = self._context.cluster.step_seconds, self.offer.released.values.revision
        asked = Entries.of(step, periods.times(step), farms, revision=revision + 1)
        forecast, error = self._release(Book(asked, asked))
        return to_megawatts(np.column_stack([forecast.watts + error.watts, forecast.watts]))

    def _accept(self, keys: tuple[SignedKey, ...]) -> Masks:
        secret, self._secret = self._secret, None  # a secret serves one set of keys
        if not secret:
            raise PeerError("it was asked to contribute without a fresh masking key")
        if sorted(key.farm for key in keys) != sorted(self._farms):
            raise PeerError("the masking keys it was sent are not those of the sum's farms")
        for key in keys:
            signed = self._purpose + key.public_key
            try:
                self._privacy.signer.verify(
                    key.farm, key.certificate, key.signature, signed, self._context.clock
                )
            except PeerError as error:
                raise PeerError(f"it refused the masking key of {key.farm}: {error}") from None
        return Masks(self._context.name, secret, {key.farm: key.public_key for key in keys})

    def _release(self, batch: Book) -> Book:
        """Its values for its periods of the batch, once it is on disk which sets they went to."""
        rules, offer, before = self._rules, self.offer, self.offer.released.values
        if batch.step_seconds != rules.cluster.step_seconds:
            raise PeerError("it was asked for periods of another step")
        # The offer knows nothing of earlier batches, so it must not be asked for one period twice.
        if batch.periods & self._given:
            raise PeerError("it was asked for a period twice in one sum")
        forecast, error = (entries[entries.includes(self._context.name)] for entries in batch)
        if any((e.revisions <= before.revision).any() for e in (forecast, error)):
            raise PeerError("it was asked for a sum whose revision it has used before")
        soon = rules.has_settled(forecast.times) | rules.is_pressing(forecast.times)
        values = Book(
            self._values(forecast, offer.forecast, soon),
            self._values(error, offer.error, rules.has_settled(error.times)),
        )
        if values:
            ahead = forecast.periods - error.periods - before.error.periods
            self._privacy.record.save_values(values, ahead)
        self._given |= batch.periods
        return values

    def _values(self, asked: Entries, stock: Stock, ripe: Flags) -> Entries:
        is_repeat, earlier = stock.repeatable.find(asked.times)
        is_fresh, rows = stock.fresh.find(asked.times)
        if not (is_repeat | is_fresh).all():
            lacking = asked[~is_repeat & ~is_fresh].periods
            raise PeerError(f"it was asked for {lacking.describe()} that it has not offered")
        watts, capacity = np.zeros(len(asked), np.int64), np.zeros(len(asked))
        if len(earlier):
            repeats, first = asked[is_repeat], stock.repeatable[earlier]
            if clash := repeats[~repeats.same_sets(first)].periods:
                raise WindmeshError(
                    f"it refused {clash.describe()}, which it has summed with another set of farms"
                )
            watts[is_repeat], capacity[is_repeat] = first.watts, first.capacity_mw
        if len(rows):
            times, sets = asked.times[is_fresh], asked.sets(self._rules.cluster.farms)[is_fresh]
            if not (permitted := self._rules.permit(times, sets, ripe[is_fresh])).all():
                early = Periods.of(times[~permitted], asked.step_seconds)
                raise PeerError(f"its cluster file does not permit that set for {early.describe()}")
            watts[is_fresh], capacity[is_fresh] = (
                stock.fresh.watts[rows],
                stock.fresh.capacity_mw[rows],
            )
        return replace(asked, watts=watts, capacity_mw=capacity)
