"""A member's key and certificate. Who someone is comes from a certificate and nowhere else.

The common name is the member's name and the organisational unit is its role.

Revoking a member's certificates moves it on to its next *generation*. Each generation has its own
DNS name, and a certificate holds the names up to the generation in which it was issued. So TLS
itself refuses a revoked server, although gRPC never shows a client the server's certificate.
"""

import hashlib
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, PeerError
from windmesh.cluster.fleet import Role
from windmesh.data.series import iso_time

WARNING_DAYS = 30

# The same key signs TLS handshakes. The prefix keeps one kind of signature from passing as another.
_CONTEXT = b"windmesh signed data v1\0"
_ECDSA = ec.ECDSA(hashes.SHA256())
_MAX_CERTIFICATE_BYTES = 4096
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion)


def tls_name(name: str, generation: int = 0) -> str:
    """The DNS name in a member's certificate, which clients verify in place of its host's name.

    A digest, because a farm's name need not be a valid DNS label.
    """
    first = f"m{hashlib.sha256(name.encode()).hexdigest()[:40]}.windmesh.invalid"
    return f"g{generation}.{first}" if generation else first


@dataclass(frozen=True)
class Peer:
    """The member that a certificate names."""

    name: str
    role: Role


def peer_of(certificate_pem: bytes) -> Peer:
    """Who a certificate names. It proves nothing unless TLS has verified the certificate."""
    try:
        return _subject(x509.load_pem_x509_certificate(certificate_pem))
    except _UNREADABLE as error:
        raise PeerError("The certificate does not name a windmesh member.") from error


class Identity:
    """Signs as one member, and checks other members' signatures against the same authority.

    revoked: how often each member's certificates have been revoked, if ever.
    """

    def __init__(
        self,
        key_pem: bytes,
        certificate_pem: bytes,
        authority_pem: bytes,
        revoked: Mapping[str, int] | None = None,
    ) -> None:
        self.revoked = revoked or {}
        self.key_pem = key_pem
        self.certificate_pem = certificate_pem
        self.authority_pem = authority_pem
        self._key = parse_key(key_pem)
        authority = parse_certificate(authority_pem, "The authority's certificate")
        certificate = parse_certificate(certificate_pem)
        self.certificate = certificate.public_bytes(serialization.Encoding.DER)
        self._authority = authority
        try:
            holder = _holder(self.certificate, authority)
        except PeerError as error:
            raise InputError(str(error)) from error
        if holder.key != self._key.public_key():
            raise InputError("The certificate was issued for another key.")
        self.name = holder.peer.name
        self.role = holder.peer.role
        self.valid_from = holder.valid_from
        self.expires_at = holder.expires_at

    def server_name(self, peer: str) -> str:
        """The DNS name that a certificate of `peer` holds unless it is revoked."""
        return tls_name(peer, self.revoked.get(peer, 0))

    def is_revoked(self, certificate_pem: bytes) -> bool:
        """For a certificate that TLS has verified."""
        der = parse_certificate(certificate_pem).public_bytes(serialization.Encoding.DER)
        holder = _holder(der, self._authority)
        return self.server_name(holder.peer.name) not in holder.names

    def expiry_of(self, name: str, certificate: bytes) -> float | None:
        """When a certificate in DER ends. None unless our authority issued it to `name`."""
        try:
            holder = _holder(certificate, self._authority)
        except PeerError:
            return None
        return holder.expires_at if holder.peer.name == name else None

    def sign(self, data: bytes) -> bytes:
        return self._key.sign(_CONTEXT + data, _ECDSA)

    def verify(
        self, farm: str, certificate: bytes, signature: bytes, data: bytes, now: float
    ) -> None:
        """Raise PeerError unless `farm` signed the data. The certificate is in DER."""
        if len(certificate) > _MAX_CERTIFICATE_BYTES:
            raise PeerError(f"The certificate given for {farm} is too large.")
        try:
            holder = _holder(certificate, self._authority)
        except PeerError as error:
            raise PeerError(f"A signature in the name of {farm} was refused. {error}") from error
        if holder.peer != Peer(farm, Role.FARM):
            raise PeerError(
                f"The certificate given for farm {farm} is that of {holder.peer.name} "
                f"({holder.peer.role})."
            )
        if self.server_name(farm) not in holder.names:
            raise PeerError(f"The certificate of {farm} is revoked.")
        if not holder.valid_from <= now <= holder.expires_at:
            state = "is not valid yet" if now < holder.valid_from else "has expired"
            raise PeerError(f"The certificate of {farm} {state}, by the clock of {self.name}.")
        try:
            holder.key.verify(signature, _CONTEXT + data, _ECDSA)
        except InvalidSignature:
            raise PeerError(f"The signature is not that of {farm}.") from None


def expiry_of(certificate_pem: bytes) -> float:
    return parse_certificate(certificate_pem).not_valid_after_utc.timestamp()


def expiry_warning(expires_at: float) -> str:
    """What to say of a member whose certificate is near its end, or nothing."""
    days = (expires_at - time.time()) / DAY
    if days >= WARNING_DAYS:
        return ""
    left = f"expires in {round(days)} days" if days >= 1.5 else "expires soon"
    return (
        f"its certificate {left if days > 0 else 'expired'}, at {iso_time(expires_at)}. Renew it "
        "with `windmesh invite` and `windmesh join`, which needs no restart."
    )


def parse_key(pem: bytes) -> ec.EllipticCurvePrivateKey:
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except _UNREADABLE as error:
        raise InputError("The key is damaged, or is not an unencrypted PEM key.") from error
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError("The key is not an ECDSA key.")
    return key


def parse_certificate(pem: bytes, what: str = "The certificate") -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(pem)
    except _UNREADABLE as error:
        raise InputError(f"{what} is damaged, or is not a PEM certificate.") from error


@dataclass(frozen=True)
class _Holder:
    """What a verified certificate says. names: its DNS names, one for each generation."""

    peer: Peer
    key: ec.EllipticCurvePublicKey
    valid_from: float
    expires_at: float
    names: tuple[str, ...]


@lru_cache(maxsize=4096)
def _holder(der: bytes, authority: x509.Certificate) -> _Holder:
    """Cached, because every sum brings the same certificates again."""
    try:
        certificate = x509.load_der_x509_certificate(der)
        certificate.verify_directly_issued_by(authority)
        peer, key = _subject(certificate), certificate.public_key()
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (*_UNREADABLE, InvalidSignature, x509.ExtensionNotFound) as error:
        raise PeerError("The certificate is not from this cluster's authority.") from error
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise PeerError("The certificate is not for an ECDSA key.")
    return _Holder(
        peer,
        key,
        certificate.not_valid_before_utc.timestamp(),
        certificate.not_valid_after_utc.timestamp(),
        tuple(names.get_values_for_type(x509.DNSName)),
    )


def _subject(certificate: x509.Certificate) -> Peer:
    (name,) = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    (role,) = certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATIONAL_UNIT_NAME)
    return Peer(str(name.value), Role(str(role.value)))
