"""The one word that the administrator sends to an owner."""

import base64
import hashlib
import re
import zlib

import msgspec
from cryptography.hazmat.primitives import hashes

from windmesh.base.errors import InputError
from windmesh.cluster.identity import parse_certificate
from windmesh.data.series import iso_time

_PREFIX = "wm1."  # the number is the version of the token and of the messages
_CHECKSUM_BYTES = 4


class Token(msgspec.Struct, frozen=True, array_like=True):
    """An invitation for one member, once, until `expires_at`.

    address: the HOST:PORT at which `invite` listens.
    authority: the fingerprint of the authority's certificate.
    secret: what shows the listener that the caller was invited.
    """

    name: str
    address: str
    authority: bytes
    secret: bytes
    expires_at: int

    def __str__(self) -> str:
        body = msgspec.msgpack.encode(self)
        return _PREFIX + base64.urlsafe_b64encode(body + _checksum(body)).decode().rstrip("=")

    @classmethod
    def parse(cls, text: str) -> "Token":
        """No error quotes the text, which may be most of a secret."""
        word = "".join(text.split())  # e-mail breaks long lines
        if not word.startswith(_PREFIX):
            if re.match(r"wm\d+\.", word):
                raise InputError("This token is from a later version. Upgrade windmesh.")
            raise InputError(
                f"This is not a token. Give the long word that starts with {_PREFIX}, which "
                "`windmesh invite` printed after the member's name."
            )
        try:
            data = base64.urlsafe_b64decode(word.removeprefix(_PREFIX) + "==")
            body = data[:-_CHECKSUM_BYTES]
            # A slip in the address must not make us dial somebody else.
            if data[-_CHECKSUM_BYTES:] == _checksum(body):
                token = msgspec.msgpack.decode(body, type=cls)
                if re.fullmatch(r"[^./\\][^/\\]*", token.name):  # it will name a folder
                    return token
        except (ValueError, msgspec.DecodeError):
            pass
        raise InputError("The token is cut short or mistyped. Copy it again, whole.")


def expired(expires_at: int) -> InputError:
    return InputError(
        f"This token expired at {iso_time(expires_at)}. Ask the administrator for a new one."
    )


def authority_fingerprint(certificate_pem: bytes) -> bytes:
    return parse_certificate(certificate_pem, "The authority's certificate").fingerprint(
        hashes.SHA256()
    )


def secret_digest(secret: bytes) -> str:
    """What is kept in place of a secret. It is random and long, so a plain hash hides it."""
    return hashlib.sha256(secret).hexdigest()


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES)
