"""A TCP connection, through the member's proxy if it has one. gRPC opens its own."""

import asyncio
import base64
import socket
from http.client import HTTPConnection, HTTPException

from windmesh.base.address import Address, Proxy


def connect(address: Address, proxy: Proxy | None, seconds: float) -> socket.socket:
    """It blocks, and raises OSError. A proxy looks the name up, since a plant may have no DNS."""
    try:
        if not proxy:
            return socket.create_connection((address.host, address.port), seconds)
        return _tunnel(address, proxy, seconds)
    except UnicodeError:
        raise OSError("the host name is not valid") from None
    except HTTPException:
        raise OSError("the proxy does not speak HTTP") from None


async def open_stream(
    address: Address, proxy: Proxy | None, seconds: float
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """`connect`, for an event loop."""
    if not proxy:
        return await asyncio.open_connection(address.host, address.port)
    return await asyncio.open_connection(
        sock=await asyncio.to_thread(connect, address, proxy, seconds)
    )


def _tunnel(address: Address, proxy: Proxy, seconds: float) -> socket.socket:
    headers = {"Host": str(address)}
    if proxy.login:
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(proxy.login.encode()).decode()}"
    connection = HTTPConnection(proxy.address.host, proxy.address.port, timeout=seconds)
    host_with_brackets = str(address).rpartition(":")[0]
    connection.set_tunnel(host_with_brackets, address.port, headers)
    connection.connect()
    tunnel: socket.socket = connection.sock
    return tunnel
