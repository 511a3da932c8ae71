"""The cluster's certificate authority, and the keys and signing requests that members make."""

import hashlib
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import Identity, parse_certificate, parse_key, tls_name

CERTIFICATE_DAYS = 730
_AUTHORITY_DAYS = 30 * 365
# A start date protects nothing here, and would lock out a host whose clock is behind.
_VALID_FROM = 1.0
_PEM = serialization.Encoding.PEM
# The same key signs certificates. The prefix keeps one kind of signature from passing as another.
_ROSTER_CONTEXT = b"windmesh roster\0"
# Members whose roster is older expect an earlier generation's name. More would bloat a certificate.
_EARLIER_GENERATIONS = 16


def new_key() -> bytes:
    """An ECDSA P-256 private key in PEM. gRPC's TLS does not take Ed25519."""
    return ec.generate_private_key(ec.SECP256R1()).private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def new_request(name: str, key_pem: bytes) -> bytes:
    """A signing request in PEM: a name and a public key, with proof of holding the private key."""
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject)
    return builder.sign(parse_key(key_pem), hashes.SHA256()).public_bytes(_PEM)


def key_fingerprint(key: PublicKeyTypes) -> str:
    """128 bits of a public key's SHA-256, in groups that two people can compare by telephone."""
    der = key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return hashlib.sha256(der).digest()[:16].hex("-", 2)


@dataclass(frozen=True)
class Request:
    """A member's request for a certificate. Any role or extension that it asks for is ignored."""

    name: str
    key: ec.EllipticCurvePublicKey

    @classmethod
    def parse(cls, pem: bytes) -> "Request":
        try:
            request = x509.load_pem_x509_csr(pem)
            (name,) = request.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
            key, signed = request.public_key(), request.is_signature_valid
        except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion) as error:
            raise InputError(
                "This is not a signing request. `windmesh cert request` makes one."
            ) from error
        if not signed:
            raise InputError("The signing request was altered. Ask for a new one.")
        if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != "secp256r1":
            raise InputError("The request's key is not ECDSA P-256. Use `windmesh cert request`.")
        return cls(str(name.value), key)


def signed_by(authority_pem: bytes, document: bytes, signature: bytes) -> bool:
    """Whether this authority signed the document as a roster."""
    key = parse_certificate(authority_pem, "The authority's certificate").public_key()
    if not isinstance(key, ec.EllipticCurvePublicKey):
        return False
    try:
        key.verify(signature, _ROSTER_CONTEXT + document, ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True


class Authority:
    """Signs one cluster's certificates and rosters. No running member needs its key."""

    def __init__(self, key_pem: bytes, certificate_pem: bytes) -> None:
        self.key_pem = key_pem
        self.certificate_pem = certificate_pem
        self._key = parse_key(key_pem)
        self._certificate = parse_certificate(certificate_pem, "The authority's certificate")
        if self._certificate.public_key() != self._key.public_key():
            raise InputError("The authority's key does not match its certificate.")

    @classmethod
    def create(cls) -> "Authority":
        key_pem = new_key()
        key = parse_key(key_pem)
        # The random part tells two clusters' authorities apart in TLS errors and trust stores.
        name = f"windmesh authority {secrets.token_hex(4)}"
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        expires_at = time.time() + _AUTHORITY_DAYS * DAY
        certificate = (
            _builder(subject, subject, key.public_key(), None, expires_at)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(signs_certificates=True), critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(key_pem, certificate.public_bytes(_PEM))

    def sign_roster(self, document: bytes) -> bytes:
        return self._key.sign(_ROSTER_CONTEXT + document, ec.ECDSA(hashes.SHA256()))

    def issue(
        self,
        name: str,
        role: Role,
        key: ec.EllipticCurvePublicKey,
        *,
        valid_from: float | None = None,
        expires_at: float | None = None,
        generation: int = 0,
    ) -> bytes:
        """A certificate in PEM. Times are in seconds since 1970; the default is two years.

        generation: how often this member's certificates have been revoked.
        """
        if expires_at is None:
            expires_at = time.time() + CERTIFICATE_DAYS * DAY
        expires_at = min(expires_at, self._certificate.not_valid_after_utc.timestamp())
        subject = x509.Name(
            [
                x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role.value),
                x509.NameAttribute(NameOID.COMMON_NAME, name),
            ]
        )
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        generations = 0, *range(max(1, generation - _EARLIER_GENERATIONS), generation + 1)
        names = [x509.DNSName(tls_name(name, each)) for each in generations]
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            _builder(subject, self._certificate.subject, key, valid_from, expires_at)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(issuer_id, critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .sign(self._key, hashes.SHA256())
            .public_bytes(_PEM)
        )

    def identity(
        self,
        name: str,
        role: Role,
        *,
        valid_from: float | None = None,
        expires_at: float | None = None,
        revoked: Mapping[str, int] | None = None,
    ) -> Identity:
        """A new key with its certificate, where the authority may know the key."""
        key_pem = new_key()
        key = parse_key(key_pem).public_key()
        generation = (revoked or {}).get(name, 0)
        certificate = self.issue(
            name, role, key, valid_from=valid_from, expires_at=expires_at, generation=generation
        )
        return Identity(key_pem, certificate, self.certificate_pem, revoked)


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePublicKey,
    valid_from: float | None,
    expires_at: float,
) -> x509.CertificateBuilder:
    if valid_from is None:
        valid_from = _VALID_FROM
    return x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=subject,
        public_key=key,
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime.fromtimestamp(valid_from, UTC),
        not_valid_after=datetime.fromtimestamp(expires_at, UTC),
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)


def _key_usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not signs_certificates,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
