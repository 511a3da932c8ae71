"""Clusters of real processes for tests, and the centralized fit to compare them with."""

import asyncio
import subprocess
import sys
import time
from contextlib import contextmanager

import windmesh
from windmesh.base.errors import WindmeshError
from windmesh.planning.report import OutlookRequest
from windmesh.readings.sets import write_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.provision import create_cluster

# For a cluster file whose test freezes nobody, and asks every member hundreds of times: on a busy
# machine one of those answers may take longer than the usual 4 s.
PATIENT = 'failure_timeout = "20s"\n'


def make_cluster(folder, farm_set, **settings):
    """Member folders in folder/site, not yet running."""
    write_set(farm_set, folder / "set")
    create_cluster(folder / "site", folder / "set", **settings)
    return LocalCluster(folder / "site")


@contextmanager
def running_cluster(folder, farm_set, **settings):
    with make_cluster(folder, farm_set, **settings) as local:
        start_all(local)
        yield local


def start_all(local):
    local.start_all()
    asyncio.run(local.ready())


def command(*arguments, timeout=180, **options):
    """Run `windmesh` as a user would."""
    line = [sys.executable, "-m", "windmesh_cli", *map(str, arguments)]
    result = subprocess.run(line, capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def eventually(probe, seconds=60):
    """The first true result of `probe`. The deadline is against hanging, not a measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.05)
    return result


def served_outlook(local, condition, seconds=120, node="dcc", **request):
    """The node's, once it meets the condition."""

    def ask():
        try:
            report = asyncio.run(local.client.outlook(OutlookRequest(**request), node))
        except WindmeshError:
            return None
        return report if condition(report) else time.sleep(0.2)

    return eventually(ask, seconds)


def central_fit(farm_set, start=None, end=None):
    total = farm_set.total().between(start, end)
    return windmesh.fit(total.actual, total.forecast, capacity=farm_set.capacity_mw)
