"""What a step of 15 minutes gains over one of an hour, for the quarters of the next hour.

python -m benchmarks.step SET...

Both are fitted to the first week. On each later hour, both give an outlook, and are scored against
the output in that hour's four quarters. The hourly outlook has one distribution for all four.
"""

import sys
from pathlib import Path

import numpy as np

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.planning.reporter import outlook_of
from windmesh.readings.sets import read_set
from windmesh.scoring.evaluation import CRPS_LEVELS


def next_hours(farms, start, moments):
    """(moments, 4, levels) the quantiles of the output in each quarter."""
    total = DetailedSeries.of(farms.total())
    train, periods = total.between(None, start), HOUR // total.step_seconds
    model = windmesh.fit(train.actual, train.forecast, farms.capacity_mw, times=train.times)
    found = []
    for now in moments:
        outlook = outlook_of(model, total.between(now - 3 * DAY, now + 6 * HOUR).as_of(now))
        output = outlook.forecast_mw[:, None] + outlook.quantiles(CRPS_LEVELS)
        coming = outlook.times.astype(np.int64) >= now
        found.append(output[coming][:periods].repeat(4 // periods, axis=0))
    return np.array(found)


def main():
    for folder in map(Path, sys.argv[1:]):
        hours, quarters = read_set(folder), read_set(folder, HOUR // 4)
        total = quarters.total()
        start = int(hours.total().times[0]) + 7 * DAY
        starts = hours.total().between(start, None).times[:, None] + np.arange(4) * HOUR // 4
        starts = starts[np.isin(starts, total.times).all(axis=1)]
        actual, crps = total.actual[total.times.searchsorted(starts)], []
        for farms in (hours, quarters):
            miss = actual[..., None] - next_hours(farms, start, starts[:, 0].tolist())
            crps.append(2 * np.maximum(CRPS_LEVELS * miss, (CRPS_LEVELS - 1) * miss).mean())
        print(f"{folder.name}: CRPS {crps[0]:.1f} MW by hours, {crps[1]:.1f} MW by quarters")


if __name__ == "__main__":
    main()
