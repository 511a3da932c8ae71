"""What the health checks hold back of sound data, and how much of a planted fault they catch.

Usage: python benchmarks/health.py SET...

It exits with 1 if a fault is caught in under 90% of a set's trials, or if 1% of a sound farm's
largest hundredth of errors is held back as a shift or as stuck.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.readings.combine.farm import Readings, read_readings
from windmesh.readings.health.assessment import Assessment, assess
from windmesh.readings.health.faults import Fault, FaultSpan
from windmesh.readings.report import Report
from windmesh.readings.sets import FarmSet, read_set, write_series
from windmesh.readings.source import Source
from windmesh.readings.synthetic import synthetic_set

MONTH, WEEK, AHEAD = 720, 168, 36
TRIALS, MOMENTS = 100, 400  # for each set
NO_REPORT = Report((), 0, 0, 0, {}, {}, (), ())
ACTUAL, FORECAST = 0, 1
AS_SHIFT_OR_STUCK = (Fault.SHIFT, Fault.FLAT_ACTUAL, Fault.FLAT_FORECAST)
NOISE = np.random.default_rng(0).normal(0, 0.0003, WEEK)

# Each fault's series, its hours, and its values from the (n, 2) shares of capacity and its rows.
Plant = tuple[int, int, Callable[[Floats, Integers], Floats | float]]
FAULTS: dict[str, Plant] = {
    "actuals frozen at their highest": (ACTUAL, 72, lambda p, r: p[:, 0].max()),
    "actuals frozen at 1.2% of capacity": (ACTUAL, 72, lambda p, r: 0.0124),
    "actuals on a straight line": (
        ACTUAL,
        72,
        lambda p, r: np.linspace(p[r[0], 0], p[r[-1], 0], len(r)),
    ),
    "noise about zero": (ACTUAL, 72, lambda p, r: NOISE[: len(r)]),
    "actuals copied from the day before": (ACTUAL, 72, lambda p, r: np.tile(p[r[:24] - 24, 0], 3)),
    "forecast frozen": (FORECAST, 72, lambda p, r: p[r[0] - 1, 1]),
    "forecast copied from the actuals": (FORECAST, 72, lambda p, r: p[r, 0]),
    "forecast at a tenth": (FORECAST, WEEK, lambda p, r: p[r, 1] / 10),
    "actuals at a quarter": (ACTUAL, 120, lambda p, r: p[r, 0] / 4),
    "zero forecast": (FORECAST, WEEK, lambda p, r: 0.0),
}
# These have no target: in a calm zeros are right, and one storm must not pass for a shift.
HARDER: dict[str, Plant] = {
    "zero actuals": (ACTUAL, 48, lambda p, r: 0.0),
    "actuals 6 h late": (ACTUAL, WEEK, lambda p, r: p[r - 6, 0]),
}


def from_file(series: Series, capacity_mw: float) -> Assessment:
    """The verdict on a file of these rows, so that screening has its part."""
    with tempfile.TemporaryDirectory() as folder:
        write_series(series, path := Path(folder, "farm.csv"))
        readings = read_readings([Source(path)], capacity_mw=capacity_mw)
    return assess(readings, capacity_mw, series.times[-1] + 30 * DAY)


def as_of(series: Series, rows: int, capacity_mw: float) -> Assessment:
    """The farm's verdict when it has this many actuals, and forecasts for the hours after."""
    known = Series(series.times[:rows], series.power[:rows])
    ahead = slice(rows, rows + AHEAD)
    coming = Series(series.times[ahead], series.power[ahead] * [np.nan, 1])
    return assess(Readings(known, (), NO_REPORT, coming), capacity_mw, known.times[-1] + HOUR)


def within(holds: list[FaultSpan] | tuple[FaultSpan, ...], times: Integers) -> Flags:
    inside = np.zeros(len(times), bool)
    for hold in holds:
        inside |= hold.periods.holds(times)
    return inside


def sound(farms: FarmSet, folder: Path | None) -> bool:
    held = periods = warnings = 0
    worst = 0.0
    for site in farms.sites:
        series = farms.readings[site.name]
        if folder:  # the set's own reader has already screened its rows
            source = Source(folder / f"{site.name}.csv", screening=False)
            series = read_readings([source], capacity_mw=None).series
        found = from_file(series, site.capacity_mw)
        held, periods = held + len(series) - len(found.series), periods + len(series)
        warnings += sum(len(doubt.periods.edges) // 2 for doubt in found.doubts)
        for hold in found.holds:
            print(f"    {site.name}, {hold.fault}: {hold.periods.describe()}")
        size = np.abs(series.actual - series.forecast)
        largest = series.times[size >= np.quantile(size, 0.99)]
        lost = within([hold for hold in found.holds if hold.fault in AS_SHIFT_OR_STUCK], largest)
        worst = max(worst, float(np.mean(lost | found.left_out.holds(largest))))
    print(f"  held back: {held:,} of {periods:,} periods ({held / periods:.2%})")
    print(f"  of a farm's largest hundredth of errors, as a shift or stuck: at most {worst:.1%}")
    print(f"  stretches warned of: {warnings / periods * 8760:.1f} for each farm and year")
    return worst < 0.01


def growing(farms: FarmSet) -> None:
    """All farms' files at the same moments, each with its last three months."""
    shared = farms.total().times
    late, unproven, holes = np.zeros((3, MOMENTS), bool)
    for n, row in enumerate(np.linspace(MONTH, len(shared) - 1, MOMENTS).astype(int)):
        now = int(shared[row]) + HOUR
        for site in farms.sites:
            part = farms.readings[site.name].between(now - 90 * DAY, now + AHEAD * HOUR)
            found = as_of(part, len(part.between(None, now)), site.capacity_mw)
            late[n] |= (is_late := found.data_until != now)
            unproven[n] |= is_late and not within(found.holds, shared[row : row + 1])[0]
            holes[n] |= bool(found.waiting)
    print(f"  some farm's newest hour is not offered: {late.mean():.1%} of the time")
    print(f"    with no fault proven: {unproven.mean():.1%}")
    print(f"  some farm's coming forecast is not offered: {holes.mean():.1%} of the time")


def planted(farms: FarmSet) -> bool:
    """A fault is caught if over half its hours are held back, left out or warned of."""
    met = True
    for label, (side, hours, values) in (FAULTS | HARDER).items():
        random, rows = np.random.default_rng(0), MONTH + np.arange(hours)
        held = caught = 0
        for trial in range(TRIALS):
            site = farms.sites[trial % len(farms.sites)]
            series = farms.readings[site.name]
            start = random.integers(len(series) - 2 * MONTH)
            times = series.times[start : start + MONTH + 2 * WEEK]
            power = series.power[start : start + len(times)] / site.capacity_mw
            power[rows, side] = values(power, rows)
            spoilt = Series(times, (power * site.capacity_mw).round(2))
            found = from_file(spoilt, site.capacity_mw)
            kept = ~np.isin(times[rows], found.series.times)
            held += bool(kept.mean() > 0.5)
            caught += bool(np.mean(kept | within(found.doubts, times[rows])) > 0.5)
        print(f"  {hours} h, {label}: {caught / TRIALS:.0%} caught, {held / TRIALS:.0%} held back")
        met &= label in HARDER or caught >= 0.9 * TRIALS
    return met


def main() -> None:
    met = True
    for folder in (None, *map(Path, sys.argv[1:])):
        farms = read_set(folder) if folder else synthetic_set(4, 365)
        print(folder.name if folder else "synthetic", flush=True)
        met &= sound(farms, folder)
        growing(farms)
        met &= planted(farms)
    sys.exit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
