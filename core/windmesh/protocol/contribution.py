"""The only place where a farm's readings are let out, and the rules it applies first.

The farm checks each rule against its own files, whoever asks: the set is from its own cluster
file and has at least three farms, and a period is only ever summed over one set.
"""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError, WindmeshError
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.protocol import masks
from windmesh.protocol.context import Context
from windmesh.protocol.messages import Attempt
from windmesh.protocol.ports import PrivacyRecord, Release, Signer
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


class Contribution:
    """A farm's readings during one attempt at a sum over `farms`."""

    def __init__(
        self,
        context: Context,
        privacy: FarmPrivacy,
        attempt: Attempt,
        farms: tuple[str, ...],
        readings: Series,
    ) -> None:
        self._context = context
        self._privacy = privacy
        self._farms = farms
        self._readings = readings
        self._secret: X25519PrivateKey | None = None
        purpose = ["windmesh sum 1", attempt.fit_id, attempt.round, attempt.nonce, farms]
        self._purpose = hashlib.sha256(json.dumps(purpose).encode()).digest()
        self.periods = Periods.of(readings.times, readings.step_seconds)

    def other_sets(self) -> tuple[Release, ...]:
        return tuple(old for old in self._privacy.record.releases() if old.farms != self._farms)

    def offer_key(self) -> Keys:
        name, signer = self._context.name, self._privacy.signer
        self._secret = X25519PrivateKey.generate()
        public_key = self._secret.public_key().public_bytes_raw()
        signature = signer.sign(self._purpose + public_key)
        return Keys((SignedKey(name, public_key, signer.certificate, signature),))

    def masked(self, request: Contribute) -> MaskedSum:
        """Nothing is recorded unless every farm of the set has sent a key for this very sum."""
        name = self._context.name
        secret, self._secret = self._secret, None  # a secret masks once
        if not secret:
            raise PeerError("it was asked to contribute without a fresh masking key")
        if sorted(key.farm for key in request.keys) != sorted(self._farms):
            raise PeerError("the masking keys it was sent are not those of the fit's farms")
        for key in request.keys:
            try:
                self._privacy.signer.verify(
                    key.farm,
                    key.certificate,
                    key.signature,
                    self._purpose + key.public_key,
                    self._context.now,
                )
            except PeerError as error:
                raise PeerError(f"it refused the masking key of {key.farm}: {error}") from None
        public_keys = {key.farm: key.public_key for key in request.keys}
        partners = {other: public_keys[other] for other in masks.partners(name, self._farms)}
        watts = masks.to_watts(self._release(request.periods))
        purpose = hashlib.sha256(
            self._purpose + request.periods.edges.astype("<i8").tobytes()
        ).digest()
        return MaskedSum(1, masks.mask(watts, name, secret, partners, purpose))

    def unmasked(self, periods: Periods) -> Floats:
        """For the paper's filter, from whose messages neighbours can work the readings out."""
        if not self._privacy.allow_paper:
            raise WindmeshError(PAPER_NOT_ALLOWED)
        return self._release(periods)

    def _release(self, periods: Periods) -> Floats:
        """The readings for `periods`, once it is on disk that they went to this set."""
        if not periods or periods - self.periods:
            raise PeerError("it was asked for periods that it does not have")
        released = Periods()
        for old in self._privacy.record.releases():
            if old.farms == self._farms:
                released = old.periods
            elif clash := old.periods & periods:
                raise WindmeshError(
                    f"it refused {clash.describe()}, which it has summed with another set of farms"
                )
        if periods - released:
            self._privacy.record.save(Release(self._farms, released | periods))
        times = periods.times(self._readings.step_seconds)
        return self._readings.power[np.searchsorted(self._readings.times, times)]
