"""How often the outlook's reserves run out, by lead and by the level of the forecast.

    python -m benchmarks.outlook_bands [--days 90] [--minutes 60] [--leave-out] SET [SET ...]

A model is fitted to the last --days, and gives an outlook every 7 hours for as long again, and at
most four weeks. The sets' periods are pooled. With --minutes under 60 the sets are also averaged to
hours, to see how often an hour's reserve runs out in that hour's shorter periods.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import windmesh
from benchmarks.outlook import print_header, print_row, priors_without_each
from benchmarks.outlook_prior import read_total, read_totals
from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.problem import FitSettings
from windmesh.estimation.tails import Tails, default_tails
from windmesh.model.dynamics_prior import DynamicsPrior
from windmesh.model.predictors import RECENT_HOURS

EVERY_HOURS, AHEAD_HOURS, MOST_TEST_DAYS = 7, 36, 28
LEADS = {"up to 5 h": (0, 5), "17–36 h": (16, 36)}
BANDS = {"under 10%": (0, 0.1), "10–50%": (0.1, 0.5), "over 50%": (0.5, 2), "all": (0, 2)}
LEVELS = np.array([0.01, 0.99, 0.001, 0.999])


def outlooks(
    total: Series, days: int, prior: DynamicsPrior | None, tails: Tails
) -> Iterator[windmesh.Outlook]:
    times, step, span = total.times, total.step_seconds, min(days, MOST_TEST_DAYS) * DAY
    forecast = total.forecast.clip(0, 1)
    for end in range(times[0] + days * DAY, times[-1], span):
        train = slice(*np.searchsorted(times, [end - days * DAY, end]))
        if (train.stop - train.start) * step < days * DAY / 2:
            continue
        # An outlook reads only the dynamics, so the model's own mixture need not converge.
        model = windmesh.fit(total.actual[train], forecast[train], 1.0, tolerance=1e-2)
        fitted = fit_dynamics(
            times[train], total.power[train], 1, step, FitSettings(), prior, tails
        )
        model = replace(model, dynamics=fitted)
        for now in range(end, end + span, EVERY_HOURS * HOUR):
            edges = now - RECENT_HOURS * HOUR, now - step, now + AHEAD_HOURS * HOUR
            first, latest, last = np.searchsorted(times, edges)
            if (last - latest - 1) * step == AHEAD_HOURS * HOUR:
                known = np.where(times[first:last] < now, total.actual[first:last], np.nan)
                yield model.outlook(times[first:last], forecast[first:last], known)


def misses(truth: Series, outlook: windmesh.Outlook) -> Floats:
    """For each of `truth`'s periods in the outlook: lead, forecast, each level's miss and loss."""
    starts = outlook.times.astype(np.int64)
    rows = slice(*np.searchsorted(truth.times, [starts[0], starts[-1] + outlook.step_seconds]))
    periods = np.searchsorted(starts, truth.times[rows], side="right") - 1
    output = (outlook.forecast_mw[:, None] + outlook.quantiles(LEVELS)).clip(0, 1)
    miss = truth.actual[rows, None].clip(0, 1) - output[periods]
    loss = (miss * (LEVELS - (miss < 0))).sum(axis=1)
    beyond = miss * np.sign(LEVELS - 0.5) > 0
    return np.c_[outlook.lead_hours[periods], outlook.forecast_mw[periods], beyond, loss]


def hourly(total: Series) -> Series:
    hours, places, counts = np.unique(total.times // HOUR, return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(places, column) / counts for column in total.power.T])
    whole = counts * total.step_seconds == HOUR
    return Series(hours[whole] * HOUR, means[whole])


def report(title: str, found: Floats) -> None:
    print(f"\n{title}: % of periods. The quantiles' loss is {100 * found[:, -1].mean():.4f}.\n")
    print_header("lead", "forecast", "periods", "99% up", "down", "99.9% up", "down")
    lead, forecast = found.T[:2]
    for leads, (after, until) in LEADS.items():
        for band, (low, high) in BANDS.items():
            rows = found[(lead > after) & (lead <= until) & (forecast >= low) & (forecast < high)]
            if len(rows):
                shares = (f"{100 * share:.2f}" for share in rows[:, 2:-1].mean(axis=0))
                print_row(leads, band, f"{len(rows):,}", *shares)


def measure(
    totals: dict[str, Series], days: int, priors: dict[str, tuple[DynamicsPrior | None, Tails]]
) -> dict[str, list[Floats]]:
    """The `misses` under each title, set by set."""
    found = defaultdict(list)
    for name, total in totals.items():
        cases = {"Reserves that ran out": (total, total)}
        if total.step_seconds < HOUR:
            hours = hourly(total)
            cases["Hourly reserves, against hourly means"] = hours, hours
            cases["Hourly reserves, against the shorter periods"] = hours, total
        for title, (given, truth) in cases.items():
            if not (rows := [misses(truth, o) for o in outlooks(given, days, *priors[name])]):
                raise SystemExit(f"{name} is too short for a fit of {days} days: lower --days")
            found[title].append(np.vstack(rows))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path, metavar="SET")
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--minutes", type=int, default=60, choices=(5, 10, 15, 30, 60))
    parser.add_argument(
        "--leave-out", action="store_true", help="learn each set's prior without it"
    )
    parser.add_argument(
        "--worth", nargs="+", type=float, default=[default_tails().hours], metavar="HOURS",
        help="what the prior of the tails is worth, to compare values",
    )  # fmt: skip
    given = parser.parse_args()
    with threadpool_limits(1):
        totals = {folder.name: read_total(folder, 60 * given.minutes) for folder in given.sets}
        priors = priors_without_each(read_totals(given.sets)) if given.leave_out else {}
        for worth in given.worth:
            chosen = {}
            for name in totals:
                prior, tails = priors.get(name, (None, default_tails()))
                chosen[name] = prior, replace(tails, hours=worth)
            for title, found in measure(totals, given.days, chosen).items():
                report(f"{title}, with a prior worth {worth:g} h", np.vstack(found))


if __name__ == "__main__":
    main()
