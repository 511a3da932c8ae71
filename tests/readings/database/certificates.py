"""An authority and a server's certificate for localhost, made for one test run."""

import shutil
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


def _certificate(name, key, signer, extension):
    now = datetime.now(UTC)
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (name, "authority"))
    builder = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number()
    )
    builder = builder.not_valid_before(now - timedelta(1)).not_valid_after(now + timedelta(1))
    return builder.add_extension(extension, False).sign(signer, hashes.SHA256()).public_bytes(PEM)


def write_certificates(folder, stem, user=None):
    """Writes STEM.crt and STEM.key, and returns the authority's file."""
    signer, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
    files = {
        f"{stem}.crt": _certificate("localhost", key, signer, names),
        f"{stem}.key": key.private_bytes(
            PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ),
        "authority.crt": _certificate(
            "authority", signer, signer, x509.BasicConstraints(True, None)
        ),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
        (folder / name).chmod(0o600)
        if user:
            shutil.chown(folder / name, user)
    return folder / "authority.crt"
