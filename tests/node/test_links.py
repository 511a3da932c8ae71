import asyncio
import signal
import time

import pytest

from tests.clusters import eventually, make_cluster
from windmesh.cluster.member import load_member
from windmesh.readings.synthetic import synthetic_set
from windmesh_node.node import running_node


@pytest.fixture
def local(tmp_path):
    with make_cluster(tmp_path, synthetic_set(3, days=1)) as local:
        local.start("farm-01")
        local.start("farm-03")
        asyncio.run(local.ready())
        yield local


def test_a_peer_that_is_busy_for_longer_than_the_timeout_keeps_its_links(local):
    async def be_busy():
        async with running_node(load_member(local.folder / "farm-02")) as server:
            async with asyncio.timeout(60):
                while len(server.control.status().links) < 2:
                    await asyncio.sleep(0.05)
            time.sleep(1.5 * local.cluster.failure_seconds)  # the event loop stands still
            await asyncio.sleep(0.5)
            return [local.log(farm) for farm in ("farm-01", "farm-03")]

    for log in asyncio.run(be_busy()):
        assert "linked with farm-02" in log
        assert "lost the link with farm-02" not in log


def test_a_frozen_peer_is_dropped_and_linked_again_when_it_thaws(local):
    def links():
        return asyncio.run(local.client.status("farm-03")).links

    frozen = local.processes["farm-01"]
    frozen.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: not links(), seconds=30)
    finally:
        frozen.send_signal(signal.SIGCONT)
    assert eventually(links) == ("farm-01",)
