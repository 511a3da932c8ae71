"""A node's history and its alarm for an exceeded reserve, with the clock in the test's hands."""

import asyncio
import csv
from dataclasses import replace

import numpy as np
import pytest

from tests.model.conftest import farms  # noqa: F401
from tests.node.test_outlooks import node  # noqa: F401
from tests.planning.totals import NOW, timed_model  # noqa: F401
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, StoreError
from windmesh.planning.export import history_csv
from windmesh.planning.history import PastPeriod
from windmesh.planning.report import OutlookRequest
from windmesh_cli.control_room.outlook_text import print_outlook
from windmesh_node.outlook import outlooks
from windmesh_node.outlook.track_store import TrackStore


@pytest.fixture
def dcc(node):  # noqa: F811
    """It has stated the reserves for the hour at NOW + 1, which has just ended."""
    for row in range(NOW, NOW + 3):
        node.at(row)
    return node


def comes(dcc, error_mw, coverage=1.0):
    """Put another total in place of the latest."""
    totals = dcc.gossip.totals
    mw, covered = totals.error.mw.copy(), totals.error.covered.copy()
    mw[-1], covered[-1] = error_mw, coverage
    dcc.gossip.totals = replace(totals, error=replace(totals.error, mw=mw, covered=covered))
    asyncio.run(dcc.outlooks.keep_record())
    return dcc.outlooks.history(None, None).periods[-1]


def test_each_period_has_the_last_word_before_it_began_also_after_a_restart(node):  # noqa: F811
    said = {}
    for row in range(NOW, NOW + 6):
        if row == NOW + 3:
            node.restart()
        node.at(row, revision_mw=5)
        node.at(row, revision_mw=-9)
        period = node.report().next_period
        assert node.outlooks.next_period == period
        said[period.start] = period
    periods = node.outlooks.history(None, None).periods
    assert [p.start for p in periods] == node.total.times[NOW - 19 : NOW + 5].tolist()
    assert [p.actual_mw for p in periods] == pytest.approx(node.total.actual[NOW - 19 : NOW + 5])
    assert {p.up_mw for p in periods[:-5]} == {None}
    assert periods[-5].stated_at > periods[-5].start  # the node started within that hour
    for past in periods[-4:]:
        stated = said[past.start]
        assert (past.forecast_mw, past.up_mw) == (stated.forecast_mw, stated.up_mw)
        assert (past.error_quantiles_mw, past.down_mw) == (stated.error_mw, stated.down_mw)
        assert past.stated_at < past.start


def test_a_reserve_that_ran_out_is_shown_and_one_passed_by_far_is_an_alarm(dcc, capsys):
    stated = dcc.outlooks.latest
    for side, sign in (("up", -1), ("down", 1)):
        reserve, bound = (getattr(stated, f"{side}{part}_mw") for part in ("", "_bound"))
        verdicts = []
        for mw in (reserve - 0.1, bound - 0.1, bound + 0.1):
            latest, report = comes(dcc, sign * mw), dcc.report()
            assert report.latest == latest
            print_outlook(report)
            is_told = "RAN OUT" in capsys.readouterr().out
            verdicts.append((latest.ran_out, is_told, "reserve_exceeded" in report.warning_codes))
        assert verdicts == [(None, False, False), (side, True, False), (side, True, True)]
        assert f"{side}ward reserve ran out by far" in report.warnings[0]
    dcc.at(NOW + 3)
    assert dcc.report().warning_codes == ()
    assert dcc.outlooks.report(OutlookRequest(at=report.served_at)).warnings == report.warnings


def test_the_exact_total_replaces_a_provisional_one_whose_noise_woke_nobody(dcc):
    stated = dcc.outlooks.latest
    dcc.restart()
    noisy = comes(dcc, stated.down_bound_mw + 5, coverage=0.75)
    assert (noisy.coverage, noisy.ran_out, noisy.exceeded) == (0.75, "down", False)
    exact = comes(dcc, 1.0)
    assert exact == replace(stated, actual_mw=exact.actual_mw)
    assert (exact.error_mw, exact.ran_out) == (pytest.approx(1), None)
    assert comes(dcc, stated.down_bound_mw + 5).exceeded


def test_the_track_record_waits_for_the_exact_total(node):  # noqa: F811
    node.at(NOW)
    node.at(NOW + 2, scaled=0.8)
    assert node.report().track_record == ()
    node.at(NOW + 2)
    assert [score.periods for score in node.report().track_record] == [1]


def test_a_collapse_shows_through_a_stand_in_and_a_calm_raises_nothing():
    stated = PastPeriod(0, HOUR, 100, 67, 0, 0.8, 7.5, 0, 19, 19, 30, 30)
    assert stated.exceeded
    assert not replace(stated, actual_mw=33).exceeded
    assert not replace(stated, forecast_mw=1, up_bound_mw=1.5, actual_mw=-0.8, noise_mw=0).exceeded
    assert not replace(stated, forecast_mw=0.5, up_bound_mw=0.1, noise_mw=0).exceeded


def test_a_full_disk_silences_no_alarm_and_loses_nothing(node, monkeypatch):  # noqa: F811
    def full(*_):
        raise StoreError("the disk is full")

    node.at(NOW)
    with monkeypatch.context() as patch:
        patch.setattr(TrackStore, "put", full)
        node.at(NOW + 1)
        node.at(NOW + 3)
        comes(node, node.outlooks.latest.down_bound_mw + 1)
        assert set(node.report().warning_codes) == {"reserve_exceeded", "store"}
    node.at(NOW + 4)
    assert node.outlooks.history(None, None).periods[-2].stated_at == node.clock - 3 * HOUR


def test_a_range_is_by_the_periods_starts_and_has_a_limit(dcc, monkeypatch):
    start = int(dcc.total.times[NOW])
    history = dcc.outlooks.history(start - HOUR, start + HOUR)
    rows = list(csv.DictReader(history_csv(history).splitlines()))
    assert [row["timestamp"][11:16] for row in rows] == ["23:00", "00:00"]
    assert (rows[0]["up_mw"], rows[1]["up_mw"]) == ("", f"{history.periods[1].up_mw:.6f}")
    errors = -np.diff(dcc.total.power[NOW - 1 : NOW + 1]).ravel()
    assert [float(row["error_mw"]) for row in rows] == pytest.approx(errors, abs=1e-5)
    with pytest.raises(InputError, match="before `to`"):
        dcc.outlooks.history(start, start)
    monkeypatch.setattr(outlooks, "MOST_PERIODS", 50)
    with pytest.raises(InputError, match="at most 50 periods"):
        dcc.outlooks.history(0, None)


def test_it_is_kept_as_long_as_the_trail(dcc):
    dcc.at(NOW + 9 * 24)
    assert dcc.outlooks.history(0, None).periods[0].start == dcc.total.times[NOW] - DAY
