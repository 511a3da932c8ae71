"""gRPC has several texts for one fault, and chance picks among them. The cause must be one."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from tests.clusters import make_cluster
from windmesh.base.address import Address
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh_proto.calls import CONTROL
from windmesh_proto.routes import Routes, Silence, UnreachableError

FAILURE_SECONDS = 1.0
CALLS = 10  # for each deadline


@asynccontextmanager
async def frozen(place):
    """The kernel accepts a connection, and nothing reads it."""
    with socket.create_server(place):
        yield


@asynccontextmanager
async def firewalled(place):
    """The kernel drops each attempt to connect, since the port's queue is full."""
    with socket.create_server(place, backlog=0), socket.create_connection(place):
        yield


@asynccontextmanager
async def forwarded_to_nobody(place, linger=(0, 0)):
    """As a load balancer's port, once the member behind it has stopped."""

    async def hang_up(reader, writer):
        await reader.read(2**16)
        ours = writer.get_extra_info("socket")
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", *linger))
        writer.close()

    async with await asyncio.start_server(hang_up, *place):
        yield


def resetting(place):
    return forwarded_to_nobody(place, linger=(1, 0))


def causes(folder, port, is_proxy, failure_seconds, deadlines):
    """Of many calls to a member at this kind of port, or through a proxy that is at one."""
    local = make_cluster(folder, synthetic_set(3, days=1), failure_seconds=failure_seconds)
    member = load_member(local.folder / "farm-01")
    address = Address.parse(local.cluster.addresses["farm-02"])
    routes = Routes(replace(member, proxy=f"http://{address}") if is_proxy else member)

    async def cause(seconds):
        with pytest.raises(UnreachableError) as raised:
            await routes.call("farm-02", f"/{CONTROL}/GetStatus", b"", seconds)
        return raised.value.silence or str(raised.value)

    async def call_all():
        async with port((address.host, address.port)):
            return set(await asyncio.gather(*map(cause, deadlines * CALLS)))

    return asyncio.run(call_all())


@pytest.mark.parametrize("port", [frozen, firewalled])
@pytest.mark.parametrize("is_proxy", [False, True])
def test_a_silent_port_is_a_timeout_whichever_timer_ends_the_call(tmp_path, port, is_proxy):
    deadlines = [share * FAILURE_SECONDS for share in (0.2, 1, 30)]
    assert causes(tmp_path, port, is_proxy, FAILURE_SECONDS, deadlines) == {Silence.TIMEOUT}


@pytest.mark.parametrize("port", [forwarded_to_nobody, resetting])
@pytest.mark.parametrize("is_proxy", [False, True])
def test_a_port_that_hangs_up_is_no_timeout(tmp_path, port, is_proxy):
    assert causes(tmp_path, port, is_proxy, failure_seconds=30, deadlines=[30]) == {Silence.CLOSED}
