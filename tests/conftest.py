import os
from pathlib import Path

import pytest
from hypothesis import settings

from windmesh_cli.setup import ports

# As the command does for itself, before NumPy and gRPC are imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

# Clusters that are made at the same time must not pick the same ports. So each worker has its own,
# below those that a command picks in a process of its own.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    for_workers = range(11000, ports._PORTS.start)
    share = len(for_workers) // int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    ports._PORTS = for_workers[share * int(worker.removeprefix("gw")) :][:share]

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public wind data, which may not be redistributed with the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("WINDMESH_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no public wind data: set WINDMESH_TEST_DATA to a folder with sets/, exports/")
    return folder
