"""How often the outlook is fresh while farms have troubles, beside the last release's.

    python benchmarks/availability.py [FARMS ...]

Synthetic farms run on the in-memory network for 30 days, with hourly files that grow. Each is in
some trouble 1% of the time: down, stalled or out of disk, for 5 minutes to 3 days. Each period is
judged 15 minutes after its end. It is fresh if the DCC then has its error, and a total forecast for
every period within half of `outlook`. The release gets the same troubles, and has no `deadline`.
"""

import logging
import math
import subprocess
import sys
from dataclasses import replace
from functools import partial
from random import Random

import numpy as np
from release import release_environment

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.data.series import Series
from windmesh.protocol import gossip
from windmesh.readings.synthetic import START, synthetic_set
from windmesh.simulation import Network

HISTORY_DAYS, DAYS, OUTLOOK = 2, 30, 36 * HOUR
TROUBLED, SHORTEST, LONGEST = 0.01, 300, 3 * DAY
JUDGED_SECONDS = 900
BEGIN = START + HISTORY_DAYS * DAY
IS_RELEASE = not hasattr(Cluster, "deadline_seconds")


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
        cluster = Cluster.of(self.set.sites, **settings)
        cluster = cluster if IS_RELEASE else replace(cluster, deadline_seconds=600)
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
            self.network.readings[farm] = Series(rows.times, power)

    def is_fresh(self, end: int) -> bool:
        totals = self.network.machines[DCC].gossip.totals
        near = np.arange(end, end + OUTLOOK // 2, HOUR)
        return end - HOUR in totals.error.times and np.isin(near, totals.forecast.times).all()


def fresh_share(count: int) -> float:
    logging.disable()
    # Or idle messages and looks would be all that is simulated. Neither decides freshness.
    gossip.HEARTBEAT_SECONDS = DAY
    if IS_RELEASE:
        sys.modules["windmesh.protocol.machine"].look_seconds = lambda _: None
    else:
        sys.modules["windmesh.protocol.summing.news"].MENDING_SECONDS = HOUR
    site, fresh = Site(count), 0
    network = site.network.start()
    for end in range(BEGIN, BEGIN + (DAYS * 24 + 1) * HOUR, HOUR):
        network.run(max(end - network.now, 0))
        site.export()
        if IS_RELEASE:  # in place of its look every five minutes, the last before the judgement
            network.run(end + JUDGED_SECONDS - 120 - network.now)
            network.machines["coordinator"]._refit()
            network._handle("coordinator", sys.modules["windmesh.protocol.events"].Tick())
        network.run(end + JUDGED_SECONDS - network.now)
        fresh += end > BEGIN and site.is_fresh(end)
    return fresh / (DAYS * 24)


def main(*counts: str) -> None:
    for count in counts or ("10", "100"):
        with release_environment() as environment:
            line = [sys.executable, __file__, "--alone", count]
            release = subprocess.Popen(line, env=environment, stdout=subprocess.PIPE)
            ours, theirs = fresh_share(int(count)), float(release.communicate()[0])
        print(
            f"{count} farms for {DAYS} days: {ours:.2%} of periods have a fresh outlook (target: "
            f"99.5%); with the release, {theirs:.2%}",
            flush=True,
        )


if __name__ == "__main__":
    print(fresh_share(int(sys.argv[2]))) if sys.argv[1:2] == ["--alone"] else main(*sys.argv[1:])
