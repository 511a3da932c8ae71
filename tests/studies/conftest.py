from tests.protocol.paper.conftest import cluster, farm_set  # noqa: F401
