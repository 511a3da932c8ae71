"""A steady output at a grid limit is kept, and the same value with no sign of a limit is not."""

import numpy as np
import pytest

from windmesh.data.series import Series
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.sets import write_series
from windmesh.readings.source import Source

LIMIT, HOURS = 31.0, 200
DAY_AT_LIMIT = slice(60, 90)


@pytest.mark.parametrize(
    ("sign", "lost"), [("none", 30), ("forecast", 0), ("rests again", 0), ("higher between", 30)]
)
def test_a_day_at_a_grid_limit_that_is_later_raised(tmp_path, sign, lost):
    power = np.random.default_rng(0).uniform(5, 29, (HOURS, 2)).round(2)
    power[150:] += 15
    power[DAY_AT_LIMIT, 0] = LIMIT
    if sign == "forecast":
        power[DAY_AT_LIMIT, 1] = LIMIT
    if sign in ("rests again", "higher between"):
        power[20:24, 0] = LIMIT
    if sign == "higher between":
        power[40, 0] = LIMIT + 5
    write_series(Series(1_700_002_800 + 3600 * np.arange(HOURS), power), tmp_path / "farm.csv")
    readings = read_readings([Source(tmp_path / "farm.csv")], capacity_mw=45)
    assert len(readings.series) == HOURS - lost


def test_only_the_owner_hears_that_every_row_is_stuck(tmp_path):
    power = np.column_stack([np.full(48, 12.3), np.linspace(20, 40, 48)])
    write_series(Series(1_700_002_800 + 3600 * np.arange(48), power), tmp_path / "farm.csv")
    with pytest.raises(ReadingsError, match="stuck") as caught:
        read_readings([Source(tmp_path / "farm.csv")], capacity_mw=45)
    assert "stuck" not in caught.value.public.removeprefix("farm.csv")
