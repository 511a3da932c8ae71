"""Who is calling. The answer comes from the caller's certificate, never from its message."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import grpc

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import Identity, Peer, peer_of
from windmesh.cluster.member import Member

Rpc: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"

CLOCK_SECONDS = 5.0  # between looks at the clock, which may be set while a stream is open


class AbortedError(Exception):
    """The end of a call that was passed on. Its arguments are the status code and the details."""


@dataclass(frozen=True)
class PassedOn:
    """Takes the place of an Rpc for a question that came down a stream which we opened to `peer`.

    TLS has verified that peer, and nothing vouches for whoever asked it.
    """

    peer: Peer

    async def abort(self, code: grpc.StatusCode, details: str) -> NoReturn:
        raise AbortedError(code, details)


def certificate_of(rpc: Rpc) -> bytes:
    properties: Mapping[str, Iterable[bytes]] = rpc.auth_context()
    return next(iter(properties.get("x509_pem_cert", ())), b"")


async def certified(rpc: Rpc, identity: Identity) -> Peer:
    """TLS has verified the certificate, but does not know whether it is revoked."""
    if isinstance(rpc, PassedOn):
        return rpc.peer
    certificate = certificate_of(rpc)
    try:
        peer = peer_of(certificate)
        revoked = peer.name in identity.revoked and identity.is_revoked(certificate)
    except WindmeshError as error:
        await rpc.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))
    if revoked:
        await rpc.abort(
            grpc.StatusCode.PERMISSION_DENIED,
            f"the certificate of {peer.name} is revoked. Make a new key, and have it signed.",
        )
    return peer


async def caller(rpc: Rpc, member: Member) -> Peer:
    """The certificate's holder must also be in the cluster that is in force here."""
    peer = await certified(rpc, member.identity)
    if (member.cluster.role_of(peer.name) or Role.OPERATOR) is not peer.role:
        await rpc.abort(
            grpc.StatusCode.PERMISSION_DENIED,
            f"{peer.name} ({peer.role}) is not in its cluster file. If it should be, have the "
            "administrator run `windmesh publish`.",
        )
    return peer


async def expiry(expires_at: float) -> None:
    """Returns at that time. TLS looks at a certificate's dates only when a connection opens."""
    while (left := expires_at - time.time()) > 0:
        await asyncio.sleep(min(left, CLOCK_SECONDS))
