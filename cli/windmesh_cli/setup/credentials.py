"""Keys and certificates on disk: the authority's folder, and a member's part in getting signed."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

from windmesh.base.atomic import replacing
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError, located
from windmesh.base.wording import suggestion
from windmesh.cluster.authority import Authority, Request, key_fingerprint, new_key, new_request
from windmesh.cluster.fleet import OPERATOR, Role
from windmesh.cluster.identity import Identity, parse_certificate, parse_key
from windmesh.cluster.member import CERTIFICATE_FILE, KEY_FILE, load_identity, load_settings
from windmesh.cluster.roster_file import AUTHORITY_FILE, ROSTER_FILE, RosterFile, write_json

AUTHORITY_FOLDER = "authority"
AUTHORITY_KEY_FILE = "authority-key.pem"
REQUEST_FILE = "request.pem"
SIGNED_KEYS_FILE = "signed-keys.json"
_SIGNED_KEYS_VERSION = 1


def write_file(path: Path, data: bytes, *, private: bool = False) -> None:
    """Write all or nothing. A private file is never readable by others, even for a moment."""
    with replacing(path, 0o600) as file:
        file.write(data)
        if not hasattr(os, "geteuid"):
            return  # on Windows a file has the access list of its folder, and no mode
        os.fchmod(file.fileno(), 0o600 if private else 0o644)
        if os.geteuid() == 0:
            # Root looks after folders that a service's user must still be able to read.
            folder = path.parent.stat()
            with suppress(PermissionError):
                os.fchown(file.fileno(), folder.st_uid, folder.st_gid)


def create_authority(folder: Path) -> Authority:
    authority = Authority.create()
    folder.mkdir(mode=0o700, exist_ok=True)
    write_file(folder / AUTHORITY_FILE, authority.certificate_pem)
    write_file(folder / AUTHORITY_KEY_FILE, authority.key_pem, private=True)
    return authority


def load_authority(folder: Path) -> Authority:
    for name in (AUTHORITY_KEY_FILE, AUTHORITY_FILE):
        if not (folder / name).is_file():
            raise InputError(
                f"{folder / name} is missing. This needs the `{AUTHORITY_FOLDER}` folder that "
                "`windmesh init` made: no other authority is trusted by the members."
            )
    with located(folder):
        return Authority(
            (folder / AUTHORITY_KEY_FILE).read_bytes(), (folder / AUTHORITY_FILE).read_bytes()
        )


def authority_home(folder: Path) -> Path:
    """The authority's folder may be kept by itself, away from the members'."""
    return folder if (folder / AUTHORITY_KEY_FILE).exists() else folder / AUTHORITY_FOLDER


def authority_rosters(home: Path) -> RosterFile:
    """The last roster that the authority in `home` signed, and the cluster that it goes by."""
    return RosterFile(home, home / ROSTER_FILE)


def signed_keys(home: Path) -> dict[str, dict[str, int]]:
    """By member, the fingerprint of each key that was signed, and in which generation."""
    path = home / SIGNED_KEYS_FILE
    try:
        values = json.loads(path.read_bytes())
        if values["version"] == _SIGNED_KEYS_VERSION:
            return {
                name: {key: int(generation) for key, generation in keys.items()}
                for name, keys in values["keys"].items()
            }
    except FileNotFoundError:
        return {}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{path} is damaged. Restore it, or delete it: a revoked key can then be signed again."
        ) from None
    raise InputError(f"{path} is of a later version. Upgrade windmesh.")


def note_certificate(home: Path, member: Path) -> None:
    """Remember the key of a certificate that `init` made, if it is in this member's folder."""
    with suppress(OSError, InputError):
        key = parse_certificate((member / CERTIFICATE_FILE).read_bytes()).public_key()
        _note_key(home, member.name, key_fingerprint(key), 0)


def _note_key(home: Path, name: str, fingerprint: str, generation: int) -> None:
    keys = signed_keys(home)
    if fingerprint not in keys.setdefault(name, {}):
        keys[name][fingerprint] = generation
        write_json(home / SIGNED_KEYS_FILE, {"version": _SIGNED_KEYS_VERSION, "keys": keys})


