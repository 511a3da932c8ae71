"""At a step of 15 minutes with hourly forecasts, two quarters must not differ by one farm.

The audit's observer knows that each farm's forecast is the same throughout an hour.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.protocol.live import NOW, SITES
from windmesh.base.durations import DAY, HOUR
from windmesh.data.runs import Runs

QUARTER = 900
FARMS = tuple(site.name for site in SITES[:4])
SETTINGS = {"step_seconds": QUARTER, "outlook_seconds": 3 * HOUR}


def by_hour(network, start, end):
    return network.ledger().latest(start, end, 3 * HOUR).watts.reshape(-1, 4)


def issue(network, farm, move_mw, issued, start, end):
    times = np.arange(start, end, QUARTER)
    mw = network.power[farm][(times - network.times[0]) // HOUR, 1] + move_mw
    old = network.runs.get(farm) or Runs(times[:0], times[:0], [])
    columns = (old.issued, np.full(len(times), issued)), (old.times, times), (old.forecast, mw)
    network.runs[farm] = Runs(*map(np.concatenate, columns))
    network.notice(farm)


def test_a_farm_that_lacks_a_part_of_an_hour_is_not_given_away(live):
    def gap(network):
        read = network.files_of

        def files_of(farm):
            series = network.readings[farm]
            if farm == FARMS[1]:
                series.power[series.times == NOW - 3 * DAY + QUARTER] = np.nan
            return read(farm)

        network.files_of = files_of

    network = live(SITES[:4], before=gap, settle_seconds=DAY, **SETTINGS)
    hour = network.ledger().book.forecast.between(NOW - 3 * DAY, NOW - 3 * DAY + HOUR)
    assert hour.sizes().tolist() == [4, 3, 4, 4]
    revealed_mw = (hour.watts[0] - hour.watts[1]) / 1e6
    assert abs(revealed_mw - network.total(NOW - 3 * DAY, FARMS[1:2])[1]) > 1e-3


@pytest.mark.parametrize("files", ["runs", "overwritten"])
def test_a_run_that_comes_inside_an_hour_changes_no_part_of_one(live, files):
    def runs(network):
        for farm in FARMS if files == "runs" else ():
            issue(network, farm, 0, NOW - 5 * DAY, NOW - 4 * DAY, NOW + DAY)

    network = live(SITES[:4], before=runs, updates_seconds=QUARTER, deadline_seconds=30, **SETTINGS)
    network.until(0, 1700)
    for number, farm in enumerate(FARMS):
        end = NOW + 2 * HOUR + (2 * QUARTER if number == 0 else HOUR)
        if files == "runs":
            issue(network, farm, 5, int(network.now), NOW + 2 * QUARTER, end)
        else:
            series = network.readings[farm]
            power = series.power.copy()
            power[(series.times >= NOW + 2 * QUARTER) & (series.times < end), 1] += 5
            network.readings[farm] = replace(series, power=power)
    network.run(60)
    totals = by_hour(network, NOW, NOW + 4 * HOUR)
    assert not np.ptp(totals, axis=1).any()
    firsts = [network.total(NOW + hour * HOUR)[1] for hour in range(4)]
    # The first farm's new values end inside the third hour. A run counts only for whole hours,
    # and of an overwritten file the hour's first value holds.
    moves = [0, 20, 15 if files == "runs" else 20, 0]
    np.testing.assert_allclose(totals[:, 0] / 1e6 - firsts, moves, atol=1e-5)


def test_a_farm_that_changes_runs_as_the_outlook_moves_on_gives_whole_hours(live):
    network = live(SITES[:4], **SETTINGS)
    for quarter in range(1, 7):
        network.power[FARMS[0]][network.times > NOW + 2 * HOUR, 1] += 1
        network.until(0, quarter * QUARTER + 30)
    assert not np.ptp(by_hour(network, NOW, NOW + 5 * HOUR), axis=1).any()


def test_a_farm_that_leaves_inside_an_hour_stays_to_its_end(live):
    sites = [replace(SITES[0], end=NOW + HOUR + QUARTER), *SITES[1:4]]
    forecast = live(sites, **SETTINGS).ledger().book.forecast.between(NOW + HOUR, NOW + 3 * HOUR)
    assert forecast.sizes().tolist() == [4] * 4 + [3] * 4
