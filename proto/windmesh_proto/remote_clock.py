"""Reads a member's clock without a certificate, since a wrong clock makes TLS refuse them all.

A TLS 1.2 server's first answer begins its random bytes with the time (RFC 5246, 7.4.1.2), and
gRPC's TLS keeps to that. Nothing vouches for the answer, so it serves only to explain a failure.
"""

import asyncio
import ssl
import time
from contextlib import closing, suppress

from windmesh.cluster.address import Address
from windmesh_proto.lookups import UnknownHostError, ip_addresses

_HANDSHAKE, _SERVER_HELLO = 22, 2
_TIME = slice(11, 15)  # after the headers of the record and the message, and the version


async def clock_lead(address: str, seconds: float) -> float | None:
    """How far the clock at `address` is ahead of ours. None if it does not say within `seconds`."""
    place = Address.parse(address)
    with suppress(OSError, EOFError, UnknownHostError):
        for ip in await ip_addresses(place.host, seconds):
            with suppress(ConnectionError):
                async with asyncio.timeout(seconds):
                    one, other = await asyncio.gather(*(_ask(ip, place.port) for _ in range(2)))
                # Other TLS libraries send random bytes there, which two answers give away.
                return one if abs(one - other) <= seconds + 1 else None
    return None


async def _ask(ip: str, port: int) -> float:
    reader, writer = await asyncio.open_connection(ip, port)
    with closing(writer):
        writer.write(_client_hello())
        answer = await reader.readexactly(_TIME.stop)
    if (answer[0], answer[5]) != (_HANDSHAKE, _SERVER_HELLO):
        raise EOFError
    return int.from_bytes(answer[_TIME]) - time.time()


def _client_hello() -> bytes:
    context, outgoing = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.check_hostname = False  # the handshake is never finished
    context.set_alpn_protocols(["h2"])
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing).do_handshake()
    return outgoing.read()
