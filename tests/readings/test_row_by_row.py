"""Whatever a farm gives while its export grows, it still gives when the export is whole."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from windmesh.readings.combine.farm import read_readings
from windmesh.readings.combine.gather import ReadingsCache
from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

BERLIN = ZoneInfo("Europe/Berlin")
HOURS = 7  # from 21:00 UTC, over midnight and a clock change


@pytest.mark.parametrize("night", [(3, 30), (10, 26)], ids=["spring", "autumn"])
@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(("minutes", "daily"), [(10, False), (15, True), (60, True)])
def test_no_period_changes_once_it_is_given(tmp_path, night, stamp, minutes, daily):
    first, step = datetime(2024, *night, 21, tzinfo=UTC), timedelta(minutes=minutes)
    mw = np.random.default_rng(minutes).integers(1, 40, HOURS * 60 // minutes) * 0.6
    means = mw.reshape(HOURS, -1).mean(axis=1)
    expected = {int(first.timestamp()) + 3600 * hour: mean for hour, mean in enumerate(means)}
    source = Source(tmp_path, timezone="Europe/Berlin", stamp=stamp, recorded="interval")
    cache, given = ReadingsCache(), {}
    for row, power in enumerate(mw):
        shown = (first + step * (row + (stamp == "end"))).astimezone(BERLIN)
        path = tmp_path / f"{shown.day if daily else 'all'}.csv"
        with path.open("a") as file:
            if not file.tell():
                file.write("Time,Energy (kWh),Forecast (MW)\n")
            file.write(f"{shown:%Y-%m-%d %H:%M},{power * minutes / 0.06:.0f},5\n")
        try:
            series = read_readings([source], capacity_mw=30, cache=cache).series
        except ReadingsError:
            assert row < max(60 // minutes - 1, 1)  # before the first hour, or a second row
            continue
        given = dict(zip(series.times.tolist(), series.actual.tolist(), strict=True))
        assert given == pytest.approx({time: expected[time] for time in given}), row
    assert given.keys() == expected.keys()
