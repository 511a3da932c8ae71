"""The 30-day fit of ten farms on real processes, in turns with an earlier checkout's.

python benchmarks/first_fit.py [CHECKOUT]
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median

ROUNDS = 3
FOLDERS = ("benchmarks", "cli", "coordinator", "core", "node", "proto")
# By the first release's module paths, which every checkout has.
PROGRAM = """
from clusters import running, timed_fit
from windmesh.protocol.jobs import FitRequest
from windmesh.synthetic import synthetic_set

with running(synthetic_set(days=30)) as local:
    print(*(timed_fit(local, FitRequest())[0] for _ in range(6)))
"""


def seconds(checkout):
    """The first fit, and the median of the five that follow it."""
    path = os.pathsep.join(str(checkout / folder) for folder in FOLDERS)
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-P", "-c", PROGRAM], env=environment)
    first, *later = map(float, output.split())
    return first, median(later)


def main(*others):
    checkouts = [Path(__file__).resolve().parents[1], *(Path(other).resolve() for other in others)]
    rounds = [[seconds(checkout) for checkout in checkouts] for _ in range(ROUNDS)]
    for column, name in enumerate(("first fit", "later fits")):
        ours, *theirs = (median(r[i][column] for r in rounds) for i in range(len(checkouts)))
        beside = "".join(
            f"; earlier {t:.2f} s: {ours / t:.2f} x (target: at most 2)" for t in theirs
        )
        print(f"{name} of 30 days: {ours:.2f} s{beside}")


if __name__ == "__main__":
    main(*sys.argv[1:])
