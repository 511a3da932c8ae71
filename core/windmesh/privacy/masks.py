"""Pairwise masks that hide each farm's readings and cancel in the total.

Two farms share a stream of random numbers, which one adds to its values and the other subtracts.
Each farm does so with each of its partners. Its own values then look random, as does the sum of any
part of the set, and in the sum of the whole set every stream cancels.

Readings become 64-bit integers of watts, and all arithmetic wraps around. Each pair of partners
agrees a secret (X25519, HKDF), and for each batch expands it with a nonce of that batch (ChaCha20).
The farm whose name sorts first adds the stream and the other subtracts it.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Protocol

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from windmesh.base.arrays import Flags, Integers
from windmesh.base.durations import DAY
from windmesh.base.errors import PeerError
from windmesh.cluster.clocks import TOLERANCE_SECONDS

ALL_PAIRS_UP_TO = 100
_STREAM_BYTES = 2**18  # of partners' streams at a time: many short ones, or a single long one


class Signer(Protocol):
    """A farm's long-term identity, which vouches for its masking keys until `expires_at`."""

    @property
    def certificate(self) -> bytes: ...

    @property
    def expires_at(self) -> float: ...

    def sign(self, data: bytes) -> bytes: ...

    def verify(
        self, farm: str, certificate: bytes, signature: bytes, data: bytes, now: float
    ) -> None:
        """Raise PeerError unless `farm` signed `data`."""


@dataclass(frozen=True)
class SignedKey:
    """A farm's public masking key with its signature. It is used up to the time `until`."""

    farm: str
    public_key: bytes
    certificate: bytes
    signature: bytes
    until: int


def partners(place: int, sets: Flags) -> Flags:
    """(n, farms) whom the farm at `place` masks with, in each of (n, farms) sets.

    In a set of up to 100, that is all the others. In a larger one, it is the ⌈log₂ M⌉ on either
    side of it on a ring of that set. The ring stays connected when fewer than 2⌈log₂ M⌉ farms are
    taken out, so that many colluders learn only the sum of the rest.
    """
    chosen = sets & sets[:, [place]]
    chosen[:, place] = False
    if sets.shape[1] <= ALL_PAIRS_UP_TO or not len(sets):
        return chosen
    starts = np.r_[True, (sets[1:] != sets[:-1]).any(axis=1)]
    ranks = sets[starts].cumsum(axis=1)
    sizes, apart = ranks[:, -1:].clip(1), abs(ranks - ranks[:, [place]])
    near = np.minimum(apart, sizes - apart) <= np.ceil(np.log2(sizes))
    chosen &= (near | (sizes <= ALL_PAIRS_UP_TO))[starts.cumsum() - 1]
    return chosen


def ring_digest(public_keys: Mapping[str, bytes]) -> bytes:
    """A digest of the farms' public keys, by which farms see that they hold the same ones."""
    named = (farm.encode() + b"\0" + public_keys[farm] for farm in sorted(public_keys))
    return hashlib.sha256(b"".join(named)).digest()[:16]


class Masks:
    """One farm's key and pairwise secrets, in memory only. They serve until the next midnight UTC.

    All farms renew theirs at one time, so that keys have to be passed round once a day.

    ring: the digest of the keys that it holds.
    """

    def __init__(self, farm: str, signer: Signer, clock: float) -> None:
        self._farm, self._signer = farm, signer
        self._secret = X25519PrivateKey.generate()
        self._keys: dict[str, SignedKey] = {}
        self._shared: dict[bytes, bytes] = {}  # by the partner's public key
        self._used: set[bytes] = set()
        self.ring = b""
        public_key = self._secret.public_key().public_bytes_raw()
        until = (int(clock) // DAY + 1) * DAY
        signature = signer.sign(_signed(public_key, until))
        self.key = SignedKey(farm, public_key, signer.certificate, signature, until)

    def accept(self, keys: Sequence[SignedKey], clock: float) -> None:
        """Hold these keys in place of any others. Only the new ones cost anything."""
        by_farm = {key.farm: key for key in keys}
        if len(by_farm) != len(keys) or by_farm.get(self._farm) != self.key:
            raise PeerError("the masking keys it was sent lack its own, or have two for one farm")
        for key in (key for key in keys if self._keys.get(key.farm) != key):
            try:
                if not -TOLERANCE_SECONDS <= key.until - clock <= DAY + TOLERANCE_SECONDS:
                    raise PeerError("It is not for today.")
                signed = _signed(key.public_key, key.until)
                self._signer.verify(key.farm, key.certificate, key.signature, signed, clock)
            except PeerError as error:
                raise PeerError(f"it refused the masking key of {key.farm}: {error}") from None
        self._keys = by_farm
        self.ring = ring_digest({key.farm: key.public_key for key in keys})

    def check(self, farms: Sequence[str], sets: Flags, purpose: bytes) -> None:
        """Raise what `apply` would, before anything is recorded."""
        if not self._keys.keys() >= set(compress(farms, sets.max(axis=0).tolist())):
            raise PeerError("a period's set has a farm that sent no masking key")
        if _nonce(purpose) in self._used:
            raise PeerError("it was asked to use a mask twice")
        for place in np.flatnonzero(partners(farms.index(self._farm), sets).any(axis=0)).tolist():
            self._agreed(farms[place])

    def apply(self, watts: Integers, farms: Sequence[str], sets: Flags, purpose: bytes) -> Integers:
        """(n,) `watts`, each under a mask for each partner in its row of (n, farms) `sets`.

        `purpose` picks the streams, and no purpose serves twice.
        """
        if (nonce := _nonce(purpose)) in self._used:
            raise PeerError("it was asked to use a mask twice")
        self._used.add(nonce)
        own, masked, zeros = farms.index(self._farm), watts.copy(), bytes(watts.nbytes)
        chosen = partners(own, sets).T
        places, size = np.flatnonzero(chosen.any(axis=1)), max(_STREAM_BYTES // len(zeros), 1)
        for some in (places[first : first + size] for first in range(0, len(places), size)):
            ciphers = (algorithms.ChaCha20(self._agreed(farms[p]), nonce) for p in some.tolist())
            streams = b"".join(Cipher(c, None).encryptor().update(zeros) for c in ciphers)
            noise = np.frombuffer(streams, "<i8").reshape(len(some), -1)
            if not (masks := chosen[some]).all():
                noise = noise * masks
            masked += noise[some > own].sum(axis=0) - noise[some < own].sum(axis=0)
        return masked

    def _agreed(self, partner: str) -> bytes:
        """The secret that it shares with this partner."""
        if (theirs := self._keys[partner].public_key) not in self._shared:
            try:
                secret = self._secret.exchange(X25519PublicKey.from_public_bytes(theirs))
            except ValueError:
                raise PeerError(
                    f"the masking key of {partner} is not a usable X25519 key"
                ) from None
            pair = b"windmesh masks 3" + b"".join(sorted([self.key.public_key, theirs]))
            self._shared[theirs] = HKDF(SHA256(), length=32, salt=None, info=pair).derive(secret)
        return self._shared[theirs]


def _signed(public_key: bytes, until: int) -> bytes:
    return b"windmesh masking key 3" + public_key + until.to_bytes(8, signed=True)


def _nonce(purpose: bytes) -> bytes:
    """ChaCha20's block counter, from zero, and then its 96-bit nonce."""
    return bytes(4) + hashlib.sha256(purpose).digest()[:12]
