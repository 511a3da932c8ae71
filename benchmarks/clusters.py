"""Clusters of real processes on synthetic farms, for the benchmarks to time."""

import asyncio
import json
import tempfile
import time
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from windmesh.base.durations import DAY
from windmesh.data.series import Series
from windmesh.readings.sets import FarmSet, write_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.provision import create_cluster


@contextmanager
def stopped(farm_set, **settings):
    with tempfile.TemporaryDirectory() as folder:
        write_set(farm_set, Path(folder, "set"))
        create_cluster(Path(folder, "site"), Path(folder, "set"), **settings)
        with LocalCluster(Path(folder, "site")) as local:
            yield local


@contextmanager
def running(farm_set, **settings):
    with stopped(farm_set, **settings) as local:
        for name in local.cluster.members:
            local.start(name, "--log-json", "--log-level", "debug")
        asyncio.run(local.ready())
        yield local


def in_the_past(farm_set):
    """Synthetic farms start in 2025, and an actual from the future is never summed."""
    back = int(farm_set.total().times[-1]) // DAY * DAY - 20_000 * DAY
    readings = {farm: Series(s.times - back, s.power) for farm, s in farm_set.readings.items()}
    return FarmSet(farm_set.sites, readings, synthetic=True)


def timed_fit(local, request):
    """Seconds from asking to holding the model, and the model."""
    started = time.perf_counter()
    model = asyncio.run(local.client.fit(request))
    return time.perf_counter() - started, model


def log(local, name):
    return [json.loads(line) for line in local.log(name).splitlines()]


def root_times(local, model):
    """When the root logged each message of this model's fit."""
    return {
        line["message"]: datetime.fromisoformat(line["time"]).timestamp()
        for line in log(local, local.cluster.topology.by_centrality[0])
        if line["fit_id"] == model.provenance.fit_id
    }


def sum_seconds(local, model):
    """Stage 1 by the root's log: from hearing of the fit until EM starts."""
    times = root_times(local, model)
    return times["attempt 1, stage em"] - times["fit requested by operator"]


def sum_job_seconds(local, model):
    """The sum that the fit asked for, from its first message until every farm has stored it."""
    times = root_times(local, model)
    [sum_job] = [message.removesuffix(" begun") for message in times if message.endswith(" begun")]
    return times[f"{sum_job} done"] - times[f"{sum_job} begun"]


def lost_links(local):
    lines = (line for name in local.cluster.members for line in log(local, name))
    return sum(line["message"].startswith("lost the link") for line in lines)
