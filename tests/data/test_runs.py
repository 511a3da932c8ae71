from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import windmesh

NOON = 1_718_366_400  # 2024-06-14T12:00Z


@pytest.mark.parametrize(
    "form",
    [
        lambda seconds: seconds,
        lambda seconds: np.array(seconds, "datetime64[s]").astype("datetime64[ns]"),
        lambda seconds: pd.to_datetime(seconds, unit="s", utc=True).tz_convert("Asia/Tokyo"),
        lambda seconds: [datetime.fromtimestamp(s, timezone(timedelta(hours=2))) for s in seconds],
        lambda seconds: [f"{np.datetime64(s, 's')}Z" for s in seconds],
    ],
)
def test_rows_are_sorted_by_issue_and_period(form):
    runs = windmesh.Runs(form([NOON, 0, 0]), form([NOON, NOON + 900, NOON]), [3, 2, 1])
    assert (runs.issued.tolist(), len(runs)) == ([0, 0, NOON], 3)
    assert (runs.times.tolist(), runs.forecast.tolist()) == ([NOON, NOON + 900, NOON], [1, 2, 3])


def test_there_may_be_no_rows():
    assert len(windmesh.Runs([], [], [])) == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (([0, 0], [NOON, NOON], [1, 2]), "has the period 2024-06-14T12:00:00Z twice"),
        (([0], [NOON, NOON + 60], [1, 2]), "in each row"),
        (([0], [NOON], [np.nan]), "drop the rows"),
        (([0], [NOON], ["much"]), "must be numbers"),
        ((["noon"], [NOON], [1]), "`issued`, the times can't be read"),
        (([0], np.array(["NaT"], "datetime64[s]"), [1]), "`times`, a time is missing"),
    ],
)
def test_wrong_rows_are_explained(rows, message):
    with pytest.raises(windmesh.InputError, match=message):
        windmesh.Runs(*rows)
