"""How often the outlook is fresh while farms have troubles, and what missing farms cost.

    python benchmarks/availability.py [FARMS ...]

Synthetic farms run on the in-memory network for 30 days, with hourly files that grow. Each is in
some trouble 1% of the time: down, stalled or out of disk, for 5 minutes to 3 days. Each period is
judged 15 minutes after its end. It is fresh if the DCC then has its error, and a total forecast for
every period within half of `outlook`. Every farm gets a new run every six hours, and a
round waits if the outlook then names a farm that it waits for. Fleets of under ten have equal
farms.

It then times the sum of a year, and of one new hour, among 100 farms with ten of them down and with
none, as processor time.
"""

import logging
import math
import sys
import time
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.series import Series
from windmesh.protocol import gossip
from windmesh.protocol.events import Tick
from windmesh.protocol.jobs import FitRequest
from windmesh.protocol.summing import news
from windmesh.protocol.summing.sums import SumWanted
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation.network import Network

HISTORY_DAYS, DAYS, OUTLOOK = 2, 30, 36 * HOUR
TROUBLED, SHORTEST, LONGEST = 0.01, 300, 3 * DAY
JUDGED_SECONDS = 900
BEGIN = START + HISTORY_DAYS * DAY


def troubles(farms: tuple[str, ...], random: Random) -> list[tuple[float, float, str, str]]:
    """(start, end, farm, kind). Lengths are log-uniform, and add up to the fleet's share."""
    found, left = [], TROUBLED * len(farms) * DAYS * DAY
    while left > 0:
        seconds = min(math.exp(random.uniform(math.log(SHORTEST), math.log(LONGEST))), left)
        start, farm = BEGIN + HOUR + random.uniform(0, DAYS * DAY - seconds), random.choice(farms)
        if not any(f == farm and a < start + seconds and start < b for a, b, f, _ in found):
            found.append((start, start + seconds, farm, random.choice(["down", "stalled", "disk"])))
            left -= seconds
    return found


def disk_is_full(*_: object) -> None:
    raise StoreError("the disk is full")


class Site:
    def __init__(self, count: int) -> None:
        self.set = synthetic_set(count, HISTORY_DAYS + DAYS + 3)
        settings = {"components": 2, "outlook_seconds": OUTLOOK, "settle_seconds": 2 * DAY}
        sites = self.set.sites
        if count < 10:
            sites = [replace(site, capacity_mw=max(s.capacity_mw for s in sites)) for site in sites]
        cluster = Cluster.of(sites, deadline_seconds=600, updates_seconds=HOUR, **settings)
        self.network = Network(cluster, {}, now=BEGIN + 1)
        self.stalled: set[str] = set()
        self.export()
        for start, end, farm, kind in troubles(cluster.farms, Random(count)):
            self.network.after(start - self.network.now, partial(self.afflict, farm, kind, True))
            self.network.after(end - self.network.now, partial(self.afflict, farm, kind, False))

    def afflict(self, farm: str, kind: str, begins: bool) -> None:
        network = self.network
        if kind == "down":
            network.crash(farm, noticed_after=4) if begins else network.start(farm)
        elif kind == "stalled":
            self.stalled.add(farm) if begins else self.stalled.remove(farm)
        for method in ("check_room", "save_values") * (kind == "disk"):
            record = network.privacy[farm].record
            setattr(record, method, disk_is_full) if begins else delattr(record, method)

    def export(self) -> None:
        """Each file has the last three days of actuals, and forecasts for two more."""
        now = int(self.network.now) // HOUR * HOUR
        for farm in self.set.readings.keys() - self.stalled:
            rows = self.set.readings[farm].between(now - 3 * DAY, now + 2 * DAY)
            power = rows.power.copy()
            power[rows.times >= now, 0] = np.nan
            power[rows.times >= now, 1] *= 1 - now // (6 * HOUR) % 4 / 20
            self.network.readings[farm] = Series(rows.times, power)

    def is_fresh(self, end: int) -> bool:
        totals = self.network.machines[DCC].gossip.totals
        near = np.arange(end, end + OUTLOOK // 2, HOUR)
        return end - HOUR in totals.error.times and np.isin(near, totals.forecast.times).all()


def shares(count: int) -> np.ndarray:
    """Of the periods with a fresh outlook, and of those in which a round waits for a farm."""
    site, judged = Site(count), []
    network = site.network.start()
    for end in range(BEGIN, BEGIN + (DAYS * 24 + 1) * HOUR, HOUR):
        network.run(max(end - network.now, 0))
        site.export()
        network.run(end + JUDGED_SECONDS - network.now)
        codes = [remark.code for remark in network.machines[DCC].gossip.totals.remarks]
        judged.append((site.is_fresh(end), "runs_awaited" in codes))
    return np.mean(judged[1:], axis=0)


def sum_seconds(farm_set: FarmSet, missing: int) -> list[float]:
    """For a year less its last hour, and then for that hour. A fit's own time is left out."""
    cluster, seconds = Cluster.of(farm_set.sites, threshold_km=60), []
    network = Network(cluster, farm_set.readings)
    down = cluster.topology.by_centrality[::-1][:missing]
    network.start(*(name for name in cluster.members if name not in down)).run(5)
    root = cluster.topology.by_centrality[0]
    sums = network.machines[root].sums
    for end in (START + 365 * DAY - HOUR, None):
        done, started = [], time.process_time()
        sums.want(SumWanted(FitRequest(end=end, without=tuple(down)), done.append))
        network._handle(root, Tick())  # any event has the machine send what is waiting
        network.run(60, until=lambda done=done: done)
        seconds.append(time.process_time() - started)
    assert sums.farm.ledger.book.error.sizes().tolist() == [100 - missing] * 365 * 24
    return seconds


def main(*counts: str) -> None:
    logging.disable()
    # Or idle messages and inspections would be all that is simulated. Neither decides freshness.
    gossip.HEARTBEAT_SECONDS, news.MENDING_SECONDS = DAY, HOUR
    farm_set = synthetic_set(100, 365)
    timed = [[sum_seconds(farm_set, missing) for missing in (0, 10)] for _ in range(3)]
    whole, lacking = np.median(timed, axis=0)
    for name, ratio in zip(("a year", "one hour"), lacking / whole, strict=True):
        print(f"{name} with ten of 100 farms missing: {ratio:.2f} x (target: 1.5)", flush=True)
    for count in counts or ("3", "4", "10", "100"):
        fresh, waiting = shares(int(count))
        print(
            f"{count} farms for {DAYS} days: {fresh:.2%} of periods have a fresh outlook (target: "
            f"99.5%), and in {waiting:.1%} a round waits for a farm",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
