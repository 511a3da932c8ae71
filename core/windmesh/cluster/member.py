"""A member's folder: its own settings, key and state, and its copy of the cluster file."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from windmesh.base.address import DEFAULT_PORT, Address
from windmesh.base.errors import InputError, located
from windmesh.base.wording import suggestion
from windmesh.cluster.file import CLUSTER_FILE
from windmesh.cluster.fleet import Cluster, Role
from windmesh.cluster.identity import Identity
from windmesh.cluster.roster_file import AUTHORITY_FILE, ROSTER_FILE, RosterFile, RosterState
from windmesh.data.series import iso_time
from windmesh.settings.member import MEMBER_FILE, MemberFile, read_member_file
from windmesh.settings.schema import as_values

KEY_FILE = "key.pem"
CERTIFICATE_FILE = "certificate.pem"
STATE_FOLDER = "state"
LISTENING_FILE = "listening.json"  # in the state folder


@dataclass(frozen=True, kw_only=True)
class MemberSettings(MemberFile):
    """A member's own settings and its cluster, which can be read before it has a certificate.

    cluster: the one in force, which is that of the roster last applied or of the folder's file.
    """

    folder: Path
    role: Role
    cluster: Cluster
    roster: RosterState = field(default_factory=RosterState)

    @property
    def listen(self) -> str:
        """The host:port to bind. It is empty for the operator, who runs no server."""
        return self.fixed_listen or _default_listen(self.cluster, self.name)

    @property
    def state_folder(self) -> Path:
        return self.folder / STATE_FOLDER

    def roster_file(self) -> RosterFile:
        return member_rosters(self.folder)


@dataclass(frozen=True, kw_only=True)
class Member(MemberSettings):
    """A member that can call and be called: its settings, with its key and certificate."""

    identity: Identity

    def under(self, cluster: Cluster, roster: RosterState) -> "Member":
        """The same member, with this cluster in force and this roster's revocations."""
        old = self.identity
        identity = Identity(old.key_pem, old.certificate_pem, old.authority_pem, roster.revoked)
        return replace(self, cluster=cluster, roster=roster, identity=identity)


def member_rosters(folder: Path) -> RosterFile:
    return RosterFile(folder, folder / STATE_FOLDER / ROSTER_FILE)


def load_member(folder: Path | str, *, any_date: bool = False) -> Member:
    """Read and check everything in the folder except its readings and its state.

    any_date: take a certificate that is out of date by this machine's clock. A server does, since
        it may have started before the clock was set.
    """
    settings = load_settings(folder)
    return Member(**vars(settings), identity=load_identity(settings, any_date=any_date))


def load_settings(folder: Path | str) -> MemberSettings:
    """Read the folder's settings and rosters, and check that they fit together."""
    folder = Path(folder)
    _check_is_member_folder(folder)
    rosters = member_rosters(folder)
    cluster, file = rosters.cluster, read_member_file(folder)
    with located(folder / MEMBER_FILE):
        role = cluster.role_of(file.name)
        if role is None:
            hint = suggestion(file.name, cluster.members) or " Get the cluster's current file."
            raise InputError(f"{file.name!r} is not in {CLUSTER_FILE}.{hint}")
        if role is Role.FARM and not file.sources:
            raise InputError("A farm needs a [[data]] table that names its file of readings.")
        if role is not Role.FARM and file.sources:
            raise InputError(f"Only farms have readings. Remove [[data]] from the {file.name}.")
    own = as_values(MemberFile, file)
    return MemberSettings(**own, folder=folder, role=role, cluster=cluster, roster=rosters.state)


def certificate_remedy(folder: Path) -> str:
    return (
        f"Get a token from the administrator and run `windmesh join TOKEN --into {folder}`, or "
        f"exchange files with `windmesh cert request {folder}`."
    )


def load_identity(
    member: MemberSettings, certificate_pem: bytes | None = None, *, any_date: bool = False
) -> Identity:
    """The folder's key with its own certificate, or with one that is offered to replace it."""
    folder = member.folder
    request = certificate_remedy(folder)
    key_pem = _read(folder / KEY_FILE, request)
    authority_pem = _read(folder / AUTHORITY_FILE, "Copy it from the cluster's authority folder.")
    if certificate_pem is None:
        certificate_pem = _read(folder / CERTIFICATE_FILE, request)
    try:
        identity = Identity(key_pem, certificate_pem, authority_pem, member.roster.revoked)
    except InputError as error:
        raise InputError(f"{folder}: {error} {request}") from error
    if (identity.name, identity.role) != (member.name, member.role):
        raise InputError(
            f"{folder}: The certificate is that of {identity.name} ({identity.role}), but "
            f"{MEMBER_FILE} names {member.name} ({member.role}). Correct the name, or get a "
            "certificate for it with `windmesh cert request`."
        )
    if any_date:
        return identity
    if time.time() > identity.expires_at:
        today = iso_time(time.time())[:10]  # no finer, or a server would log this every second
        raise InputError(
            f"{folder}: The certificate expired at {iso_time(identity.expires_at)}, and this "
            f"machine's date is {today}. {request} "
            "Where the authority's folder is on the same machine, `windmesh cert renew` does it."
        )
    if time.time() < identity.valid_from:
        raise InputError(
            f"{folder}: The certificate is not valid until {iso_time(identity.valid_from)}. "
            "Check this machine's clock."
        )
    return identity


def _default_listen(cluster: Cluster, name: str) -> str:
    """It follows the member's address in the cluster file, and so moves with a roster."""
    if name in cluster.outbound_only:  # only its owner's commands and the health check call it
        given = Address.parse(cluster.addresses.get(name, f"127.0.0.1:{DEFAULT_PORT}"))
        return str(given if given.is_loopback else Address("127.0.0.1", given.port))
    if name not in cluster.addresses:
        return ""
    advertised = Address.parse(cluster.addresses[name])
    # Behind NAT or in a container the advertised host is not local. gRPC's [::] includes IPv4.
    return str(advertised if advertised.is_loopback else Address("::", advertised.port))


def _check_is_member_folder(folder: Path) -> None:
    try:
        if (folder / MEMBER_FILE).is_file():
            return
    except PermissionError as error:
        raise InputError(f"Can't open {folder}. Run as the user who owns it.") from error
    inside = sorted(path.parent for path in folder.glob(f"*/{MEMBER_FILE}"))
    if inside:
        example = next((path for path in inside if path.name == Role.OPERATOR), inside[0])
        raise InputError(f"{folder} holds several members. Name one's folder, such as {example}.")
    reason = f"it has no {MEMBER_FILE}" if folder.is_dir() else "there is no such folder"
    raise InputError(f"{folder} is not a member's folder: {reason}. `windmesh init` makes them.")


def _read(path: Path, remedy: str) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(f"{path} is missing. {remedy}") from error
    except OSError as error:
        raise InputError(
            f"Can't read {path}: {error.strerror}. It must belong to the user who runs windmesh."
        ) from error
