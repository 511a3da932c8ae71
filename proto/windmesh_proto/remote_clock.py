"""What a member's port shows without a certificate of ours: its clock, and its own certificate.

A wrong clock or an expired certificate makes every call fail, so no call can tell of them.

A TLS 1.2 server's first answer begins its random bytes with the time (RFC 5246, 7.4.1.2), and
gRPC's TLS keeps to that. Nothing vouches for the answer, so it serves only to explain a failure.
"""

import asyncio
import ssl
import time
from contextlib import closing, suppress

from windmesh.base.address import Address, Proxy
from windmesh_proto.lookups import UnknownHostError, ip_addresses
from windmesh_proto.tunnel import open_stream

_HANDSHAKE, _SERVER_HELLO = 22, 2
_TIME = slice(11, 15)  # after the headers of the record and the message, and the version


async def clock_lead(address: str, seconds: float, proxy: Proxy | None = None) -> float | None:
    """How far the clock at `address` is ahead of ours. None if it does not say within `seconds`."""
    with suppress(OSError, EOFError, UnknownHostError):
        for place in await _places(address, seconds, proxy):
            with suppress(ConnectionError):
                async with asyncio.timeout(seconds):
                    one, other = await asyncio.gather(
                        _ask(place, proxy, seconds), _ask(place, proxy, seconds)
                    )
                # Other TLS libraries send random bytes there, which two answers give away.
                return one if abs(one - other) <= seconds + 1 else None
    return None


async def shown_certificate(address: str, seconds: float, proxy: Proxy | None = None) -> bytes:
    """The certificate at `address`, in DER and unchecked. Empty if none comes within `seconds`."""
    with suppress(OSError, EOFError, UnknownHostError):
        for place in await _places(address, seconds, proxy):
            with suppress(ConnectionError):
                async with asyncio.timeout(seconds):
                    return await _certificate(place, proxy, seconds)
    return b""


async def _places(address: str, seconds: float, proxy: Proxy | None) -> list[Address]:
    """What to dial in turn: each of the name's addresses, or the name itself through a proxy."""
    place = Address.parse(address)
    if proxy:
        return [place]
    return [Address(ip, place.port) for ip in await ip_addresses(place.host, seconds)]


async def _certificate(place: Address, proxy: Proxy | None, seconds: float) -> bytes:
    """In TLS 1.3 a client has finished before the server finds that it has no certificate."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = _context().wrap_bio(incoming, outgoing)
    reader, writer = await open_stream(place, proxy, seconds)
    with closing(writer):
        while True:
            with suppress(ssl.SSLWantReadError):
                tls.do_handshake()
                return tls.getpeercert(binary_form=True) or b""
            writer.write(outgoing.read())
            if not (data := await reader.read(2**14)):
                raise EOFError
            incoming.write(data)


async def _ask(place: Address, proxy: Proxy | None, seconds: float) -> float:
    reader, writer = await open_stream(place, proxy, seconds)
    with closing(writer):
        writer.write(_client_hello())
        answer = await reader.readexactly(_TIME.stop)
    if (answer[0], answer[5]) != (_HANDSHAKE, _SERVER_HELLO):
        raise EOFError
    return int.from_bytes(answer[_TIME]) - time.time()


def _client_hello() -> bytes:
    context, outgoing = _context(), ssl.MemoryBIO()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing).do_handshake()
    return outgoing.read()


def _context() -> ssl.SSLContext:
    """It verifies nothing, since no handshake is finished and no data is sent."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    return context
