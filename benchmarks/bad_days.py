"""The reserves when the data is not what the model was made for.

    python -m benchmarks.bad_days provisional SET ...
    python -m benchmarks.bad_days stale SET_WITH_RUNS ...

provisional: one farm lacks 30% of a 90-day history for good, in single hours or in stretches of two
    days, and has the product's stand-ins. It gives how far the mean 99% reserves are from those
    of the model from the exact history, over both sides, all sets and three draws of the gaps.
stale: how often the 99% reserves run out 12 to 36 hours ahead, and 1 to 11, over the four weeks
    after each 30-day history. "short lead": the history has each hour's last run, and the outlook
    the first. "stopped": the model has learned from all runs, and none has been summed for 24
    hours.
"""

import sys
from collections import defaultdict
from functools import reduce
from pathlib import Path

import numpy as np

import windmesh
from benchmarks.meter import Fleet
from windmesh.base.durations import DAY, HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.data.runs import Runs
from windmesh.ledger.ledger import within_limits
from windmesh.model import outlook as outlooks
from windmesh.model.freshness import FreshHistory
from windmesh.readings.sets import FarmSet, read_set

PAST, AHEAD, TEST = 72, 36, 28 * 24
GAP_HOURS, DRAWS = {"single hours": 1, "two days": 48}, 3


def mean_reserves(model, times, actual, forecast, nows) -> np.ndarray:
    """(3, 2) up and down: an hour ahead, a day ahead, and from the forecast alone."""
    sizes = []
    for now in nows:
        rows = np.arange(now - PAST, now + 24)
        known = np.where(rows < now, actual[rows], np.nan)
        outlook = model.outlook(times[rows], forecast[rows], known).reserves()
        plain = windmesh.size_reserves(model, forecast[now])
        sizes.append(
            [
                [outlook.up_mw[0], outlook.down_mw[0]],
                [outlook.up_mw[-1], outlook.down_mw[-1]],
                [plain.up_mw, plain.down_mw],
            ]
        )
    return np.mean(sizes, axis=0)


