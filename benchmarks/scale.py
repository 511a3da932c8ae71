"""Time, traffic and memory as farms and history grow, and what an idle farm costs.

    python benchmarks/scale.py [farms] [simulated] [history] [idle]

Traffic per iteration is the difference between a longer and a shorter fit. Memory is read from
/proc, so this needs Linux.
"""

import asyncio
import re
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from clusters import in_the_past, lost_links, running, sum_seconds, timed_fit

from windmesh.base.durations import HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.messages import Down, Up
from windmesh.protocol.waves import Iterate
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import synthetic_set
from windmesh.simulation.network import Network
from windmesh_proto.frames import write_frame

SHORT, LONG = 5, 30
IDLE_SECONDS = 30


def peak_mb(pid="self"):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1.024e-3


def traffic(local, iterations):
    """Messages and bytes that all members send for a fit of this length."""

    def sent():
        statuses = [asyncio.run(local.client.status(name)) for name in local.cluster.members]
        return sum(s.sent_messages for s in statuses), sum(s.sent_bytes for s in statuses)

    time.sleep(1)  # for the gossip about the fit before
    before = sent()
    settings = FitSettings(max_iterations=iterations, accelerate=False)
    timed_fit(local, FitRequest(settings=settings))
    time.sleep(1)
    return [after - earlier for after, earlier in zip(sent(), before, strict=True)]


def on_processes(farms, days):
    with running(in_the_past(synthetic_set(farms, days))) as local:
        lost_at_start = lost_links(local)
        seconds, model = timed_fit(local, FitRequest())
        short, long = traffic(local, SHORT), traffic(local, LONG)
        messages, size = ((b - a) / (LONG - SHORT) for a, b in zip(short, long, strict=True))
        peak = max(peak_mb(local.processes[farm].pid) for farm in local.cluster.farms)
        print(
            f"{farms} farms, {model.samples:,} hours: fit {seconds:.2f} s, of which sum "
            f"{sum_seconds(local, model):.2f} s; {model.iterations} iterations"
            f"{'' if model.converged else ' (not converged)'} of "
            f"{1000 * model.em_seconds / model.iterations:.1f} ms, {messages:.0f} messages and "
            f"{2 * size / messages:.0f} bytes a link; largest farm {peak:.0f} MB; "
            f"{lost_links(local) - lost_at_start} links lost",
            flush=True,
        )


def farms():
    for count in (10, 30, 100):
        on_processes(count, 30)


def history():
    for years in (1, 10, 50):  # the reader takes no date before 1970
        on_processes(10, 365 * years)


def simulated(count=1000):
    farm_set, steps, sizes = synthetic_set(count, 30), set(), []
    network = Network(Cluster.of(farm_set.sites), farm_set.readings)

    def transit(sender, receiver, message):
        if isinstance(message, Down) and isinstance(message.request, Iterate):
            steps.add(message.step)
        if isinstance(message, Down | Up) and message.step in steps:
            sizes.append(len(write_frame(1000, message)))
        return (0.001,)

    network.transit = transit
    started = time.perf_counter()
    model = network.start().fit()
    seconds = time.perf_counter() - started
    print(
        f"{count:,} farms in memory, {model.samples} hours: fit {seconds:.0f} s; "
        f"{model.iterations} iterations of {len(sizes) / model.iterations:.0f} messages and "
        f"{2 * sum(sizes) / len(sizes):.0f} bytes a link; {peak_mb():.0f} MB in all",
        flush=True,
    )


def live_set(days, missing):
    """Actuals up to the present, and forecasts for two days more. Each farm lacks other rows."""
    farm_set, readings, random = synthetic_set(days=days + 2), {}, np.random.default_rng(0)
    times = (int(time.time()) // HOUR + np.arange(-24 * days, 48)) * HOUR
    for farm, series in farm_set.readings.items():
        kept = (random.random(len(times)) >= missing) | (times >= times[-96])
        readings[farm] = Series(times[kept], series.power[kept])
    return FarmSet(farm_set.sites, readings, synthetic=True)


def idle_farms(days, missing):
    """With an outlook, so that they watch their files. Returns the bytes that they send."""
    if (left := -time.time() % HOUR) < 6 * IDLE_SECONDS:  # a new hour would bring a sum
        time.sleep(left)
    with running(live_set(days, missing), outlook_seconds=36.0 * HOUR) as local:

        def sent():
            return sum(asyncio.run(local.client.status(f)).sent_bytes for f in local.cluster.farms)

        timed_fit(local, FitRequest())
        processes = [psutil.Process(local.processes[farm].pid) for farm in local.cluster.farms]
        time.sleep(10)  # for the outlook's record
        before = sent()
        for process in processes:
            process.cpu_percent()
        time.sleep(IDLE_SECONDS)
        load = [process.cpu_percent() for process in processes]
        memory = max(process.memory_info().rss for process in processes) / 1e6
        size = (sent() - before) / len(processes) / IDLE_SECONDS
    print(
        f"an idle farm with {days} days, {missing:.0%} of them missing: at most {memory:.0f} MB; "
        f"{median(load):.1f}% of a core, at most {max(load):.1f}% (target: under 1); "
        f"{size:.0f} bytes a second",
        flush=True,
    )
    return size


def idle():
    short, long = idle_farms(30, 0), idle_farms(365, 0.05)
    print(f"idle traffic with the longer history: {long / short:.2f} x (target: about 1)")
    seconds = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([Path(sys.executable).with_name("windmesh"), "--help"], capture_output=True)
        seconds.append(time.perf_counter() - started)
    print(f"windmesh --help: {median(seconds):.2f} s (target: under 0.3)", flush=True)


def main(*names):
    parts = {part.__name__: part for part in (simulated, farms, history, idle)}
    if not set(names) <= set(parts):
        sys.exit(__doc__)
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
