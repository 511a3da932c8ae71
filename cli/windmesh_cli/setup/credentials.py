"""Keys and certificates on disk: the authority's folder, and a member's part in getting signed."""

import os
import time
from contextlib import suppress
from pathlib import Path

from windmesh.base.atomic import replacing
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.authority import Authority, Request, new_key, new_request
from windmesh.cluster.file import CLUSTER_FILE, read_cluster
from windmesh.cluster.fleet import OPERATOR
from windmesh.cluster.identity import Identity
from windmesh.cluster.member import (
    AUTHORITY_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    load_identity,
    load_settings,
)
from windmesh.cluster.settings_file import located, suggestion

AUTHORITY_FOLDER = "authority"
AUTHORITY_KEY_FILE = "authority-key.pem"
REQUEST_FILE = "request.pem"


def write_file(path: Path, data: bytes, *, private: bool = False) -> None:
    """Write all or nothing. A private file is never readable by others, even for a moment."""
    with replacing(path, 0o600) as file:
        file.write(data)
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


def make_request(folder: Path) -> Request:
    """Write a member's signing request, and its key unless it has one."""
    member = load_settings(folder)
    if not (folder / KEY_FILE).exists():
        write_file(folder / KEY_FILE, new_key(), private=True)
    with located(folder / KEY_FILE):
        pem = new_request(member.name, (folder / KEY_FILE).read_bytes())
    write_file(folder / REQUEST_FILE, pem)
    return Request.parse(pem)


def sign_request(authority_folder: Path, name: str, request: Request, days: int) -> bytes:
    """A certificate for `name`, in the role that the authority's cluster file gives it.

    The signer says whose request this is, so that one owner can't ask for another's name.
    """
    authority = load_authority(authority_folder)
    cluster = read_cluster(authority_folder / CLUSTER_FILE)
    role = cluster.role_of(name)
    if role is None:
        raise InputError(
            f"{name!r} is not a member.{suggestion(name, cluster.members)} To add a farm, put it "
            "in the cluster file and run `windmesh init` again."
        )
    if request.name != name:
        raise InputError(
            f"The request asks for the name {request.name!r}, not {name!r}. Nothing was signed."
        )
    return authority.issue(name, role, request.key, expires_at=time.time() + days * DAY)


def install_certificate(folder: Path, certificate_pem: bytes) -> Identity:
    """Replace a member's certificate, only with one that it could run with."""
    identity = load_identity(load_settings(folder), certificate_pem)
    write_file(folder / CERTIFICATE_FILE, certificate_pem)
    return identity


def folders_with_keys(cluster_folder: Path) -> list[Path]:
    """The members whose keys are kept beside the authority."""
    cluster = read_cluster(cluster_folder / AUTHORITY_FOLDER / CLUSTER_FILE)
    folders = (cluster_folder / name for name in (*cluster.members, OPERATOR))
    return [folder for folder in folders if (folder / KEY_FILE).exists()]
