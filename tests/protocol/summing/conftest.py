from contextlib import ExitStack

import pytest

from tests.protocol.audit import Audit
from tests.protocol.live import Live
from windmesh.cluster.fleet import Cluster
from windmesh.protocol import gossip, rosters
from windmesh.protocol.summing import news
from windmesh.simulation.network import Network


@pytest.fixture
def cluster_of(farm_set):
    """Starts the farms with these settings, and with two components, which is quick."""

    def start(sites=None, **settings):
        now = {"now": settings.pop("now")} if "now" in settings else {}
        network = Network(Cluster.of(farm_set.sites, **settings), farm_set.readings, **now)
        network.cluster = Cluster.of(sites or farm_set.sites, components=2, **settings)
        return network.start()

    return start


@pytest.fixture
def live(monkeypatch):
    """Starts a `Live` cluster, under the audit, and lets it make its first model."""
    monkeypatch.setattr(gossip, "HEARTBEAT_SECONDS", 1800.0)  # or they would be all the cost
    monkeypatch.setattr(rosters, "RETRY_SECONDS", 1800.0)
    monkeypatch.setattr(news, "MENDING_SECONDS", 300.0)
    with ExitStack() as stack:

        def start(sites=None, before=None, **settings):
            network = Live(sites, **settings)
            network.audit = stack.enter_context(Audit(network).listening())
            if before:
                before(network)
            network.start().run(10)
            return network

        yield start
