"""What the health checks hold back of sound data, and how much of a planted fault they catch.

Usage: python benchmarks/health.py SET...
"""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.readings.health import Assessment, assess
from windmesh.readings.reader import Readings
from windmesh.readings.report import Report
from windmesh.readings.sets import FarmSet, read_set
from windmesh.readings.synthetic import synthetic_set

MONTH, WEEK, AHEAD = 720, 168, 36
TRIALS, MOMENTS = 20, 400  # for each set
NO_REPORT = Report((), 0, 0, 0, {}, {}, (), ())


def zero_actuals(power: Floats) -> int:
    power[MONTH : MONTH + 48, 0] = 0
    return 48


def zero_forecast(power: Floats) -> int:
    power[MONTH : MONTH + WEEK, 1] = 0
    return WEEK


def late_actuals(power: Floats) -> int:
    power[MONTH : MONTH + WEEK, 0] = np.roll(power[:, 0], 6)[MONTH : MONTH + WEEK]
    return WEEK


FAULTS: dict[str, Callable[[Floats], int]] = {
    "2 days of zero actuals": zero_actuals,
    "a week of zero forecast": zero_forecast,
    "a week shifted by 6 h": late_actuals,
}


def as_of(series: Series, rows: int, capacity_mw: float) -> Assessment:
    """The farm's verdict when it has this many actuals, and forecasts for the hours after."""
    known = Series(series.times[:rows], series.power[:rows])
    ahead = slice(rows, rows + AHEAD)
    coming = Series(series.times[ahead], series.power[ahead] * [np.nan, 1])
    return assess(Readings(known, (), NO_REPORT, coming), capacity_mw, known.times[-1] + HOUR)


def measure(name: str, farms: FarmSet) -> tuple[int, int]:
    random, n = np.random.default_rng(0), len(farms.sites)
    held, count, caught = 0, Counter[str](), []
    for site in farms.sites:
        series, capacity = farms.readings[site.name], site.capacity_mw
        whole = assess(Readings(series, (), NO_REPORT), capacity, series.times[-1] + 30 * DAY)
        held += len(series) - len(whole.series)
        caught += [f"{site.name}, {h.fault}: {h.periods.describe()}" for h in whole.holds]
        for start in random.integers(len(series) - 2 * MONTH, size=MOMENTS // n):
            part = series.between(series.times[start], series.times[start + MONTH + AHEAD])
            found = as_of(part, MONTH, capacity)
            count["late"] += found.data_until != part.times[MONTH - 1] + HOUR
            count["ahead"] += AHEAD - len(found.unpaired or ())
        for start in random.integers(len(series) - 2 * MONTH, size=TRIALS // n):
            times = series.times[start : start + MONTH + 2 * WEEK]
            for label, plant in FAULTS.items():
                power = series.power[start : start + len(times)].copy()
                rows = plant(power)
                faulty, spoilt = times[MONTH : MONTH + rows], Series(times, power)
                passed = np.isin(faulty, as_of(spoilt, len(times), capacity).series.times)
                count[label] += int(passed.sum()) / rows
                for seen in range(6, rows, 6):
                    passed |= np.isin(faulty, as_of(spoilt, MONTH + seen, capacity).series.times)
                count[f"{label}, live"] += int(passed.sum()) / rows
    periods, moments, trials = (
        sum(map(len, farms.readings.values())),
        MOMENTS // n * n,
        TRIALS // n * n,
    )
    print(f"{name}: {held:,} of {periods:,} periods held back ({held / periods:.2%})")
    print(*(f"    {line}\n" for line in caught), sep="", end="")
    print(f"  newest actual not offered at once: {count['late'] / moments:.1%} of the time")
    print(f"  coming forecasts not offered: {count['ahead'] / moments / AHEAD:.1%}")
    for label in FAULTS:
        at_once, live = (1 - count[key] / trials for key in (label, f"{label}, live"))
        print(f"  {label}: {at_once:.0%} held if read at once, {live:.0%} if every 6 hours")
    return held, periods


def main() -> None:
    measure("synthetic", synthetic_set(4, 365))
    if results := [measure(Path(path).name, read_set(Path(path))) for path in sys.argv[1:]]:
        held, periods = np.sum(results, axis=0)
        print(f"All sets given: {held:,} of {periods:,} periods held back ({held / periods:.2%})")


if __name__ == "__main__":
    main()