def _is_revoked(home: Path, fingerprint: str) -> bool:
    revoked = authority_rosters(home).state.revoked
    return any(
        keys[fingerprint] < revoked.get(name, 0)
        for name, keys in signed_keys(home).items()
        if fingerprint in keys
    )


def replace_revoked_key(home: Path, member: Path) -> bool:
    """Give a member a new key if its own is revoked."""
    with located(member / KEY_FILE):
        key = parse_key((member / KEY_FILE).read_bytes()).public_key()
    if revoked := _is_revoked(home, key_fingerprint(key)):
        write_file(member / KEY_FILE, new_key(), private=True)
    return revoked


def make_request(folder: Path) -> Request:
    """Write a member's signing request, and its key unless it has one."""
    member = load_settings(folder)
    if not (folder / KEY_FILE).exists():
        write_file(folder / KEY_FILE, new_key(), private=True)
    with located(folder / KEY_FILE):
        pem = new_request(member.name, (folder / KEY_FILE).read_bytes())
    write_file(folder / REQUEST_FILE, pem)
    return Request.parse(pem)


def role_in_cluster(home: Path, name: str) -> Role:
    """By the cluster file that the authority in `home` goes by."""
    cluster = authority_rosters(home).cluster
    if role := cluster.role_of(name):
        return role
    raise InputError(
        f"{name!r} is not a member.{suggestion(name, cluster.members)} To add a farm, put it in "
        "the cluster file and run `windmesh publish`, or `windmesh init` if no server runs yet."
    )


def members_without_certificate(home: Path) -> list[str]:
    """Those that have never had a key signed, or whose keys are all revoked."""
    rosters, keys = authority_rosters(home), signed_keys(home)
    lacking = []
    for name in rosters.cluster.members:
        generations = list(keys.get(name, {}).values())
        if (home.parent / name / KEY_FILE).exists():
            generations.append(0)  # `init` made it
        if max(generations, default=-1) < rosters.state.revoked.get(name, 0):
            lacking.append(name)
    return lacking


def sign_request(authority_folder: Path, name: str, request: Request, days: int) -> bytes:
    """A certificate for `name`, in the role that the authority's cluster file gives it.

    The signer says whose request this is, so that one owner can't ask for another's name.
    """
    authority = load_authority(authority_folder)
    rosters = authority_rosters(authority_folder)
    role = role_in_cluster(authority_folder, name)
    if request.name != name:
        raise InputError(
            f"The request asks for the name {request.name!r}, not {name!r}. Nothing was signed."
        )
    fingerprint, generation = key_fingerprint(request.key), rosters.state.revoked.get(name, 0)
    if _is_revoked(authority_folder, fingerprint):
        raise InputError(
            f"This key was revoked, so nothing was signed. The owner of {name} must delete "
            f"{KEY_FILE}, and run the same command again."
        )
    _note_key(authority_folder, name, fingerprint, generation)
    expires_at = time.time() + days * DAY
    return authority.issue(name, role, request.key, expires_at=expires_at, generation=generation)


def install_certificate(folder: Path, certificate_pem: bytes) -> Identity:
    """Replace a member's certificate, only with one that it could run with."""
    identity = load_identity(load_settings(folder), certificate_pem)
    if identity.is_revoked(certificate_pem):
        raise InputError("The certificate is revoked. Have a request with a new key signed.")
    write_file(folder / CERTIFICATE_FILE, certificate_pem)
    return identity


def renew_certificate(home: Path, member: Path, days: int) -> Identity:
    """All three steps at once, for a member's folder on the authority's own machine."""
    request = make_request(member)
    return install_certificate(member, sign_request(home, request.name, request, days))


def folders_with_keys(cluster_folder: Path) -> list[Path]:
    """The members whose keys are kept beside the authority."""
    cluster = authority_rosters(cluster_folder / AUTHORITY_FOLDER).cluster
    folders = (cluster_folder / name for name in (*cluster.members, OPERATOR))
    return [folder for folder in folders if (folder / KEY_FILE).exists()]
