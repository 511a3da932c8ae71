"""Pairwise masks that hide each farm's readings and cancel in the total.

Readings become 64-bit integers of watts, and all arithmetic wraps around. Each pair of partners
agrees a secret (X25519, HKDF) and expands it (ChaCha20). The farm whose name sorts first adds the
stream and the other subtracts it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.errors import PeerError

WATTS_PER_MW = 1e6
ALL_PAIRS_UP_TO = 100


def to_watts(power_mw: Floats) -> Integers:
    return np.rint(power_mw * WATTS_PER_MW).astype(np.int64)


def to_megawatts(watts: Integers) -> Floats:
    return watts / WATTS_PER_MW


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


class Masks:
    """One farm's masks for one attempt. It agrees a secret with each partner once, for all sets.

    public_keys: of every farm that takes part, this one included.
    """

    def __init__(
        self, farm: str, secret: X25519PrivateKey, public_keys: Mapping[str, bytes]
    ) -> None:
        self._farm = farm
        self._secret = secret
        self._public_keys = public_keys
        self._shared: dict[str, bytes] = {}

    def apply(self, watts: Integers, farms: Sequence[str], sets: Flags, purpose: bytes) -> Integers:
        """(n,) `watts`, each under a mask for each partner in its row of (n, farms) `sets`.

        `purpose` must differ whenever the periods or the sets do.
        """
        masked, zeros = watts.copy(), bytes(watts.nbytes)
        chosen = partners(farms.index(self._farm), sets)
        for place in np.flatnonzero(chosen.any(axis=0)).tolist():
            partner = farms[place]
            key = HKDF(SHA256(), length=32, salt=None, info=purpose).derive(self._agree(partner))
            # A fixed nonce is safe: the key serves one purpose, from secrets of one attempt.
            stream = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor().update(zeros)
            noise = np.frombuffer(stream, "<i8") * chosen[:, place]
            masked += noise if self._farm < partner else -noise
        return masked

    def _agree(self, partner: str) -> bytes:
        if partner not in self._shared:
            try:
                public_key = X25519PublicKey.from_public_bytes(self._public_keys[partner])
                self._shared[partner] = self._secret.exchange(public_key)
            except ValueError:
                raise PeerError(
                    f"the masking key of {partner} is not a usable X25519 key"
                ) from None
        return self._shared[partner]
