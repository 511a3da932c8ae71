"""Who is calling. The answer comes from the caller's certificate, never from its message."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import grpc

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import Identity, Peer, peer_of
from windmesh.cluster.member import Member

Rpc: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


async def certified(rpc: Rpc, identity: Identity) -> Peer:
    """TLS has verified the certificate, but does not know whether it is revoked."""
    properties: Mapping[str, Iterable[bytes]] = rpc.auth_context()
    certificate = next(iter(properties.get("x509_pem_cert", ())), b"")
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
