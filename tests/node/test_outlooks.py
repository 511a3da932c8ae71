"""A node's outlook and track record as the hours pass, with the clock in the test's hands."""

import asyncio
import sqlite3
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.model.conftest import farms  # noqa: F401
from tests.planning.totals import NOW, library_outlook, timed_model, totals_at  # noqa: F401
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.data.series import iso_time
from windmesh.planning.report import OutlookRequest, RunOutError
from windmesh.planning.totals import RecentTotals, Totals, TotalsVersion
from windmesh.readings.source import Source
from windmesh.settings.system import SystemSettings
from windmesh_node.outlook.outlooks import Outlooks
from windmesh_node.outlook.track_store import TRACK_FILE


class Node:
    def __init__(self, farm_set, model, folder):
        self.set, self.model, self.total = farm_set, model, farm_set.total()
        cluster = SimpleNamespace(outlook_seconds=36 * HOUR)
        self.member = SimpleNamespace(
            name="dcc", cluster=cluster, state_folder=folder, system=None, trail_seconds=7 * DAY
        )
        self.gossip = SimpleNamespace(
            pending=None, record=SimpleNamespace(model=model), totals=None
        )
        self.restart()

    def restart(self):
        self.outlooks = Outlooks(self.member, self.gossip, lambda: self.clock)

    def at(self, row, known=None, revision_mw=0, scaled=1.0):
        """Ten minutes into the hour of `row`, with the totals of that hour or of an earlier one.

        revision_mw: what a round has added to each coming period's first total.
        scaled: the share of capacity behind the last error, and behind the last day's forecasts.
        """
        self.clock = float(self.total.times[row] + 600)
        series = totals_at(self.set, known or row, ahead=37)
        whole = np.ones(len(series))
        forecast = Totals(
            series.times,
            series.forecast,
            whole * self.set.capacity_mw,
            whole,
            series.times - 2 * DAY,
        )
        errors = series.times, series.actual - series.forecast, forecast.capacity_mw, whole
        error = Totals(*(column[:72] for column in errors))
        error = replace(error, covered=np.append(whole[:71], scaled))
        forecast = replace(forecast, covered=np.append(whole[:-24], [scaled] * 24))
        revised = np.arange(len(series)) >= 72
        issued = np.where(revised, int(self.clock), forecast.issued)
        later = replace(forecast, mw=forecast.mw + revision_mw * revised, issued=issued)
        latest = later if revision_mw else None
        version = TotalsVersion(row, 0)
        self.gossip.totals = RecentTotals(version, 0, HOUR, forecast, error, (), latest)
        asyncio.run(self.outlooks.keep_record())

    def report(self):
        return self.outlooks.report(OutlookRequest())


@pytest.fixture
def node(farms, timed_model, tmp_path):  # noqa: F811
    return Node(farms, timed_model, tmp_path)


def test_the_record_holds_what_was_stated_before_each_deadline_and_survives_a_restart(node):
    for row in range(NOW, NOW + 27):
        if row == NOW + 10:
            node.restart()
        node.at(row)
    hour, day = node.report().track_record
    stated = [
        library_outlook(node.model, totals_at(node.set, row, 37)).reserves().up_mw
        for row in range(NOW, NOW + 25)
    ]
    assert (hour.lead_seconds, hour.periods, day.lead_seconds, day.periods) == (HOUR, 25, DAY, 2)
    assert hour.up.mean_held_mw == pytest.approx(np.mean([up[1] for up in stated]))
    assert day.up.mean_held_mw == pytest.approx(np.mean([up[24] for up in stated[:2]]))


def test_nothing_is_made_up_for_hours_when_the_node_was_down_and_old_hours_are_forgotten(node):
    node.at(NOW)
    node.at(NOW + 10)
    assert [score.periods for score in node.report().track_record] == [1]
    node.at(NOW + 2 + 30 * 24)
    assert node.report().track_record == ()


def test_a_damaged_record_is_reported_and_the_outlook_goes_on(node, tmp_path):
    (tmp_path / TRACK_FILE).write_bytes(b"not a database" * 100)
    node.at(NOW)
    assert len(node.report().periods) == 37
    assert "Delete it" in node.report().warnings[-1]
    (tmp_path / TRACK_FILE).unlink()
    node.at(NOW + 1)
    assert node.report().warnings == ()


@pytest.mark.parametrize(
    "edit", ["UPDATE stated SET up_mw = up_mw + 1e-9", "DELETE FROM stated WHERE error_mw NOT NULL"]
)
def test_a_record_that_was_edited_is_not_scored(node, tmp_path, edit):
    for row in range(NOW, NOW + 3):
        node.at(row)
    with closing(sqlite3.connect(tmp_path / TRACK_FILE)) as connection, connection:
        connection.execute(edit)
    for row in (NOW + 3, NOW + 4):
        node.at(row)
        assert node.report().track_record == ()
        assert "checksum is wrong" in node.report().warnings[-1]


