"""Checks of a member's own server and of its peers, at the addresses in its cluster file."""

import asyncio
import errno
import socket
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

from windmesh.base.address import Address
from windmesh.base.errors import WindmeshError
from windmesh.base.troubles import Code
from windmesh.cluster.file import CLUSTER_FILE
from windmesh.cluster.fleet import Cluster, Role, peers
from windmesh.cluster.identity import Identity
from windmesh.cluster.member import Member, MemberSettings
from windmesh.settings.member import MEMBER_FILE
from windmesh.status.member import MemberStatus
from windmesh_cli.administrator.doctor_checks.clocks import compare_clocks
from windmesh_cli.administrator.doctor_checks.findings import Finding, Level, explained, lifetime
from windmesh_proto.channels import proxy_to
from windmesh_proto.client import Client
from windmesh_proto.frames import PROTOCOL
from windmesh_proto.routes import Silence, UnreachableError
from windmesh_proto.tunnel import open_stream

_SAME_FILE = "Have the administrator run `windmesh publish`, and see `windmesh status`."
_OPEN = "Check that its host is up, and that routes and firewalls let TCP reach {address}."
_FIXES = {
    Silence.TIMEOUT: _OPEN,
    Silence.NO_ROUTE: _OPEN,
    Silence.NO_PROXY: f"Check that it runs, and correct `proxy` in {MEMBER_FILE}.",
    Silence.NO_TUNNEL: (
        "Check that the member runs, that the proxy allows CONNECT to {address}, and the login in "
        "`proxy`."
    ),
    Silence.NO_PEER: "Have one of its neighbours, or the coordinator, started.",
    Silence.CLOCK: "Have the clock that is wrong set.",
    Silence.NOT_LISTENING: "Have its owner start it, or correct its address in {file}.",
    Silence.UNKNOWN_HOST: (
        "Correct its address in {file}, or this host's DNS. Under compose, start it."
    ),
    Silence.REVOKED: "Its holder needs a new key: see 'A key is stolen' in docs/running.md.",
    Silence.WRONG_NAME: "Correct its address in {file}.",
    Silence.UNTRUSTED: "Have its owner run `windmesh doctor`, and compare authority.pem files.",
    Silence.CLOSED: "Ask its owner whether it runs, and compare authority.pem files and clocks.",
}

StatusOrError = MemberStatus | WindmeshError


def software() -> Finding:
    return Finding(Level.OK, "version", f"windmesh {version('windmesh')}, protocol {PROTOCOL}")


async def examine(settings: MemberSettings, identity: Identity | None) -> list[Finding]:
    cluster, serves = settings.cluster, settings.role is not Role.OPERATOR
    names = peers(cluster, settings.name) if serves else cluster.members
    member = Member(**vars(settings), identity=identity) if identity else None
    reached, clocks = await asyncio.gather(
        _reach(member, names) if member else asyncio.gather(*(_knock(settings, n) for n in names)),
        compare_clocks(settings, names, Client(member) if member else None),
    )
    return [*clocks, *reached]


async def _reach(member: Member, names: tuple[str, ...]) -> list[Finding]:
    serves = member.role is not Role.OPERATOR
    asked = (member.name, *names) if serves else names
    answers = await asyncio.gather(*(_status(member, name) for name in asked))
    statuses = dict(zip(asked, answers, strict=True))
    findings: list[Finding] = []
    own = None
    if serves:
        advertised = statuses[member.name]
        own = advertised if isinstance(advertised, MemberStatus) else await _at_home(member)
        findings += _running(member, own, advertised) if own else _stopped(member)
    for name in names:
        findings += _peer(member, name, statuses[name], own)
    return findings


async def _status(member: Member, name: str) -> StatusOrError:
    try:
        return await Client(member).status(name)
    except WindmeshError as error:
        return error


async def _at_home(member: Member) -> MemberStatus | None:
    """Our own server where it listens, which a router may hide behind its advertised address."""
    local = Address.parse(member.listen).from_own_host
    cluster = replace(member.cluster, addresses={member.name: str(local)})
    status = await _status(replace(member, cluster=cluster), member.name)
    return status if isinstance(status, MemberStatus) else None


