"""What the ledger costs on real processes: one new hour, and gaps at every farm.

    python benchmarks/ledger.py [hour] [gaps]

Disk writes are read from /proc, so this needs Linux.
"""

import asyncio
import sys
import time
from statistics import median

import numpy as np
import psutil
from clusters import in_the_past, running, timed_fit

from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import FarmSet, write_series
from windmesh.readings.synthetic import synthetic_set

NEW_HOURS, WINDOW_DAYS, FILE_DAYS = 9, 30, 7


def between(farm_set, start, end):
    readings = {farm: series.between(start, end) for farm, series in farm_set.readings.items()}
    return FarmSet(farm_set.sites, readings, synthetic=True)


def add_hour(local, farm_set, start, end):
    """Bytes sent, bytes written and seconds, for a fit that finds one more hour."""

    def counters():
        statuses = [asyncio.run(local.client.status(name)) for name in local.cluster.members]
        processes = [psutil.Process(process.pid) for process in local.processes.values()]
        return sum(s.sent_bytes for s in statuses), sum(
            p.io_counters().write_bytes for p in processes
        )

    for farm, series in farm_set.readings.items():
        write_series(series.between(start, end), local.folder / farm / "readings.csv")
    before = counters()
    seconds, model = timed_fit(local, FitRequest())
    assert model.provenance.end == end
    time.sleep(0.3)  # for the last writes
    return (*np.subtract(counters(), before), seconds)


def hour():
    farm_set = in_the_past(synthetic_set(days=3651))
    end, window = int(farm_set.total().times[-24]), WINDOW_DAYS * DAY
    month, decade = (between(farm_set, end - days * DAY, end) for days in (WINDOW_DAYS, 3650))
    with (
        running(month, window_seconds=window) as young,
        running(decade, window_seconds=window) as old,
    ):
        costs = []
        for local in (young, old):
            timed_fit(local, FitRequest())
        for later in range(end + HOUR, end + (NEW_HOURS + 1) * HOUR, HOUR):  # in turns
            costs.append(
                [add_hour(c, farm_set, later - FILE_DAYS * DAY, later) for c in (young, old)]
            )
        whole = [add_hour(old, farm_set, None, later + hours * HOUR)[2] for hours in (1, 2, 3)]
    short, long = np.median(costs, axis=0)
    for name, one, other in zip(
        ("bytes sent", "bytes written", "seconds"), short, long, strict=True
    ):
        print(
            f"one new hour, {name}: {one:,.6g} with a month in the ledger, {other:,.6g} with ten "
            f"years: {other / one:.2f} x (target: within 1.5)"
        )
    print(
        f"the same, if each farm's one file also holds all ten years: {median(whole):.2f} s",
        flush=True,
    )


def gaps(farms=100):
    whole, random = synthetic_set(farms, days=WINDOW_DAYS), np.random.default_rng(0)
    readings = {}
    for farm, series in whole.readings.items():
        kept = random.random(len(series)) >= 0.05
        kept[0] = True  # `init` asks for one hour in common
        readings[farm] = Series(series.times[kept], series.power[kept])
    results = []
    for farm_set in (whole, FarmSet(whole.sites, readings, synthetic=True)):
        with running(farm_set, settle_seconds=DAY) as local:
            results.append(timed_fit(local, FitRequest()))
    (plain, full), (seconds, model) = results
    print(
        f"{farms} farms that each lack 5% of their hours: {model.samples / full.samples:.1%} kept "
        f"(target: 95%), in {seconds:.1f} s against {plain:.1f} s without gaps: "
        f"{seconds / plain:.2f} x (target: at most 2)",
        flush=True,
    )


if __name__ == "__main__":
    parts = {"hour": hour, "gaps": gaps}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
