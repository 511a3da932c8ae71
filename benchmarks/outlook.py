"""The outlook's accuracy by lead, on hours that it has not seen.

    python -m benchmarks.outlook [--leave-out] SET [SET ...]

At ten points in each set, a model is fitted to the last 1, 7 or 90 days and gives an outlook every
11 hours for the next 14. With --leave-out, each set gets a prior learned from the others alone.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import windmesh
from benchmarks import outlook_prior, outlook_tails
from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.problem import FitSettings
from windmesh.estimation.tails import Tails
from windmesh.model.dynamics_prior import DynamicsPrior
from windmesh.model.predictors import RECENT_HOURS

DAYS, LEADS = (1, 7, 90), np.array([1, 4, 24])
WINDOWS, TEST_HOURS, EVERY, AHEAD = 10, 14 * 24, 11, 28
LEVELS = (np.arange(10) + 0.5) / 10  # from 5% to 95%
RISK, SCENARIOS = 0.01, 200


def windows(total: Series, days: int) -> Iterator[tuple[slice, Integers]]:
    """The training rows, and the first rows of the outlooks, which have no gap near them."""
    for end in np.linspace(max(DAYS) * 24, len(total) - TEST_HOURS - AHEAD, WINDOWS).astype(int):
        nows = np.arange(end, end + TEST_HOURS, EVERY)
        whole = total.times[nows + AHEAD] - total.times[nows - 2] == (AHEAD + 2) * HOUR
        if whole.any():
            yield slice(end - 24 * days, end), nows[whole]


def autoregression(total: Series, train: slice, nows: Integers, lead: int) -> Floats:
    """Error quantiles from a ridge regression on the last two errors and the forecast."""
    error = total.actual - total.forecast

    def inputs(last: Integers) -> Floats:
        ahead = total.forecast[last + lead]
        rise = ahead - total.forecast[last]
        return np.column_stack([error[last], error[last - 1], rise, ahead, np.ones(len(last))])

    last = np.arange(train.start + 1, train.stop - lead)
    if len(last) < 12:
        return np.tile(np.quantile(error[train], LEVELS), (len(nows), 1))
    x, y = inputs(last), error[last + lead]
    penalty = np.diag([*[lead * error[train].var() / 4] * 2, 0.05 * lead, 0.05 * lead, 0])
    slopes = np.linalg.solve(x.T @ x + penalty, x.T @ y)
    return np.asarray((inputs(nows - 1) @ slopes)[:, None] + np.quantile(y - x @ slopes, LEVELS))


def crps(total: Series, rows: Integers, errors: Floats) -> Floats:
    miss = total.actual[rows, None].clip(0, 1) - (total.forecast[rows, None] + errors).clip(0, 1)
    return np.asarray(200 * (miss * (LEVELS - (miss < 0))).mean(axis=1))


def replay(
    total: Series, days: int, prior: DynamicsPrior | None = None, tails: Tails | None = None
) -> tuple[Floats, float]:
    """(leads, 5) in %: three methods' CRPS, then the outlook's hours inside 90% and below 1%.

    Also the % of days whose summed error lies in the scenarios' central 90%.
    """
    forecast, error = total.forecast.clip(0, 1), total.actual - total.forecast
    scores, days_inside = defaultdict(list), []
    for train, nows in windows(total, days):
        model = windmesh.fit(total.actual[train], total.forecast[train], 1.0, tolerance=1e-5)
        fitted = fit_dynamics(
            total.times[train], total.power[train], 1, HOUR, FitSettings(), prior, tails
        )
        model, quantiles = replace(model, dynamics=fitted), []
        for count, now in enumerate(nows):
            rows = np.arange(now - RECENT_HOURS, now + AHEAD)
            known = np.where(rows < now, total.actual[rows], np.nan)
            outlook = model.outlook(total.times[rows], forecast[rows], known)
            quantiles.append(outlook.quantiles([*LEVELS, RISK]))
            if count % 3 == 0:
                sums = outlook.scenarios(SCENARIOS, count)[:, :24].sum(axis=1)
                days_inside.append(abs(np.mean(sums < error[now : now + 24].sum()) - 0.5) <= 0.45)
        for lead in LEADS:
            rows, own = nows + lead - 1, np.array(quantiles)[:, lead - 1]
            plain = model.error_given(forecast[rows]).quantiles(LEVELS)
            methods = plain, autoregression(total, train, nows, lead), own[:, :-1]
            # A reading at a limit is not beyond a quantile in that limit's band.
            output = (forecast[rows, None] + own).clip(0, 1 - model.band_mw)
            miss = total.actual[rows, None].clip(0, 1 - model.band_mw) - output
            hits = 100 * ((miss[:, 0] >= 0) & (miss[:, -2] <= 0)), 100 * (miss[:, -1] < 0)
            scores[lead] += list(np.column_stack([*(crps(total, rows, q) for q in methods), *hits]))
    return np.array([np.mean(scores[lead], axis=0) for lead in LEADS]), 100 * np.mean(days_inside)


def priors_without_each(totals: dict[str, Series]) -> dict[str, tuple[DynamicsPrior, Tails]]:
    """For each set, the priors that the other sets alone give."""
    if len(totals) < 2:
        raise SystemExit("give at least two SET folders, so that one can be left out")
    evidence = {name: outlook_prior.gather(total) for name, total in totals.items()}
    scores = {name: outlook_tails.gather(total) for name, total in totals.items()}
    return {
        name: (
            outlook_prior.learn([evidence[other] for other in totals if other != name]),
            outlook_tails.learn([scores[other] for other in totals if other != name]),
        )
        for name in totals
    }


def accuracy(totals: dict[str, Series], leave_out: bool) -> None:
    priors = priors_without_each(totals) if leave_out else {}
    print("CRPS in % of capacity: error_given / autoregression / outlook\n")
    print_header("set", "days", *(f"{lead} h" for lead in LEADS))
    found = defaultdict(list)
    for name, total in totals.items():
        for days in DAYS:
            scores, days_inside = replay(total, days, *priors.get(name, (None, None)))
            print_row(name, days, *("{:.2f} / {:.2f} / {:.2f}".format(*row) for row in scores))
            ratios = scores[:, 2:3] / scores[:, :2]
            found[days].append(np.c_[ratios, scores[:, 3:], np.full(len(LEADS), days_inside)])
    print("\nMeans over the sets\n")
    print_header(
        "days", "lead", "÷ error_given", "÷ autoregression", "in 90%", "below 1%", "day in 90%"
    )
    for days, sets in found.items():
        for lead, (plain, regression, *shares) in zip(LEADS, np.mean(sets, axis=0), strict=True):
            inside, below, day = (f"{share:.1f}" for share in shares)
            cells = f"{plain:.2f}", f"{regression:.2f}", inside, below, day if lead == 24 else ""
            print_row(days, f"{lead} h", *cells)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row("---", *["---:"] * (len(names) - 1))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path, metavar="SET")
    parser.add_argument("--leave-out", action="store_true")
    given = parser.parse_args()
    with threadpool_limits(1):
        accuracy(outlook_prior.read_totals(given.sets), given.leave_out)


if __name__ == "__main__":
    main()
