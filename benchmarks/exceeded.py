"""How often the alarm `reserve_exceeded` fires on sets of farms, where nothing went wrong.

    python -m benchmarks.exceeded [--days 30] [--every 7] SET [SET ...]

A model is fitted to the last --days, and serves for four weeks. Every --every hours, a period is
judged against a node's last word before it began. The second column judges the same period by a
provisional total, in which a stand-in takes the place of one farm after another. It exits with 1
if the alarm fires in 0.5% of a set's periods.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.model.provisional import alarm_noise
from windmesh.planning.history import PastPeriod, changes
from windmesh.planning.served import outlook_from
from windmesh.planning.totals import RecentTotals, Totals, TotalsVersion
from windmesh.readings.sets import FarmSet, read_set

SERVES, BACK, AHEAD, MOST = 28 * DAY, 72 * HOUR, 12 * HOUR, 0.005


def judged(farms: FarmSet, days: int, every: int) -> Iterator[tuple[windmesh.Model, PastPeriod]]:
    total, capacity = farms.total(), farms.capacity_mw
    times, errors = total.times, total.actual - total.forecast

    def known(mw: np.ndarray, start: int, end: int) -> Totals:
        rows = slice(*times.searchsorted([start, end]))
        whole = np.ones(len(times[rows]))
        return Totals(times[rows], mw[rows], capacity * whole, whole)

    for fitted_at in range(times[0] + days * DAY, times[-1], SERVES):
        train = total.between(fitted_at - days * DAY, fitted_at)
        if len(train) < days * 12:
            continue
        model = windmesh.fit(train.actual, train.forecast, capacity, times=train.times)
        for row in range(*times.searchsorted([fitted_at, fitted_at + SERVES]), every):
            # Just before a period begins, the one before it has no actual yet.
            start = int(times[row])
            forecast = known(total.forecast, start - BACK, start + AHEAD)
            error = known(errors, start - BACK, start - HOUR)
            totals = RecentTotals(TotalsVersion(0, 0), 0, HOUR, forecast, error, ())
            stated = changes({}, model, outlook_from(model, totals), totals, start - 1)[-1]
            if stated.start == start:
                yield model, replace(stated, actual_mw=float(total.actual[row]))


def provisional(
    farms: FarmSet, periods: list[tuple[windmesh.Model, PastPeriod]]
) -> Iterator[PastPeriod]:
    """Only for a farm that the others may go on without."""
    random, capacity, count = np.random.default_rng(0), farms.capacity_mw, len(farms.sites)
    errors = {name: own.actual - own.forecast for name, own in farms.readings.items()}
    sizes = {s.name: np.sqrt(np.mean(errors[s.name] ** 2)) / s.capacity_mw for s in farms.sites}
    small = [site for site in farms.sites if site.capacity_mw <= 0.4 * capacity and count > 2]
    for place, (model, period) in enumerate(periods if small else []):
        site = small[place % len(small)]
        own = errors[site.name][farms.readings[site.name].times.searchsorted(period.start)]
        # Each of its three factors is rounded up by at most 25%, and here by that most.
        others = [1.25 * max(size, 0.07) for name, size in sizes.items() if name != site.name]
        stand_in = 1.25**1.5 * site.capacity_mw * np.linalg.norm(others) / np.sqrt(count - 2)
        coverage = 1 - site.capacity_mw / capacity
        error = (period.error_mw - own + random.normal(0, stand_in)) / coverage
        noise = capacity * alarm_noise(model.dynamics, coverage)
        yield replace(period, actual_mw=period.forecast_mw + error, noise_mw=noise)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path, metavar="SET")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--every", type=int, default=1)
    given, worst = parser.parse_args(), 0.0
    print("| set | periods | exact | provisional |\n| --- | ---: | ---: | ---: |")
    for folder in given.sets:
        farms = read_set(folder, HOUR)
        exact = list(judged(farms, given.days, given.every))
        kinds = [period for _, period in exact], list(provisional(farms, exact))
        shares = [np.mean([period.exceeded for period in periods]) for periods in kinds if periods]
        cells = " | ".join(f"{share:.2%}" for share in shares)
        print(f"| {folder.name} | {len(exact):,} | {cells} |", flush=True)
        worst = max(worst, *shares)
    return worst < MOST


if __name__ == "__main__":
    sys.exit(not main())
