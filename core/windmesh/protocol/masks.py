"""Pairwise masks that hide each farm's readings and cancel in the total.

Readings become 64-bit integers of watts, and all arithmetic wraps around. Each pair of partners
agrees a secret (X25519, HKDF) and expands it (ChaCha20). The farm whose name sorts first adds the
stream and the other subtracts it.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import PeerError

WATTS_PER_MW = 1e6
ALL_PAIRS_UP_TO = 100


def to_watts(power_mw: Floats) -> Integers:
    return np.rint(power_mw * WATTS_PER_MW).astype(np.int64)


def to_megawatts(watts: Integers) -> Floats:
    return watts / WATTS_PER_MW


def partners(farm: str, farms: Sequence[str]) -> list[str]:
    """The farms that `farm` masks with: all others, or in a large set its nearest on a ring.

    The ring joins each farm to ⌈log₂ M⌉ on either side. It stays connected when fewer than
    2⌈log₂ M⌉ farms are taken out, so that many colluders learn only the sum of the rest.
    """
    if len(farms) <= ALL_PAIRS_UP_TO:
        return [other for other in farms if other != farm]
    place, reach = farms.index(farm), math.ceil(math.log2(len(farms)))
    return [farms[(place + step) % len(farms)] for step in range(-reach, reach + 1) if step]


def mask(
    watts: Integers,
    farm: str,
    secret: X25519PrivateKey,
    partner_keys: Mapping[str, bytes],
    purpose: bytes,
) -> Integers:
    """`watts` under one mask for each partner. `purpose` ties the masks to one sum."""
    masked = watts.copy()
    zeros = bytes(watts.nbytes)
    for partner, public_key in partner_keys.items():
        try:
            shared = secret.exchange(X25519PublicKey.from_public_bytes(public_key))
        except ValueError:
            raise PeerError(f"the masking key of {partner} is not a usable X25519 key") from None
        key = HKDF(SHA256(), length=32, salt=None, info=purpose).derive(shared)
        # A fixed nonce is safe: the key comes from secrets that serve one sum only.
        stream = Cipher(algorithms.ChaCha20(key, bytes(16)), None).encryptor().update(zeros)
        noise = np.frombuffer(stream, "<i8").reshape(watts.shape)
        if farm < partner:
            masked += noise
        else:
            masked -= noise
    return masked
