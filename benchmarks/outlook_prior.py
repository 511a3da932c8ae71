"""Learn the prior of the outlook's coefficients from several fleets, and print its table.

    python -m benchmarks.outlook_prior SET [SET ...] > core/windmesh/model/dynamics_prior.json

Each set is cut into windows that train on 2 to 90 days and test on the next three weeks. The
means and deviations are those with which the windows' MAP estimates best predict their tests.
"""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from windmesh.base.arrays import Floats
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.estimation import dynamics
from windmesh.estimation.problem import FitSettings
from windmesh.model.dynamics_prior import LEAD_HOURS, DynamicsPrior, Gaussian
from windmesh.model.predictors import SHIFTS, SPREADS, History
from windmesh.readings.sets import read_set

# Hours of training, and how much each counts. The shortest would otherwise decide everything.
TRAINING = {48: 0.3, 168: 1.0, 720: 1.0, 2160: 1.0}
TEST_HOURS, WINDOWS = 500, 14
# A few fleets can't settle so many numbers. These draw the deviations together, and the means to 0.
POOLING, SHRINKAGE = 2e-4, 0.01


class Windows(NamedTuple):
    """The normal equations of one regression in each window: for training, then for the test."""

    square: Floats
    total: Floats
    test_square: Floats
    test_total: Floats


# For each lead, the shift's windows and the spread's.
Evidence = list[tuple[Windows, Windows]]


def read_total(folder: Path, step_seconds: int = HOUR) -> Series:
    """A set's total, per unit."""
    farms = read_set(folder, step_seconds)
    total = farms.total()
    return Series(total.times, total.power / farms.capacity_mw, step_seconds)


def read_totals(folders: Iterable[Path]) -> dict[str, Series]:
    """The totals of sets that a prior can be learned from."""
    totals = {}
    for folder in folders:
        totals[folder.name] = total = read_total(folder)
        if total.step_seconds != 3600 or len(total) < 120 * 24:
            raise SystemExit(f"{folder} must have 120 days of hourly readings")
    return totals


def gather(total: Series) -> Evidence:
    forecast = total.forecast.clip(0, 1)
    history = History(total.times, forecast, total.actual - forecast, total.step_seconds)
    return [_windows(history, hours) for hours in LEAD_HOURS]


def _windows(history: History, hours: float) -> tuple[Windows, Windows]:
    """Both regressions as least squares, with weights from a fit to the whole set."""
    targets, origins = dynamics.pairs(history, history.known, hours)
    scales = dynamics.fit_scales(history, history.known, FitSettings())
    vague = (Gaussian(np.zeros(len(names)), np.ones(len(names))) for names in (SHIFTS, SPREADS))
    whole = dynamics.regress(history, targets, origins, scales, *vague)
    weights = dynamics.robust_weights(whole.scores * whole.spreads, whole.spreads)
    # The CRPS grows with the spread, so in the tests the wide hours count for more.
    test_weights = weights * whole.spreads / whole.spreads.mean()
    log_sizes = np.log(whole.spreads) + np.minimum(abs(whole.scores), dynamics.LARGEST_MISS) - 1

    shifts, spreads = [], []
    for end in np.linspace(max(TRAINING), len(targets) - TEST_HOURS, WINDOWS).astype(int):
        for length, share in TRAINING.items():
            own = dynamics.fit_scales(history, targets[end - length : end], FitSettings())
            rows = slice(end - length + (0 if origins is None else int(hours)), end + TEST_HOURS)
            pair = targets[rows], None if origins is None else origins[rows]
            predictors, error = history.shifts(*pair, own), history.error[targets[rows]]
            shifts.append(_equations(predictors, error, weights[rows], share * test_weights[rows]))
            sizes, ones = history.spreads(*pair, own, whole.centres[rows]), np.ones(len(error))
            spreads.append(
                _equations(sizes, log_sizes[rows] - np.log(own.error), ones, share * ones)
            )
    return _stacked(shifts), _stacked(spreads)


def _equations(x: Floats, y: Floats, weights: Floats, test_weights: Floats) -> Windows:
    train, test = slice(-TEST_HOURS), slice(-TEST_HOURS, None)
    left, right = x[train].T * weights[train], x[test].T * test_weights[test] / TEST_HOURS
    return Windows(left @ x[train], left @ y[train], right @ x[test], right @ y[test])


def _stacked(windows: list[Windows]) -> Windows:
    return Windows(*map(np.array, zip(*windows, strict=True)))


def learn(fleets: list[Evidence]) -> DynamicsPrior:
    parts = []
    for part, free in enumerate((SHIFTS.index("error"), SPREADS.index("constant"))):
        leads = [
            _tune([fleet[lead][part] for fleet in fleets], free) for lead in range(len(LEAD_HOURS))
        ]
        parts.append(Gaussian(*map(np.array, zip(*leads, strict=True))))
    return DynamicsPrior(*parts)


def _tune(fleets: list[Windows], free: int) -> Gaussian:
    """Minimise the tests' squared error. The mean of predictor `free` is not shrunk."""
    square, total, test_square, test_total = map(np.concatenate, zip(*fleets, strict=True))
    count, size = total.shape
    energy = np.einsum("nii->i", test_square) / count
    energy[energy == 0] = 1  # a day-ahead lead has no recent errors
    shrinkage = SHRINKAGE * energy * (np.arange(size) != free)

    def best_mean(precision: Floats) -> tuple[Floats, Floats]:
        """Each window's estimate is linear in the mean, so the best one has a closed form."""
        inverse = np.linalg.inv(square + np.diag(precision))
        kept = (inverse * precision).reshape(-1, size)
        tested = (test_square @ (inverse * precision)).reshape(-1, size)
        lacking = test_total - np.matvec(test_square, np.matvec(inverse, total))
        curvature = kept.T @ tested / count + np.diag(shrinkage + 1e-12)
        return np.linalg.solve(curvature, lacking.ravel() @ kept / count), inverse

    def loss(logs: Floats) -> tuple[float, Floats]:
        precision, apart = energy * np.exp(logs), logs - logs.mean()
        mean, inverse = best_mean(precision)
        fitted = np.matvec(inverse, total + precision * mean)
        excess = np.matvec(test_square, fitted) - test_total
        value = (fitted * (excess - test_total)).sum() / count
        slope = 2 * precision * (np.matvec(inverse, excess) * (mean - fitted)).mean(axis=0)
        return value + shrinkage @ mean**2 + POOLING * apart @ apart, slope + 2 * POOLING * apart

    options = {"maxiter": 15, "gtol": 2e-5}
    logs = minimize(loss, np.full(size, 6.0), jac=True, method="L-BFGS-B", options=options).x
    precision = energy * np.exp(logs)
    return Gaussian(best_mean(precision)[0], precision**-0.5)


def table(prior: DynamicsPrior) -> str:
    """JSON with a line for each predictor: its means at the leads, then its deviations."""
    sections = [f' "lead_hours": {json.dumps(LEAD_HOURS)}']
    for part, names, belief in (("shift", SHIFTS, prior.shift), ("spread", SPREADS, prior.spread)):
        rounded = np.array([belief.mean.round(3) + 0.0, belief.deviation.round(3).clip(0.001)])
        lines = [f'  "{name}": {rounded[..., i].tolist()}' for i, name in enumerate(names)]
        sections.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    return "{\n" + ",\n".join(sections) + "\n}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path, metavar="SET")
    totals = read_totals(parser.parse_args().sets)
    with threadpool_limits(1):
        print(table(learn([gather(total) for total in totals.values()])))


if __name__ == "__main__":
    main()
