"""A call's deadline races gRPC's own timers for connecting. Whichever wins, the cause is one."""

import asyncio
import socket
from contextlib import ExitStack
from dataclasses import replace

import pytest

from tests.clusters import make_cluster
from windmesh.base.address import Address
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh_proto.calls import CONTROL
from windmesh_proto.routes import Routes, Silence, UnreachableError

FAILURE_SECONDS = 1.0
CALLS = 10  # for each deadline, since it is chance which timer ends a call


def frozen(address, stack):
    """The kernel accepts a connection, and nothing reads it."""
    stack.enter_context(socket.create_server((address.host, address.port)))


def firewalled(address, stack):
    """The kernel drops each attempt to connect, since the port's queue is full."""
    stack.enter_context(socket.create_server((address.host, address.port), backlog=0))
    stack.enter_context(socket.create_connection((address.host, address.port)))


@pytest.mark.parametrize("port", [frozen, firewalled])
@pytest.mark.parametrize("is_proxy", [False, True])
def test_a_silent_port_is_a_timeout_whichever_timer_ends_the_call(tmp_path, port, is_proxy):
    local = make_cluster(tmp_path, synthetic_set(3, days=1), failure_seconds=FAILURE_SECONDS)
    member, address = load_member(local.folder / "farm-01"), local.cluster.addresses["farm-02"]
    routes = Routes(replace(member, proxy=f"http://{address}") if is_proxy else member)

    async def cause(seconds):
        with pytest.raises(UnreachableError) as raised:
            await routes.call("farm-02", f"/{CONTROL}/GetStatus", b"", seconds)
        return raised.value.silence or str(raised.value)

    async def causes():
        deadlines = [share * FAILURE_SECONDS for share in (0.2, 1, 30)]
        return set(await asyncio.gather(*map(cause, deadlines * CALLS)))

    with ExitStack() as stack:
        port(Address.parse(address), stack)
        assert asyncio.run(causes()) == {Silence.TIMEOUT}
