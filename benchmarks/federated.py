"""Ten farms as real processes with mutual TLS, beside Flower, MPyC and the paper's method.

    python benchmarks/federated.py PYTHON_OF_THE_PEERS

The peers' environment is made from peers/requirements.txt. `make bench` does both.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from clusters import running, sum_job_seconds, timed_fit

from windmesh.ledger.entries import to_watts
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.ports import free_ports

HERE = Path(__file__).parent
ITERATION_ROUNDS, FITS_EACH, SUM_ROUNDS = 11, 16, 3
FIRST_MPYC_PORT = 21400


def run_peer(python, script, array, *arguments):
    environment = os.environ | {
        "PYTHONPATH": str(HERE.parent / "core"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "data.npy"), array)
        line = [python, HERE / "peers" / script, path, *map(str, arguments)]
        done = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{script} failed:\n{done.stderr}")
    return float(done.stdout.split()[-1])


def compare(work, ours, peer_name, theirs, target):
    ratios = np.divide(ours, theirs)
    ours, theirs = median(ours), median(theirs)
    print(
        f"{work}: windmesh {1000 * ours:.1f} ms, {peer_name} {1000 * theirs:.1f} ms, "
        f"{ours / theirs:.3f} x (limit: {target}); "
        f"single rounds from {ratios.min():.3f} to {ratios.max():.3f}",
        flush=True,
    )


def iteration(python):
    farm_set, ours, theirs = synthetic_set(days=30), [], []
    for _ in range(ITERATION_ROUNDS):  # in turns, so that a drift in the machine's speed hits both
        with running(farm_set) as local:
            models = [timed_fit(local, FitRequest())[1] for _ in range(FITS_EACH)]
        ours.append(median(model.em_seconds / model.iterations for model in models[1:]))
        arguments = farm_set.capacity_mw, 10, next(free_ports())
        theirs.append(run_peer(python, "flower_em.py", farm_set.total().power, *arguments))
    compare("one EM iteration, 30 days", ours, "Flower", theirs, 0.55)


def private_sum(python):
    farm_set, ours, theirs, weakest = synthetic_set(days=365), [], [], []
    watts = np.array([to_watts(series.power).ravel() for series in farm_set.readings.values()])
    for _ in range(SUM_ROUNDS):
        with running(farm_set) as local:  # a new cluster, so that every record has to be written
            timed_fit(local, FitRequest(end=int(farm_set.total().times[24])))
            ours.append(sum_job_seconds(local, timed_fit(local, FitRequest())[1]))
        options = "-M10", "-B", FIRST_MPYC_PORT, "--no-log", "--no-prss"
        theirs.append(run_peer(python, "mpyc_sum.py", watts, *options))
        weakest.append(run_peer(python, "mpyc_sum.py", watts, *options, "--threshold", 1))
    compare("private sum of a year", ours, "MPyC", theirs, 0.3)
    compare("private sum of a year", ours, "MPyC standing only one colluder", weakest, "none")


def whole_fit():
    with running(synthetic_set(days=30), allow_paper=True) as local:
        ours = [timed_fit(local, FitRequest())[0] for _ in range(5)]
        theirs = [timed_fit(local, FitRequest(Method.PAPER))[0]]
    compare("whole fit, 30 days", ours, "the paper's method", theirs, 0.05)


def main(python):
    iteration(python)
    private_sum(python)
    whole_fit()


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 2 else sys.exit(__doc__)
