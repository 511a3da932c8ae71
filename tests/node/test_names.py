"""Members whose addresses are names, with a resolver that is slow, down, or changes its mind."""

import asyncio
import socket
import time
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest

from tests.clusters import make_cluster
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh_node.node import running_node
from windmesh_proto import lookups
from windmesh_proto.client import Client
from windmesh_proto.routes import UnreachableError

FAILURE_SECONDS = 1.0


class Resolver:
    def __init__(self):
        self.seconds, self.ips = 0.0, ["127.0.0.1"]

    def __call__(self, host, port, **_):
        assert host == "farm.test"
        time.sleep(self.seconds)
        if not self.ips:
            raise socket.gaierror
        return [(0, 0, 0, "", (ip, 0)) for ip in self.ips]


@pytest.fixture
def resolver(monkeypatch):
    lookups._name.cache_clear()
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver())
    return resolver


@pytest.fixture
def farms(tmp_path):
    local = make_cluster(tmp_path, synthetic_set(3, days=1), failure_seconds=FAILURE_SECONDS)
    addresses = {m: a.replace("127.0.0.1", "farm.test") for m, a in local.cluster.addresses.items()}
    members = [load_member(local.folder / name) for name in ("farm-01", "farm-03")]
    return [
        replace(m, fixed_listen=m.listen, cluster=replace(m.cluster, addresses=addresses))
        for m in members
    ]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.05)


def test_links_form_after_a_slow_lookup_and_again_while_dns_is_down(resolver, farms):
    async def main():
        resolver.seconds = 2.5 * FAILURE_SECONDS
        async with running_node(farms[0]) as dialler:
            for _ in range(2):
                async with running_node(farms[1]):
                    await until(lambda: dialler.runner.senders)
                    resolver.seconds, resolver.ips = 0, []
                await until(lambda: not dialler.runner.senders)
                await asyncio.sleep(2 * lookups.REFRESH_SECONDS)

    asyncio.run(main())


def test_a_name_is_followed_to_its_new_address_in_either_family(resolver, farms):
    async def main():
        resolver.ips = ["127.0.0.2"]
        async with AsyncExitStack() as stack:
            dialler, _ = [await stack.enter_async_context(running_node(farm)) for farm in farms]
            await asyncio.sleep(0.3)
            assert not dialler.runner.senders
            resolver.ips = ["::1", "127.0.0.1"]
            await until(lambda: dialler.runner.senders)

    asyncio.run(main())


def test_a_call_waits_for_a_slow_lookup_and_names_an_unknown_host(resolver, farms):
    async def main():
        client = Client(replace(farms[0], cluster=replace(farms[0].cluster, failure_seconds=2.0)))
        resolver.ips = []
        with pytest.raises(UnreachableError, match=r"farm\.test:\d+: the host name is unknown"):
            await client.status("farm-03")
        lookups._name.cache_clear()
        resolver.seconds, resolver.ips = 2.2, ["127.0.0.1"]
        async with running_node(farms[1]):
            assert (await client.status("farm-03")).name == "farm-03"

    asyncio.run(main())
