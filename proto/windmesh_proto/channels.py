"""Every gRPC option, each with its reason, and mutual TLS for channels and servers."""

import os
from collections.abc import Sequence
from typing import TypeAlias
from urllib.parse import quote

import grpc

from windmesh.base.address import Address, Proxy
from windmesh.cluster.identity import Identity
from windmesh.cluster.member import Member, MemberSettings
from windmesh_proto.lookups import ip_addresses

Options: TypeAlias = list[tuple[str, int | str]]

MAX_FRAME_BYTES = 4 * 2**20


def proxy_to(member: MemberSettings, peer: str) -> Proxy | None:
    """The proxy through which `member` dials `peer`. Its own server is on its own side of it."""
    return Proxy.parse(member.proxy) if member.proxy and peer != member.name else None


async def reach(member: Member, peer: str, address: str = "") -> grpc.aio.Channel:
    """`open_channel`, after the lookup of the name. Raises UnknownHostError."""
    cluster = member.cluster
    address = address or cluster.addresses[peer]
    if proxy_to(member, peer):  # which looks the name up, since a plant may have no DNS
        return open_channel(member, peer, address=address)
    seconds = max(cluster.patience_seconds, cluster.failure_seconds)
    ips = await ip_addresses(Address.parse(address).host, seconds)
    return open_channel(member, peer, ips, address)


def open_channel(
    member: Member, peer: str, ips: Sequence[str] = (), address: str = ""
) -> grpc.aio.Channel:
    """A channel that only `peer`'s certificate can answer, whatever address it is dialled at.

    Without `ips`, gRPC looks the name up itself, within the deadline of the first call.
    `address` takes the place of the one in the cluster file.
    """
    identity, failure_ms = member.identity, int(member.cluster.failure_seconds * 1000)
    credentials = grpc.ssl_channel_credentials(
        identity.authority_pem, identity.key_pem, identity.certificate_pem
    )
    options: Options = [
        *_shared_options(failure_ms),
        ("grpc.ssl_target_name_override", identity.server_name(peer)),
        # A peer that comes back is redialled within a second, not after minutes of back-off.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # Despite its name, this is how long one attempt to connect may take.
        ("grpc.min_reconnect_backoff_ms", failure_ms),
        # A restarted container may have a new address.
        ("grpc.dns_min_time_between_resolutions_ms", 1000),
        # A new channel must not inherit an old one's back-off.
        ("grpc.use_local_subchannel_pool", 1),
        *_proxy_options(proxy_to(member, peer)),
        # Retries are the protocol's job, and gRPC's would keep a copy of what a stream has sent.
        ("grpc.enable_retries", 0),
    ]
    return grpc.aio.secure_channel(
        _target(address or member.cluster.addresses[peer], ips), credentials, options
    )


def server_options(member: Member) -> Options:
    return [
        *_shared_options(int(member.cluster.failure_seconds * 1000)),
        # A second server on the same port must fail, not share the traffic.
        ("grpc.so_reuseport", 0),
        # Peers ping often, and each may have its own failure time.
        ("grpc.http2.min_ping_interval_without_data_ms", 10),
        ("grpc.http2.max_ping_strikes", 0),
        # Bounds what one connection can hold open.
        ("grpc.max_concurrent_streams", 32),
    ]


def server_credentials(identity: Identity) -> grpc.ServerCredentials:
    pair = (identity.key_pem, identity.certificate_pem)
    return grpc.ssl_server_credentials([pair], identity.authority_pem, require_client_auth=True)


def _proxy_options(proxy: Proxy | None) -> Options:
    """Only the member file decides. gRPC would obey variables that are set for the web."""
    if not proxy:
        return [("grpc.enable_http_proxy", 0)]
    os.environ["no_grpc_proxy"] = ""  # noqa: SIM112  (gRPC's name; it outranks `no_proxy`)
    login = f"{quote(proxy.login, safe=':')}@" if proxy.login else ""
    return [("grpc.http_proxy", f"http://{login}{proxy.address}")]


def _target(address: str, ips: Sequence[str]) -> str:
    if not ips:
        return f"dns:///{address}"  # without the scheme, a host named "unix" would be taken for one
    port = Address.parse(address).port
    if not any(":" in ip for ip in ips):
        return "ipv4:" + ",".join(f"{ip}:{port}" for ip in ips)
    # A target has one family. gRPC dials an IPv4 address in IPv6's notation over IPv4.
    return "ipv6:" + ",".join(f"[{ip if ':' in ip else f'::ffff:{ip}'}]:{port}" for ip in ips)


def _shared_options(failure_ms: int) -> Options:
    """Pings are sent and answered by gRPC's own threads, so a peer that is busy stays up."""
    # Most of the time is for the answer, which on a distant line may have to be sent twice.
    interval_ms, timeout_ms = failure_ms // 4, failure_ms * 3 // 4
    return [
        ("grpc.keepalive_time_ms", interval_ms),
        # This also bounds how long TCP may retransmit, which a line with losses needs time for.
        ("grpc.keepalive_timeout_ms", failure_ms),
        # Without this, a frozen peer takes a minute to notice.
        ("grpc.http2.ping_timeout_ms", timeout_ms),
        # Otherwise pings stop after two on a quiet stream.
        ("grpc.http2.max_pings_without_data", 0),
        # Probing the bandwidth costs a ping for most messages of an iteration.
        ("grpc.http2.bdp_probe", 0),
        # Without that probe the window is fixed, and must keep a distant link busy.
        ("grpc.http2.lookahead_bytes", 2 * 2**20),
        # Nothing serves channelz, and it counts and times every message.
        ("grpc.enable_channelz", 0),
        ("grpc.max_receive_message_length", MAX_FRAME_BYTES),
    ]
