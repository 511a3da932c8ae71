"""Meters that append a row as each interval ends, under a cluster with a step of an hour."""

import time

import numpy as np
import pytest

from tests.clusters import command, make_cluster, served_outlook, start_all
from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.cluster import live_settings

MINUTES = {"farm-01": 5, "farm-02": 10, "farm-03": 15}
HISTORY, AHEAD = 240, 60


@pytest.mark.slow
def test_hourly_totals_are_the_plain_means_and_no_alarm_is_raised(tmp_path):
    farms, rng = synthetic_set(3, days=13, seed=3), np.random.default_rng(0)
    # The rows of the last hour come in quick succession, so they are late for any deadline.
    local = make_cluster(tmp_path, farms, **live_settings() | {"deadline_seconds": None})
    end = int(time.time()) // HOUR * HOUR
    start, rows = end - HISTORY * HOUR, {}
    for farm, minutes in MINUTES.items():
        folder, series = local.folder / farm, farms.readings[farm]
        actual = series.actual[:HISTORY].repeat(60 // minutes)
        rows[farm] = (actual * rng.uniform(0.8, 1, len(actual))).round(3)
        forecasts = enumerate(series.forecast[: HISTORY + AHEAD].tolist())
        lines = "".join(f"{iso_time(start + HOUR * n)},{mw}\n" for n, mw in forecasts)
        (folder / "readings.csv").write_text(f"timestamp,forecast_mw\n{lines}")
        (folder / "meter.csv").write_text("Time,Output (MW)\n")
        with (folder / "member.toml").open("a") as file:
            file.write('\n[[data]]\npath = "meter.csv"\nstamp = "end"\n')

    def append(after, until):
        for farm, minutes in MINUTES.items():
            ends = start + 60 * minutes * np.arange(1, len(rows[farm]) + 1)
            due = (ends > after) & (ends <= until)
            pairs = zip(ends[due].tolist(), rows[farm][due].tolist(), strict=True)
            with (local.folder / farm / "meter.csv").open("a") as file:
                file.writelines(f"{iso_time(moment)},{mw}\n" for moment, mw in pairs)

    append(start, end - HOUR)
    with local:
        start_all(local)
        served_outlook(local, lambda report: report.actuals_until == end - HOUR)
        for moment in range(end - HOUR, end, 300):
            # From 50 minutes on, each farm has three quarters of the hour. Let them all see that.
            time.sleep(3 if moment >= end - 600 else 0.2)
            assert served_outlook(local, bool).actuals_until == end - HOUR
            append(moment, moment + 300)
        report = served_outlook(local, lambda report: report.actuals_until == end)
        means = sum(own.reshape(HISTORY, -1).mean(axis=1) for own in rows.values())
        assert [p.actual_mw for p in report.recent] == pytest.approx(means[-24:], abs=1e-5)
        status = command("status", local.folder / "operator", "--check")
        assert status.returncode == 0, status.stdout
