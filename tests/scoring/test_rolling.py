import numpy as np
import pytest

import windmesh
from windmesh import InputError
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series
from windmesh.scoring.rolling import rolling_backtest


def first_days(farms, days):
    total = farms.total()
    return total.between(None, int(total.times[0]) + days * DAY)


def test_it_equals_a_plain_replay_with_the_library(farms):
    series, capacity = first_days(farms, 5), farms.capacity_mw
    times = series.times.astype("datetime64[s]")
    model = windmesh.fit(series.actual[:72], series.forecast[:72], capacity, times=times[:72])
    held, deficit = [], []
    for now in range(72, len(series) - 3):
        rows = np.arange(now - 72, min(now + 36, len(series)))
        known = np.where(rows < now, series.actual[rows], np.nan)
        held.append(model.outlook(times[rows], series.forecast[rows], known).reserves(0.8).up_mw[3])
        deficit.append(series.forecast[now + 3] - series.actual[now + 3])
    result = rolling_backtest(series, capacity, 3, confidence=0.8)
    [score] = [lead for lead in result.leads if lead.lead_seconds == 4 * HOUR]
    assert (score.periods, result.fits) == (len(held), 1)
    assert score.up.mean_held_mw == pytest.approx(np.mean(held))
    assert score.up.ran_out == np.greater(deficit, held).sum() > 0
    assert "chance" in result.warnings[0]


def test_it_refits_each_week_and_skips_one_with_nothing_to_fit_to(farms):
    series = first_days(farms, 19)
    day = np.arange(len(series)) // 24
    kept = np.isin(day, [0, 1, 2, 10, 14, 15, 17])
    result = rolling_backtest(Series(series.times[kept], series.power[kept]), farms.capacity_mw, 2)
    assert result.fits == 2
    assert "Weeks left out" in result.warnings[0]


def test_too_short_a_series_is_refused(farms):
    with pytest.raises(InputError, match="train on fewer days"):
        rolling_backtest(first_days(farms, 8), farms.capacity_mw, 7)
