import asyncio
import os
import time

import numpy as np

from windmesh.base.durations import DAY, HOUR
from windmesh.data.detailed import DetailedSeries
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.source import Source
from windmesh_cli.processes.feed import keep_feeding, start_feeds
from windmesh_cli.setup.provision import create_cluster


def test_a_synthetic_farm_catches_up_with_the_clock_and_keeps_its_earlier_rows(tmp_path):
    then, path = time.time() - 2 * DAY - HOUR, tmp_path / "farm-03" / "readings.csv"
    start_feeds(tmp_path, create_cluster(tmp_path), then)
    os.utime(path, (then, then))
    before = read_readings([Source(path)], capacity_mw=None)
    assert before.series.times[-1] + HOUR == before.unpaired.times[0] == then // HOUR * HOUR

    async def feed_once():
        feeding = asyncio.create_task(keep_feeding(path.parent))
        while path.stat().st_mtime < then + DAY and not feeding.done():
            await asyncio.sleep(0.01)
        feeding.cancel()

    asyncio.run(feed_once())
    after = read_readings([Source(path)], capacity_mw=None)
    old = len(before.series)
    assert len(after.series) - old in (49, 50)
    assert np.array_equal(after.series.actual[:old], before.series.actual)
    assert 42 <= len(after.unpaired) <= 48
    first, again = (DetailedSeries.from_runs(r.series, r.runs) for r in (before, after))
    assert np.array_equal(again.forecast[:old], first.forecast)
    assert len(np.unique(after.runs.issued[after.runs.issued > then])) in (8, 9)
