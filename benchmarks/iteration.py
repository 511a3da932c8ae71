"""The cost of EM in one process: each iteration against scikit-learn, and their number.

    python benchmarks/iteration.py [SET ...]

Without a SET folder it uses the synthetic farms. Times are CPU times on one thread.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from windmesh.base.arrays import Floats
from windmesh.estimation.em import Share, maximise
from windmesh.estimation.fitting import fit_with
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.model.reserve import quantile_gap
from windmesh.readings.sets import read_set
from windmesh.readings.synthetic import synthetic_set

ROWS = (720, 8_760, 87_600, 1_000_000)
DAYS = (1, 5, 30, 90, 365)
WINDOWS = 4


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def iteration_seconds(power: Floats, capacity_mw: float) -> tuple[float, float]:
    """The time of one E-step and M-step: windmesh's, then scikit-learn's, from the same start."""
    problem = define_problem(power, capacity_mw, FitSettings())
    start, share = problem.prior.mode(), Share(power, capacity_mw)
    iterations = int(np.clip(30_000 // len(power), 1, 10))

    def ours() -> None:
        mixture = start
        for _ in range(iterations):
            mixture = maximise(problem.prior, share.e_step(mixture).moments, len(power))

    def theirs(max_iter: int) -> float:
        peer = GaussianMixture(
            len(start.weights),
            tol=0,
            max_iter=max_iter,
            init_params="random_from_data",
            weights_init=start.weights,
            means_init=start.means,
            precisions_init=np.linalg.inv(start.covariances),
        )
        return seconds(lambda: peer.fit(power / capacity_mw))

    # Taking off a fit of one iteration leaves out scikit-learn's checks and its final E-step.
    repeats = range(np.clip(700_000 // len(power), 2, 30))
    own, long, short = np.min(
        [(seconds(ours), theirs(1 + iterations), theirs(1)) for _ in repeats], axis=0
    )
    return own / iterations, (long - short) / iterations


def compare_searches(power: Floats, capacity_mw: float) -> tuple[int, int, float, float]:
    """E-steps without and with acceleration, then the quantile gaps from it and from noise."""
    plain = fit_with(power, capacity_mw, FitSettings(accelerate=False, max_iterations=20_000))
    fast = fit_with(power, capacity_mw, FitSettings())
    noise = np.random.default_rng(0).normal(0, 1e-9 * capacity_mw, power.shape)
    disturbed = fit_with(power + noise, capacity_mw, FitSettings())
    gaps = quantile_gap(plain, fast), quantile_gap(disturbed, fast)
    return plain.iterations, fast.iterations, *gaps


def print_iteration_times(power: Floats, capacity_mw: float) -> None:
    print("One EM iteration with 20 components (target: at least 15 times faster)")
    print(f"{'rows':>10} {'windmesh ms':>12} {'scikit-learn ms':>16} {'ratio':>6}")
    for rows in ROWS:
        ours, theirs = iteration_seconds(np.resize(power, (rows, 2)), capacity_mw)
        print(
            f"{rows:10,} {1e3 * ours:12.3f} {1e3 * theirs:16.2f} {theirs / ours:6.1f}", flush=True
        )


def print_iteration_counts(totals: list[tuple[Floats, float]]) -> None:
    print("Mean E-steps to convergence (target: at most half of plain EM's), and the largest")
    print("shift of a quantile, per unit: from plain EM's, and from noise of 1e-9 in the data")
    print("days  fits  plain  accelerated  ratio  worst  from plain  from noise")
    for days in DAYS:
        results = np.array(
            [
                compare_searches(power[start:][: 24 * days], capacity_mw)
                for power, capacity_mw in totals
                for start in set(np.linspace(0, max(len(power) - 24 * days, 0), WINDOWS, dtype=int))
            ]
        )
        plain, fast, from_plain, from_noise = results.T
        print(
            f"{days:4} {len(results):5} {plain.mean():6.0f} {fast.mean():12.0f}"
            f" {fast.sum() / plain.sum():6.2f} {(fast / plain).max():6.2f}"
            f" {from_plain.max():11.0e} {from_noise.max():11.0e}",
            flush=True,
        )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", type=Path, metavar="SET")
    folders = parser.parse_args(arguments).sets
    farm_sets = [read_set(folder) for folder in folders] or [synthetic_set(days=365)]
    totals = [(farm_set.total().power, farm_set.capacity_mw) for farm_set in farm_sets]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        print_iteration_times(*totals[0])
        print()
        print_iteration_counts(totals)


if __name__ == "__main__":
    main()
