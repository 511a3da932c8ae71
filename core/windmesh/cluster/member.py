"""A member's folder: its own settings, key and state, and its copy of the cluster file."""

import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.address import DEFAULT_PORT, Address
from windmesh.cluster.file import CLUSTER_FILE
from windmesh.cluster.fleet import Cluster, Role
from windmesh.cluster.identity import Identity
from windmesh.cluster.roster_file import AUTHORITY_FILE as AUTHORITY_FILE
from windmesh.cluster.roster_file import ROSTER_FILE, RosterFile, RosterState
from windmesh.cluster.settings_file import Section, located, read_settings, suggestion
from windmesh.cluster.system_settings import SystemSettings, system_settings
from windmesh.data.series import iso_time
from windmesh.readings import Source, sources_from_settings

MEMBER_FILE = "member.toml"
KEY_FILE = "key.pem"
CERTIFICATE_FILE = "certificate.pem"
STATE_FOLDER = "state"
MEMBER_VERSION = 1
MEMBER_KEYS = ("name", "listen", "allow_paper", "corrections", "rosters", "data", "system", "trail")
TRAIL_SECONDS = 731.0 * DAY  # two years, of which one may be a leap year
_SHORTEST_TRAIL_SECONDS = 7 * DAY


@dataclass(frozen=True)
class MemberSettings:
    """A folder's two settings files, which can be read before it has a certificate.

    cluster: the one in force, which is that of the roster last applied or of the folder's file.
    listen: the host:port to bind; empty for the operator, who runs no server.
    sources: a farm's files of readings; empty for the other roles.
    automatic_corrections: the owner's standing consent to sum changed values again.
    manual_rosters: the owner accepts every roster by hand.
    fixed_listen: `listen` is the owner's choice, and does not follow the member's address.
    system: what the reserves cover besides wind, on its page and API and for its commands.
    trail_seconds: for how long it keeps the outlooks that it served.
    """

    folder: Path
    name: str
    role: Role
    cluster: Cluster
    listen: str
    sources: tuple[Source, ...]
    allow_paper: bool
    automatic_corrections: bool = field(default=False, kw_only=True)
    manual_rosters: bool = field(default=False, kw_only=True)
    fixed_listen: bool = field(default=False, kw_only=True)
    roster: RosterState = field(default=RosterState(), kw_only=True)
    system: SystemSettings | None = field(default=None, kw_only=True)
    trail_seconds: float = field(default=TRAIL_SECONDS, kw_only=True)

    @property
    def state_folder(self) -> Path:
        return self.folder / STATE_FOLDER

    def roster_file(self) -> RosterFile:
        return member_rosters(self.folder)


@dataclass(frozen=True)
class Member(MemberSettings):
    identity: Identity

    def under(self, cluster: Cluster, roster: RosterState) -> "Member":
        """The same member, with this cluster in force and this roster's revocations."""
        old = self.identity
        identity = Identity(old.key_pem, old.certificate_pem, old.authority_pem, roster.revoked)
        moved = _default_listen(cluster, self.name) != _default_listen(self.cluster, self.name)
        follows = moved and not self.fixed_listen
        listen = _default_listen(cluster, self.name) if follows else self.listen
        return replace(self, cluster=cluster, roster=roster, identity=identity, listen=listen)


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
    folder = Path(folder)
    _check_is_member_folder(folder)
    rosters = member_rosters(folder)
    cluster = rosters.cluster
    with located(folder / MEMBER_FILE):
        table = read_settings(folder / MEMBER_FILE, MEMBER_KEYS, MEMBER_VERSION)
        name = table.required("name", str)
        role = cluster.role_of(name)
        if role is None:
            hint = suggestion(name, cluster.members) or " Get the cluster's current file."
            raise InputError(f"{name!r} is not in {CLUSTER_FILE}.{hint}")
        fixed = table.optional("listen", str)
        listen = _default_listen(cluster, name) if fixed is None else str(Address.parse(fixed))
        data = table.unchecked("data")
        if role is Role.FARM and not data:
            raise InputError("A farm needs a [[data]] table that names its file of readings.")
        if role is not Role.FARM and data:
            raise InputError(f"Only farms have readings. Remove [[data]] from the {name}.")
        sources = tuple(sources_from_settings(data, folder)) if data else ()
        allow_paper = table.optional("allow_paper", bool) or False
        automatic_corrections = _is_automatic(table, "corrections", "manual")
        manual_rosters = not _is_automatic(table, "rosters", "automatic")
        system = system_settings(table, folder)
        trail_seconds = table.duration("trail") or TRAIL_SECONDS
        if trail_seconds < _SHORTEST_TRAIL_SECONDS:  # "24m" is minutes, and would erase the trail
            raise InputError('trail must be at least 7 days. For two years, write "731d".')
    return MemberSettings(
        folder,
        name,
        role,
        cluster,
        listen,
        sources,
        allow_paper,
        automatic_corrections=automatic_corrections,
        manual_rosters=manual_rosters,
        fixed_listen=fixed is not None,
        roster=rosters.state,
        system=system,
        trail_seconds=trail_seconds,
    )


def load_identity(
    member: MemberSettings, certificate_pem: bytes | None = None, *, any_date: bool = False
) -> Identity:
    """The folder's key with its own certificate, or with one that is offered to replace it."""
    folder = member.folder
    request = f"Run `windmesh cert request {folder}` and have the request signed."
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
        raise InputError(
            f"{folder}: The certificate expired at {iso_time(identity.expires_at)}, and this "
            f"machine's clock reads {iso_time(time.time())}. {request} "
            "Where the authority's folder is on the same machine, `windmesh cert renew` does both."
        )
    if time.time() < identity.valid_from:
        raise InputError(
            f"{folder}: The certificate is not valid until {iso_time(identity.valid_from)}. "
            "Check this machine's clock."
        )
    return identity


def _is_automatic(table: Section, key: str, default: str) -> bool:
    value = table.optional(key, str) or default
    if value not in ("manual", "automatic"):
        raise InputError(f'{key} must be "manual" or "automatic", not {value!r}.')
    return value == "automatic"


def _default_listen(cluster: Cluster, name: str) -> str:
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
