"""A routine sum of one period at 100 farms, on real processes, beside the last release's.

    python benchmarks/routine.py [FARMS]

A fit asks for each sum, so that no farm has to read its files again. Both are timed by the root's
log, from the sum's first message until every farm has stored the total. The release sums only
inside a fit, so its first message is the one that starts the fit. Each farm has 30 days.
"""

import subprocess
import sys
import time
from statistics import median

from clusters import in_the_past, running, sum_job_seconds, sum_seconds, timed_fit
from release import release_environment

from windmesh.base.durations import HOUR
from windmesh.estimation.fitting import FitSettings
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set

TRIALS = 5


def measure(farms: int, *timings) -> list[float]:
    farm_set = in_the_past(synthetic_set(farms, days=31))
    first, settings = int(farm_set.total().times[-24]), FitSettings(components=2, max_iterations=1)
    seconds = []
    with running(farm_set) as local:
        for hours in range(TRIALS + 1):
            _, model = timed_fit(local, FitRequest(end=first + hours * HOUR, settings=settings))
            seconds.append([timing(local, model) for timing in timings])
            time.sleep(3)  # for the gossip about the fit
    return [median(trials) for trials in zip(*seconds[1:], strict=True)]


def main(farms: str = "100") -> None:
    with release_environment() as environment:
        line = [sys.executable, __file__, "--alone", farms]
        theirs = float(
            subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE).stdout
        )
    ours, in_a_fit = measure(int(farms), sum_job_seconds, sum_seconds)
    print(
        f"a sum of one period at {farms} farms: {ours:.2f} s, the release {theirs:.2f} s: "
        f"{ours / theirs:.2f} x (target: at most 0.25); with the start of the fit that asks for "
        f"it, {in_a_fit:.2f} s: {in_a_fit / theirs:.2f} x"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        print(*measure(int(sys.argv[2]), sum_seconds))
    else:
        main(*sys.argv[1:])
