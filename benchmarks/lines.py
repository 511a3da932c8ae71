"""A first fit of three farms and 35,000 periods, with one farm at the end of a poor line.

    python -m benchmarks.lines        (Linux, as root)

The far farm is the root of the fit, so it takes in both neighbours' sums and sends both the total.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks.namespaces import FAR, NEAR, Line, joined_hosts, unavailable
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import OPERATOR, Cluster, peers
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.processes.local_cluster import LocalCluster
from windmesh_cli.setup.provision import create_cluster

DAYS = 1459  # 35,016 hours
LINES = {
    "100 Mbit/s": Line(),
    "256 kbit/s": Line(256),
    "600 ms round trip": Line(round_trip_seconds=0.6),
    "2% loss each way": Line(loss=0.02),
    "all three": Line(256, 0.6, 0.02),
}


def long_history():
    """Moved into the past, since a farm holds back actuals that are dated in the future."""
    made = synthetic_set(3, days=DAYS)
    readings = {
        farm: Series(series.times - DAYS * DAY, series.power)
        for farm, series in made.readings.items()
    }
    return replace(made, readings=readings)


class SplitCluster(LocalCluster):
    """`far_farm` is alone at one end of the line. The operator and the rest are at the other."""

    def __init__(self, folder, far_farm, near, far):
        super().__init__(folder)
        self.far_farm, self._near, self._far = far_farm, near, far

    def start(self, name, *options):
        host = self._far if name == self.far_farm else self._near
        host.call(super().start, name, *options)

    def await_links(self, seconds=120):
        """By the logs, since this process is on neither host."""
        deadline = time.monotonic() + seconds
        while not all(
            f"linked with {peer}" in self.log(name)
            for name in self.processes
            for peer in peers(self.cluster, name)
        ):
            if time.monotonic() > deadline:
                raise TimeoutError(self.log(self.far_farm))
            time.sleep(0.1)

    def fit(self, seconds=900):
        path = self.folder / "model.json"
        command = [
            sys.executable,
            "-m",
            "windmesh_cli",
            "fit",
            self.folder / OPERATOR,
            "--out",
            path,
        ]
        ended = self._near.call(subprocess.run, command, capture_output=True, timeout=seconds)
        if ended.returncode:
            raise RuntimeError(ended.stderr.decode())
        return Model.from_json(path.read_text())

    def lost_links(self):
        """Both ends log a loss, if not at the same moment."""
        ends = sum(self.log(name).count("lost the link with") for name in self.processes)
        return (ends + 1) // 2


@contextmanager
def split_cluster(folder, farm_set, line, **settings):
    plan = Cluster.of(farm_set.sites, threshold_km=10_000)
    far_farm = plan.topology.by_centrality[0]
    addresses = {
        name: f"{FAR if name == far_farm else NEAR}:{7400 + place}"
        for place, name in enumerate(plan.members)
    }
    write_set(farm_set, folder / "set")
    create_cluster(
        folder / "site", folder / "set", threshold_km=10_000, addresses=addresses, **settings
    )
    with joined_hosts(line) as hosts, SplitCluster(folder / "site", far_farm, *hosts) as cluster:
        for name in cluster.cluster.members:
            cluster.start(name, "--log-level", "debug")
        cluster.await_links()
        yield cluster


def main():
    if why := unavailable():
        print(f"poor lines: skipped, since {why}")
        return
    farm_set = long_history()
    for name, line in LINES.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        with (
            tempfile.TemporaryDirectory() as folder,
            split_cluster(Path(folder), farm_set, line) as cluster,
        ):
            started = time.perf_counter()
            model = cluster.fit()
            print(
                f"first fit over {name}: {time.perf_counter() - started:.1f} s, "
                f"{model.samples:,} periods, {model.iterations} iterations, "
                f"{line.carried_bytes / 1e6:.1f} MB on the line, "
                f"{cluster.lost_links()} links lost",
                flush=True,
            )


if __name__ == "__main__":
    main()