def test_a_statement_is_scored_against_the_total_that_was_served_with_it(node):
    node.at(NOW, revision_mw=300)
    stated = node.report().periods[1]
    node.at(NOW + 1, revision_mw=10)
    node.at(NOW + 2)
    [score] = node.report().track_record
    actual, first = node.total.power[NOW + 1]
    assert stated.forecast_mw == pytest.approx(first + 300)
    assert score.up.mean_excess_mw == pytest.approx(stated.forecast_mw - actual - stated.up_mw)


def test_an_outlook_that_is_not_renewed_grows_old_and_runs_out(node):
    node.at(NOW + 1, known=NOW)
    assert (node.report().warnings, node.report().missing) == ((), ())
    node.at(NOW + 5, known=NOW)
    report = node.report()
    assert (len(report.coming), len(report.missing)) == (32, 4)
    assert report.day.start == report.coming[0].start == node.total.times[NOW + 5]
    assert "no reserve, for 4 hours" in report.warnings[0]
    assert "5 hours old" in report.warnings[1]
    node.at(NOW + 37, known=NOW)
    assert (node.report().coming, node.report().day) == ((), None)
    assert "has run out" in node.report().warnings[0]


def test_a_block_that_has_ended_is_never_offered_but_the_trail_has_a_run_out_outlooks(node):
    asked = OutlookRequest(block_seconds=4 * HOUR)
    node.at(NOW + 9, known=NOW)
    report = node.outlooks.report(asked)
    assert report.blocks[0].start == node.total.times[NOW + 8]
    assert [block.complete for block in report.blocks[:2]] == [False, True]
    report.check_is_current()
    assert node.outlooks.report(replace(asked, at=report.served_at)).blocks == report.blocks

    node.at(NOW + 37, known=NOW)
    for request in (asked, replace(asked, day="tomorrow")):
        report = node.outlooks.report(request)
        assert report.blocks == ()
        with pytest.raises(RunOutError, match="no total forecast after 2025-02-01T13:00"):
            report.check_is_current()
    past = node.outlooks.report(replace(asked, at=report.served_at))
    past.check_is_current()
    assert len(past.blocks) == 10


def test_each_period_names_the_capacity_of_its_own_fleet(node):
    node.at(NOW)
    totals = node.gossip.totals
    grown = totals.forecast.capacity_mw + 100 * (np.arange(109) >= 100)
    node.gossip.totals = replace(totals, forecast=replace(totals.forecast, capacity_mw=grown))
    report = node.report()
    assert [period.capacity_mw for period in report.periods[-10:]] == grown[-10:].tolist()
    assert not report.warnings


def test_tomorrow_and_the_running_period_follow_the_clock(node):
    asked = OutlookRequest(day="tomorrow", zone="Europe/Berlin")
    for hour, date in ((22, "2025-02-01"), (23, "2025-02-02")):
        node.at(NOW + hour)
        assert node.outlooks.report(asked).delivery_day.date == date
        [running] = [period for period in node.report().periods if "running" in period.flags]
        assert running.start == node.clock - 600
    today = node.outlooks.report(OutlookRequest(day="today"))
    assert (len(today.periods), today.missing) == (1, ())


def test_a_day_beyond_the_outlook_says_how_long_that_must_be(node):
    node.at(NOW + 8)
    report = node.outlooks.report(OutlookRequest(day="tomorrow"))
    assert (len(report.periods), len(report.missing)) == (21, 3)
    assert 'outlook = "80h"' in report.warnings[0]
    with pytest.raises(InputError, match='outlook = "128h"'):
        node.outlooks.report(OutlookRequest(day="2025-02-02"))
    node.at(NOW + 12)
    assert node.outlooks.report(OutlookRequest(day="tomorrow")).missing == ()


def test_a_block_with_a_scaled_period_is_not_complete(node):
    node.at(NOW)
    totals = node.gossip.totals
    forecast = replace(totals.forecast, covered=np.where(np.arange(109) == 72 + 7, 0.8, 1))
    node.gossip.totals = replace(totals, forecast=forecast)
    blocks = node.outlooks.report(OutlookRequest(block_seconds=4 * HOUR)).blocks
    assert [(block.complete, block.scaled) for block in blocks[:3]] == [
        (True, False),
        (False, True),
        (True, False),
    ]


def test_the_file_of_imbalance_is_followed_as_it_comes_changes_and_breaks(node, tmp_path):
    path = tmp_path / "past.csv"
    node.member.system = SystemSettings(imbalance=Source(path))
    node.restart()
    node.at(NOW)

    def added():
        report = node.outlooks.own_report(OutlookRequest())
        return round(report.periods[5].up_mw - report.periods[5].wind_up_mw), str(report.warnings)

    assert added()[0] == 0
    assert "leave it out" in added()[1]
    for mw in (50, 700):
        path.write_text(
            "timestamp,imbalance_mw\n"
            + "".join(f"{iso_time(h * HOUR)},-{mw}\n" for h in range(2400))
        )
        assert added()[0] == mw
        assert "can't be read" not in added()[1]
    path.write_text("secret")
    assert added()[0] == 700
    assert "last good version" in added()[1]
    assert node.report().rest is None
