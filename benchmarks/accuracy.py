"""How well the default model predicts hours that it has not seen, beside five alternatives.

    python benchmarks/accuracy.py [SET ...]

Each method is trained on the first days of twelve windows, and scored on the hours after day 30
of each. Prints a Markdown table. Without a SET folder it uses the synthetic farms.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from threadpoolctl import threadpool_limits

import windmesh
from windmesh.base.arrays import Floats
from windmesh.model.mixture import Mixture
from windmesh.readings.sets import read_set
from windmesh.readings.synthetic import synthetic_set

DAYS = (1, 5, 15, 30)
WINDOWS = 12
TEST_HOURS = 2400
LEVELS = np.linspace(0.01, 0.99, 99)
# Quantiles are computed at these forecasts and interpolated, so every test hour can be scored.
FORECASTS = np.linspace(0, 1, 51)
OUTPUTS = np.linspace(0, 1, 401)

# From (n, 2) training rows per unit to error quantiles, (forecasts, levels).
Method = Callable[[Floats], Floats]


def model_errors(model: windmesh.Model) -> Floats:
    """Quantiles read off the cdf on a grid, which is far quicker than solving for each."""
    below = model.error_given(FORECASTS).cdf(OUTPUTS[:, None] - FORECASTS)
    return np.array([np.interp(LEVELS, cdf, OUTPUTS) for cdf in below.T]) - FORECASTS[:, None]


def scikit_errors(fitted: GaussianMixture | BayesianGaussianMixture) -> Floats:
    mixture = Mixture(fitted.weights_, fitted.means_, fitted.covariances_)
    return model_errors(windmesh.Model(mixture, 1.0, 0, 0, True, 0, 0, np.zeros(2), "none"))


def default_model(rows: Floats) -> Floats:
    return model_errors(windmesh.fit(rows[:, 0], rows[:, 1], capacity=1.0))


def plain_em(rows: Floats) -> Floats:
    return scikit_errors(GaussianMixture(20, random_state=0).fit(rows))


def em_by_bic(rows: Floats) -> Floats:
    candidates = (GaussianMixture(count, random_state=0).fit(rows) for count in (1, 2, 3, 4, 6))
    return scikit_errors(min(candidates, key=lambda candidate: candidate.bic(rows)))


def variational(rows: Floats) -> Floats:
    return scikit_errors(BayesianGaussianMixture(n_components=20, random_state=0).fit(rows))


def one_normal(rows: Floats) -> Floats:
    errors = rows[:, 0] - rows[:, 1]
    return np.tile(norm(errors.mean(), errors.std(ddof=1)).ppf(LEVELS), (len(FORECASTS), 1))


def analogues(rows: Floats) -> Floats:
    errors = rows[:, 0] - rows[:, 1]
    closest = (abs(rows[:, 1] - forecast).argsort()[:200] for forecast in FORECASTS)
    return np.array([np.quantile(errors[chosen], LEVELS) for chosen in closest])


PEERS: dict[str, Method] = {
    "EM": plain_em,
    "EM, BIC": em_by_bic,
    "variational": variational,
    "normal": one_normal,
    "analogues": analogues,
}


def windows(rows: Floats, days: int) -> Iterator[tuple[Floats, Floats]]:
    """Training and test rows. The test rows are the same for every length of training."""
    lead, length = 24 * max(DAYS), min(TEST_HOURS, len(rows) // 3)
    for start in np.linspace(0, len(rows) - lead - length, WINDOWS, dtype=int):
        yield rows[start : start + 24 * days], rows[start + lead : start + lead + length]


def scores(method: Method, rows: Floats, days: int) -> Floats:
    """CRPS in % of capacity, then the % of hours inside the central 90% and 98% intervals."""
    found = []
    for train, test in windows(rows, days):
        actual, forecast = test.clip(0, 1).T
        errors = np.array([np.interp(forecast, FORECASTS, level) for level in method(train).T])
        excess = (forecast + errors).clip(0, 1) - actual
        pinball = excess * ((excess > 0) - LEVELS[:, None])
        inside_90 = (excess[4] <= 0) & (excess[94] >= 0)
        inside_98 = (excess[0] <= 0) & (excess[98] >= 0)
        found.append([2 * pinball.mean(), inside_90.mean(), inside_98.mean()])
    return 100 * np.mean(found, axis=0)


def read_totals(description: str, arguments: list[str] | None) -> dict[str, Floats]:
    """The per-unit totals of each SET on the command line, by name."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sets", nargs="*", type=Path, metavar="SET")
    try:
        named = {folder.name: read_set(folder) for folder in parser.parse_args(arguments).sets}
    except windmesh.InputError as error:
        parser.error(str(error))
    named = named or {"synthetic": synthetic_set(days=365)}
    totals = {name: farms.total().power / farms.capacity_mw for name, farms in named.items()}
    if short := [name for name, rows in totals.items() if len(rows) < 45 * 24]:
        parser.error(f"45 days of shared hours are needed, and {', '.join(short)} has fewer")
    return totals


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(arguments: list[str] | None = None) -> None:
    totals = read_totals(__doc__.splitlines()[0], arguments)
    header = ["set", "days", *PEERS, "windmesh", "÷ best", "in 90%", "in 98%"]
    print_row(*header)
    print_row("---", *["---:"] * (len(header) - 1))
    ratios: dict[int, list[float]] = {days: [] for days in DAYS}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for name, rows in totals.items():
            for days in DAYS:
                peers = [scores(peer, rows, days)[0] for peer in PEERS.values()]
                crps, *inside = scores(default_model, rows, days)
                ratios[days].append(crps / min(peers))
                cells = [f"{value:.2f}" for value in (*peers, crps)] + [f"{ratios[days][-1]:.3f}"]
                print_row(name, days, *cells, *(f"{share:.1f}" for share in inside))
    means = ", ".join(f"{days} d {np.mean(values):.3f}" for days, values in ratios.items())
    print(f"\nCRPS over the best alternative's, mean of the sets: {means}")


if __name__ == "__main__":
    main()