def _running(member: Member, status: MemberStatus, advertised: StatusOrError) -> Iterator[Finding]:
    yield Finding(Level.OK, "server", f"running, with {len(status.links)} links")
    if isinstance(advertised, WindmeshError):
        fix = (
            f"Correct `listen` in {MEMBER_FILE}, or the address in {CLUSTER_FILE}. Ignore this if "
            "the others reach it through NAT."
        )
        why = str(advertised).removeprefix(f"{member.name} ")
        yield Finding(Level.WARNING, "server", f"not reachable from here {why}", fix)
    outdated = {
        "cluster file": status.fingerprint != member.cluster.fingerprint,
        "certificate": status.certificate_expires_at != int(member.identity.expires_at),
        "version of windmesh": status.software != version("windmesh"),
    }
    for what in filter(outdated.get, outdated):
        yield Finding(Level.WARNING, "server", f"it was started with another {what}", "Restart it.")
    # A damaged track record or audit trail is among the outlook's warnings.
    stores = (warning for warning in status.warnings if warning.code == Code.STORE)
    for trouble in (*status.troubles, *stores):
        if trouble.code != Code.EXPIRY:  # the folder's check has it
            yield explained("server", trouble, "See its log.")


def _stopped(member: Member) -> Iterator[Finding]:
    command = "coordinator" if member.role is Role.COORDINATOR else "node"
    start = f"Start its service, or run `windmesh {command} {member.folder}`."
    listen = Address.parse(member.listen)
    host = "" if listen.is_wildcard else listen.host
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, listen.port), family=family).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            text = f"{listen} is taken, by something that does not answer as {member.name}"
            fix = f"Restart the member if it is that. If not, set `listen` in {MEMBER_FILE}."
        else:
            text = f"can't listen on {listen}: {str(error.strerror).partition(' (')[0]}"
            fix = f"Set `listen` in {MEMBER_FILE} to an address of this machine, or remove it."
        yield Finding(Level.PROBLEM, "server", text, fix)
    else:
        yield Finding(Level.WARNING, "server", "not running", start)


def _peer(
    member: Member, name: str, status: StatusOrError, own: MemberStatus | None
) -> Iterator[Finding]:
    cluster = member.cluster
    if isinstance(status, WindmeshError):
        yield _unreachable(cluster, name, status)
        return
    where = "through a peer" if name in cluster.outbound_only else f"at {cluster.addresses[name]}"
    yield Finding(Level.OK, name, f"answers {where}, windmesh {status.software}")
    if status.protocol != PROTOCOL:
        older = name if status.protocol < PROTOCOL else member.name
        text = f"it speaks protocol {status.protocol}, and we speak {PROTOCOL}"
        yield Finding(Level.PROBLEM, name, text, f"Upgrade {older}.")
    elif status.fingerprint != member.cluster.fingerprint:
        text = f"its cluster file differs from ours: fingerprint {status.fingerprint[:8]}"
        yield Finding(Level.PROBLEM, name, text, _SAME_FILE)
    elif own and own.fingerprint == status.fingerprint and name not in own.links:
        fix = "If this lasts, have its owner run `windmesh doctor`"
        if member.name in cluster.outbound_only:
            fix += ", and see both logs."
        else:
            fix += f": it must reach us at {cluster.addresses[member.name]}."
        yield Finding(Level.PROBLEM, name, "it has no link with us", fix)
    expiry = lifetime(name, status.certificate_expires_at, "Have its owner renew it.")
    if expiry.level is not Level.OK:
        yield replace(expiry, text=f"its certificate: {expiry.text}")


async def _knock(settings: MemberSettings, name: str) -> Finding:
    """Without a certificate, all that can be seen is whether the peer's port is open."""
    if name in settings.cluster.outbound_only:
        return Finding(Level.SKIPPED, name, "it has no inbound port; asking needs our certificate")
    address = Address.parse(settings.cluster.addresses[name])
    proxy, seconds = proxy_to(settings, name), settings.cluster.failure_seconds
    try:
        async with asyncio.timeout(seconds):
            _, writer = await open_stream(address, proxy, seconds)
    except ConnectionRefusedError:
        why = Silence.NOT_LISTENING
    except socket.gaierror:
        why = Silence.UNKNOWN_HOST
    except OSError:
        why = Silence.TIMEOUT
    else:
        writer.close()
        return Finding(Level.SKIPPED, name, f"{address} is open; the rest needs our certificate")
    if proxy:
        why = Silence.NO_TUNNEL
    return _unreachable(settings.cluster, name, UnreachableError(f"at {address}: {why}", why))


def _unreachable(cluster: Cluster, name: str, error: WindmeshError) -> Finding:
    if not isinstance(error, UnreachableError):
        fix = _SAME_FILE  # it answered, and refused us
    elif not error.silence and name in cluster.outbound_only:
        fix = "Have its owner start it, and run `windmesh doctor` there."
    elif error.silence is Silence.TIMEOUT and name in cluster.farms:
        fix = f"{_OPEN} If its port can't be opened, give it `inbound = false` in {{file}}."
    else:
        fix = _FIXES[error.silence] if error.silence else _OPEN
    fix = fix.format(file=CLUSTER_FILE, address=cluster.addresses.get(name))
    return explained(name, str(error).removeprefix(f"{name} "), fix)