def provisional(farm_set: FarmSet, seed: int) -> np.ndarray:
    """(patterns, 3, 2) how far the mean reserves are from the exact history's, for one draw."""
    fleet, random, history = Fleet(farm_set), np.random.default_rng(seed), 90 * 24
    capacity, (forecast, error) = fleet.ratings.sum(), fleet.values.sum(axis=0)
    forecast, actual = forecast.clip(0, capacity), forecast + error
    ratios = defaultdict(list)
    for start in range(0, len(fleet.times) - history - TEST, history):
        rows, nows = (
            slice(start, start + history),
            range(start + history, start + history + TEST - 24, 29),
        )
        test = fleet.times, actual, forecast, nows
        exact = windmesh.fit(actual[rows], forecast[rows], capacity, times=fleet.times[rows])
        wanted = mean_reserves(exact, *test)
        farm = int(random.choice(np.flatnonzero(fleet.ratings <= 0.4 * capacity)))
        others = [other for other in range(len(fleet.ratings)) if other != farm]
        share = 1 - fleet.ratings[farm] / capacity
        totals = (fleet.values[others].sum(axis=0) + fleet.stand_in(farm, others))[:, rows] / share
        veiled = within_limits(*totals, capacity, np.zeros(history, bool))
        for pattern, hours in GAP_HOURS.items():
            lacks = (random.permutation(history // hours) < 0.3 * history / hours).repeat(hours)
            power = np.where(lacks, veiled.T, [actual[rows], forecast[rows]])
            model = windmesh.fit(
                *power, capacity, times=fleet.times[rows], coverage=np.where(lacks, share, 1)
            )
            ratios[pattern].append(mean_reserves(model, *test) / wanted)
    return np.array([np.mean(found, axis=0) - 1 for found in ratios.values()])


def fleet_runs(farm_set: FarmSet) -> Runs:
    """At each hour at which any farm reissues, the total of all farms' latest."""
    each = [Runs(runs.issued, runs.times, runs.forecast) for runs in farm_set.runs.values()]
    keys = reduce(
        np.union1d, (-(-runs.issued // HOUR) * 2**24 + runs.times // HOUR for runs in each)
    )
    issued, times = keys // 2**24 * HOUR, keys % 2**24 * HOUR
    total = np.zeros(len(keys))
    for runs in each:
        found, rows = runs.latest(times, issued)
        total[found] += runs.forecast[rows]
        total[~found] = np.nan
    kept = np.isfinite(total) & (issued <= times)
    return Runs(issued[kept], times[kept], total[kept].clip(0, farm_set.capacity_mw))


def stale(farm_set: FarmSet, name: str) -> dict[str, np.ndarray]:
    runs, capacity = fleet_runs(farm_set), farm_set.capacity_mw
    series = DetailedSeries.from_runs(farm_set.total(), runs)
    series = series[series.issued > 0]
    times, (actual, first) = series.times, series.power.T
    last = runs.forecast[runs.latest(times)[1]]
    found = defaultdict(list)
    for start in range(30 * 24, len(times) - AHEAD, TEST):
        train = slice(start - 30 * 24, start)
        history = {"capacity": capacity, "times": times[train]}
        fresh = windmesh.fit(actual[train], last[train], **history)
        learned = windmesh.fit(
            actual[train], first[train], **history, runs=series.as_of(times[start]).runs
        )
        for now in range(start, min(start + TEST, len(times) - AHEAD), 13):
            seen = series.between(times[now] - PAST * HOUR, times[now] + AHEAD * HOUR).as_of(
                times[now]
            )
            if not len(seen) or np.isfinite(seen.actual[-1]) or not np.isfinite(seen.actual).any():
                continue
            given = seen.times, seen.forecast, seen.actual
            # On the first day the recent errors are also those of the last runs.
            rows = times.searchsorted(seen.times)
            at_first = (
                seen.times,
                np.where(seen.times < times[now], last[rows], seen.forecast),
                seen.actual,
            )
            short = FreshHistory(1.0, HOUR)
            cases = {
                "short lead, as it was": fresh.outlook(*at_first),
                "short lead, first day": outlooks.Outlook(fresh, *at_first, fresh_history=short),
                "short lead, later": outlooks.Outlook(fresh, *given, fresh_history=short),
                "sound": learned.outlook(*given, runs=seen.runs),
                "stopped": learned.outlook(
                    *given, runs=seen.runs[seen.runs.issued <= times[now] - DAY]
                ),
            }
            for case, outlook in cases.items():
                reserves = outlook.reserves()
                error = actual[rows[-len(outlook.times) :]].clip(0, capacity) - outlook.forecast_mw
                ran_out = [-error > reserves.up_mw, error > reserves.down_mw]
                found[case].extend(np.column_stack([outlook.lead_hours, *ran_out]))
    shares = {}
    for case, scores in found.items():
        leads, ran_out = np.array(scores)[:, 0], 100 * np.array(scores)[:, 1:]
        shares[case] = np.r_[ran_out[leads >= 12].mean(axis=0), ran_out[leads < 12].mean(axis=0)]
        print(f"{name:14}{case:24}", shares[case].round(1), flush=True)
    return shares


def main(part: str, *folders: str) -> None:
    sets = {
        Path(folder).name: read_set(Path(folder)) for folder in folders if Path(folder).is_dir()
    }
    if part == "provisional":
        moves = [[provisional(each, seed) for seed in range(DRAWS)] for each in sets.values()]
        for pattern, found in zip(GAP_HOURS, np.moveaxis(moves, 2, 0), strict=True):
            for place, lead in enumerate(("1 h", "24 h", "forecast alone")):
                cells = found[:, :, place]
                print(
                    f"{pattern:14}{lead:16}root mean square {np.sqrt((cells**2).mean()):.1%}, "
                    f"at most {abs(cells).max():.1%} (target: 5%)"
                )
        return
    found = [stale(farm_set, name) for name, farm_set in sets.items()]
    for case in found[0]:
        print(f"{'mean':14}{case:24}", np.mean([shares[case] for shares in found], axis=0).round(1))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)
