"""The roster: the cluster file with a serial number and the revocations, signed by the authority.

Its document is JSON, and is passed on byte for byte, so a member can relay a roster whose settings
it does not know.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from windmesh.base.errors import InputError
from windmesh.cluster.authority import Authority, signed_by
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import Cluster

FORMAT = 1
MAX_DOCUMENT_BYTES = 2 * 2**20  # it must fit in one gRPC message; a farm takes about 120 bytes


@dataclass(frozen=True)
class SignedRoster:
    """A roster as it travels and is stored. Nothing in it counts before `Roster.verified`."""

    document: bytes
    signature: bytes


@dataclass(frozen=True)
class Roster:
    """A roster whose signature has been checked: the administrator's latest word on the cluster.

    serial: of two rosters, the higher stands. `rank` decides between two with one serial.
    text: the cluster file. Empty if the authority has only ever revoked.
    text_serial: the roster that published this text. A revocation repeats it, and so changes no
        member's cluster, not even one that its owner has since copied in by hand.
    revoked: how often each member's certificates have been revoked, if ever.
    """

    serial: int
    issued_at: int
    text: str
    text_serial: int
    revoked: Mapping[str, int] = field(hash=False)
    signed: SignedRoster = field(repr=False)

    @classmethod
    def verified(cls, signed: SignedRoster, authority_pem: bytes) -> "Roster":
        if not signed_by(authority_pem, signed.document, signed.signature):
            raise InputError(
                "The roster is not signed by this cluster's authority. Publish it from the folder "
                "that `windmesh init` made for this cluster."
            )
        try:
            values = json.loads(signed.document)
            if (version := values["version"]) != FORMAT:
                raise InputError(
                    f"The roster has version {version}, and this windmesh reads version {FORMAT}. "
                    "Upgrade windmesh."
                )
            return cls(
                int(values["serial"]),
                int(values["issued_at"]),
                str(values["text"]),
                int(values["text_serial"]),
                {name: int(count) for name, count in values["revoked"].items()},
                signed,
            )
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise InputError("The roster is malformed. Run `windmesh publish` again.") from None

    @cached_property
    def cluster(self) -> Cluster | None:
        """None if it has no text, or one that this version can't read."""
        try:
            return parse_cluster(self.text) if self.text else None
        except InputError:
            return None

    @property
    def rank(self) -> tuple[int, int, int, str]:
        """An authority that was restored from a backup must not undo a revocation by accident."""
        return self.serial, sum(self.revoked.values()), self.issued_at, self.digest

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.signed.document).hexdigest()


def next_roster(
    authority: Authority,
    last: Roster | None,
    now: float,
    *,
    text: str | None = None,
    revoked: Mapping[str, int] | None = None,
) -> Roster:
    """Sign the roster that follows `last`, with a new cluster file or more revocations."""
    serial = last.serial + 1 if last else 1
    counts = dict(last.revoked) if last else {}
    counts |= {name: max(count, counts.get(name, 0)) for name, count in (revoked or {}).items()}
    kept = (last.text, last.text_serial) if last else ("", 0)
    text, text_serial = kept if text is None else (text, serial)
    values = {
        "version": FORMAT,
        "serial": serial,
        "issued_at": int(now),
        "text": text,
        "text_serial": text_serial,
        "revoked": counts,
    }
    document = json.dumps(values, sort_keys=True).encode()
    if len(document) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"A roster holds at most {MAX_DOCUMENT_BYTES >> 20} MiB. Shorten the cluster file."
        )
    signed = SignedRoster(document, authority.sign_roster(document))
    return Roster.verified(signed, authority.certificate_pem)
