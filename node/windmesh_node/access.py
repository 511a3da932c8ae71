"""Who is calling. The answer comes from the caller's certificate, never from its message."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import grpc

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Cluster, Role
from windmesh.cluster.identity import Peer, peer_of

Rpc: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"


async def caller(rpc: Rpc, cluster: Cluster) -> Peer:
    """TLS has verified the certificate. Its holder must also be in our own cluster file."""
    properties: Mapping[str, Iterable[bytes]] = rpc.auth_context()
    try:
        peer = peer_of(next(iter(properties.get("x509_pem_cert", ())), b""))
    except WindmeshError as error:
        await rpc.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))
    if (cluster.role_of(peer.name) or Role.OPERATOR) is not peer.role:
        await rpc.abort(
            grpc.StatusCode.PERMISSION_DENIED,
            f"{peer.name} ({peer.role}) is not in its cluster file. Give all members the same.",
        )
    return peer
