"""What a folder remembers of rosters, and whether a roster or its own cluster file is in force.

A folder starts under its own cluster.toml. A roster that arrives is first only the *newest*. It is
*pending* until the owners concerned have accepted it, and is then *applied*: its cluster file is in
force in place of the folder's. An owner who edits the folder's file overrules the rosters so far.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.file import CLUSTER_FILE, parse_cluster, read_cluster_text
from windmesh.cluster.fleet import Cluster
from windmesh.cluster.roster import Roster, SignedRoster

AUTHORITY_FILE = "authority.pem"
ROSTER_FILE = "roster.json"
ACCEPTANCE_FILE = "accepted.json"
FORMAT = 1


@dataclass(frozen=True)
class RosterState:
    """Where one member stands with the rosters that it has seen.

    newest: the highest roster seen. Its revocations hold, whether it is applied or not.
    accepted: the members known to accept its cluster file.
    applied: the roster whose cluster file is in force. None while the folder's own file is.
    passed: the highest `text_serial` that was applied, or that the folder's own file overruled.
    """

    newest: Roster | None = None
    accepted: frozenset[str] = frozenset()
    applied: Roster | None = None
    passed: int = 0

    @property
    def revoked(self) -> Mapping[str, int]:
        return self.newest.revoked if self.newest else {}

    @property
    def pending(self) -> Roster | None:
        """The newest roster, if its cluster file has yet to come into force."""
        if not (newest := self.newest):
            return None
        if newest.text_serial > self.passed:
            return newest
        # An authority that was restored from a backup may sign two texts under one serial.
        if newest.text_serial == self.passed and self.applied and newest.text != self.applied.text:
            return newest
        return None

    def applying(self, roster: Roster) -> "RosterState":
        return replace(self, applied=roster, passed=roster.text_serial)

    @property
    def serial(self) -> int:
        """Of the roster in force, or 0 for the folder's own file."""
        applied, newest = self.applied, self.newest
        if newest and newest.text_serial == (applied.text_serial if applied else 0):
            return newest.serial
        return applied.serial if applied else 0

    def overruled_by(self, own: Cluster) -> "RosterState":
        """With the folder's own file in force. That may well be a copy of the newest roster's."""
        if not (newest := self.newest):
            return self
        applied = newest if newest.cluster == own else None
        return replace(self, applied=applied, passed=newest.text_serial)


class RosterFile:
    """The stored state of a folder that has a cluster file and the authority's certificate.

    It notes the folder's cluster file beside each roster that it applies. If that file says
    something else later, its owner has changed it, and it is in force until the next roster.
    """

    def __init__(self, folder: Path, path: Path) -> None:
        """Reads both files. `cluster` is the one then in force."""
        self.path = path
        self._folder = folder
        self._file = read_cluster_text(folder / CLUSTER_FILE)
        state, file_then = self._read()
        own = parse_cluster(self._file)
        if file_then != self._file and _parsed(file_then) != own:
            state = state.overruled_by(own)
        self.state = state
        self.cluster = (state.applied and state.applied.cluster) or own

    def save(self, state: RosterState) -> None:
        """Raises StoreError."""
        if state.applied != self.state.applied:
            with suppress(InputError):  # a file copied in since the start is older than this roster
                self._file = read_cluster_text(self._folder / CLUSTER_FILE)
        self.state = state
        try:
            values = {
                "version": FORMAT,
                "authority": _digest((self._folder / AUTHORITY_FILE).read_bytes()),
                "newest": _written(state.newest),
                "accepted": sorted(state.accepted),
                "applied": _written(state.applied),
                "passed": state.passed,
                "file": self._file,
            }
            self.path.parent.mkdir(mode=0o700, exist_ok=True)
            write_json(self.path, values)
        except OSError as error:
            raise StoreError(
                f"can't write {self.path}: {error.strerror}. Free space on its disk, and check "
                "that this user may write to its folder."
            ) from None

    def _read(self) -> tuple[RosterState, str]:
        try:
            values = json.loads(self.path.read_bytes())
            authority_pem = (self._folder / AUTHORITY_FILE).read_bytes()
            if (version := values["version"]) <= FORMAT:
                return _state(values, authority_pem), str(values["file"])
        except (FileNotFoundError, NotADirectoryError):
            return RosterState(), self._file
        except OSError as error:
            raise InputError(
                f"Can't read {error.filename}: {error.strerror}. It must belong to the user who "
                "runs windmesh."
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{self.path} is damaged. Move it aside: the other members will supply the roster."
            ) from None
        raise InputError(
            f"{self.path} has version {version}, and this windmesh reads version {FORMAT}. "
            "Upgrade windmesh."
        )


def write_acceptance(folder: Path, roster: Roster) -> None:
    """The owner's word, kept outside `state/`, where a confined server can't write."""
    values = {"version": FORMAT, "serial": roster.serial, "digest": roster.digest}
    write_json(folder / ACCEPTANCE_FILE, values)


def read_acceptance(folder: Path) -> str:
    """The digest of the roster that the owner last accepted. An unreadable file accepts nothing."""
    try:
        values = json.loads((folder / ACCEPTANCE_FILE).read_bytes())
        return str(values["digest"]) if values["version"] == FORMAT else ""
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return ""


def write_json(path: Path, values: Mapping[str, object]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(values, indent=1).encode())
    # Root may write it for a server that runs as another user. It holds no secret.
    path.chmod(0o644)


def _state(values: dict[str, Any], authority_pem: bytes) -> RosterState:
    def roster(entry: dict[str, str] | None) -> Roster | None:
        if entry is None:
            return None
        signed = SignedRoster(entry["document"].encode(), bytes.fromhex(entry["signature"]))
        return Roster.verified(signed, authority_pem)

    try:
        newest, applied = roster(values["newest"]), roster(values["applied"])
    except InputError:
        if values["authority"] != _digest(authority_pem):
            return RosterState()  # the owner has moved to a new authority, and kept the state
        raise
    accepted, passed = frozenset(values["accepted"]), int(values["passed"])
    return RosterState(newest, accepted, applied, passed)


def _written(roster: Roster | None) -> dict[str, str] | None:
    if not roster:
        return None
    return {"document": roster.signed.document.decode(), "signature": roster.signed.signature.hex()}


def _parsed(text: str) -> Cluster | None:
    try:
        return parse_cluster(text)
    except InputError:
        return None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
