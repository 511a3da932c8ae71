"""A node's audit trail as the hours pass, with the clock in the test's hands."""

import asyncio
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tests.clusters import make_cluster
from tests.model.conftest import farms  # noqa: F401
from tests.node.test_outlooks import node  # noqa: F401
from tests.planning.totals import NOW, timed_model  # noqa: F401
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.member import load_settings
from windmesh.data.json_form import to_json
from windmesh.data.series import iso_time
from windmesh.model.dynamics import UNIT
from windmesh.planning.report import OutlookRequest
from windmesh.planning.rest import Outage
from windmesh.readings.source import Source
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.system import SystemSettings
from windmesh_cli.control_room.outlook_text import print_outlook
from windmesh_node.outlook import trail, trail_store
from windmesh_node.outlook.trail_store import ENTRY_SECONDS, TRAIL_FILE
from windmesh_proto.routes import NotFoundError


@pytest.fixture
def dcc(node):  # noqa: F811
    return node


def again(dcc, moment, request=None):
    return dcc.outlooks.own_report(replace(request or OutlookRequest(), at=int(moment)))


def assert_kept(dcc, served, request=None):
    past = again(dcc, served.served_at, request)
    assert past.replayed
    assert to_json(replace(past, replayed=False, outcomes=())) == to_json(served)


def refit(dcc, name):
    model = dcc.model
    dynamics = replace(model.dynamics, error_scale=model.dynamics.error_scale * 1.01)
    origin = replace(model.provenance, fit_id=name)
    dcc.model = dcc.gossip.record.model = replace(model, dynamics=dynamics, provenance=origin)


def sql(dcc, statement):
    with closing(sqlite3.connect(dcc.member.state_folder / TRAIL_FILE)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_each_outlook_comes_back_after_refits_and_restarts_with_the_errors_that_came(dcc):
    request = OutlookRequest(0.95, 4 * HOUR, "Europe/Berlin", 5, seed=3, day="today")
    served = []
    for hour in range(12):
        if hour == 5:
            dcc.restart()
        refit(dcc, f"fit {hour}")
        dcc.at(NOW + hour)
        served.append((dcc.report(), dcc.outlooks.report(request)))
    for plain, special in served:
        assert_kept(dcc, plain)
        assert_kept(dcc, special, request)
    assert served[-1][0].track_record
    came = again(dcc, served[2][0].served_at).outcomes
    actual, forecast = dcc.total.power[NOW + 2 : NOW + 11].T
    assert [outcome.start for outcome in came] == dcc.total.times[NOW + 2 : NOW + 11].tolist()
    assert [outcome.error_mw for outcome in came] == pytest.approx(actual - forecast)


def test_the_errors_that_came_are_against_the_total_that_was_served(dcc):
    dcc.at(NOW, revision_mw=25)
    moment = dcc.clock
    dcc.at(NOW + 3, revision_mw=-40)
    actual, forecast = dcc.total.power[NOW + 2]
    assert again(dcc, moment).outcomes[2].error_mw == pytest.approx(actual - forecast - 25)


def test_the_tables_show_the_errors_that_came(dcc, capsys):
    dcc.at(NOW, revision_mw=300)
    moment = dcc.clock
    dcc.at(NOW + 4)
    errors = -np.diff(dcc.total.power[NOW : NOW + 4]).ravel() - 300
    print_outlook(again(dcc, moment))
    text = capsys.readouterr().out
    assert (f"{errors[3]:+.1f}" in text, len(re.findall("ran out *$", text, re.M))) == (True, 4)
    print_outlook(again(dcc, moment, OutlookRequest(block_seconds=4 * HOUR)))
    assert f"{errors.min():+.1f} to {errors.max():+.1f}" in capsys.readouterr().out


def test_outlooks_that_change_within_a_second_each_come_back_without_the_timer(dcc):
    dcc.at(NOW)
    served = [dcc.report()]
    for name in "abc":
        refit(dcc, name)
        served += dcc.report(), dcc.report()
    assert [report.served_at - dcc.clock for report in served] == [0, 1, 1, 2, 2, 3, 3]
    for report in served:
        assert_kept(dcc, report)


def test_a_time_when_nobody_asked_has_an_outlook_and_one_when_it_was_down_has_none(dcc):
    dcc.at(NOW)
    start = dcc.clock
    for minute in range(1, 45):
        dcc.clock = start + 60 * minute
        asyncio.run(dcc.outlooks.keep_record())
    assert sql(dcc, "SELECT COUNT(*) FROM entries") == [(5,)]
    dcc.restart()
    dcc.at(NOW + 5)
    assert len(again(dcc, start + 35 * 60).periods) == 37
    with pytest.raises(NotFoundError, match=f"was down.* and {iso_time(dcc.clock)}"):
        again(dcc, start + HOUR)
    with pytest.raises(NotFoundError, match=f"starts at {iso_time(start)}"):
        again(dcc, start - 1)
    with pytest.raises(InputError, match="still to come"):
        again(dcc, dcc.clock + 60)
    with pytest.raises(InputError, match="1970 to 2999"):
        again(dcc, 2**62)


def test_a_clock_that_leaps_either_way_hides_and_erases_nothing(dcc):
    dcc.at(NOW)
    served = [dcc.report()]
    for leap in (-3000 * DAY, 3000 * DAY):
        dcc.clock = served[0].served_at + leap
        dcc.report()
    dcc.at(NOW + 1)
    for report in [*served, dcc.report()]:
        assert_kept(dcc, report)


def test_the_members_system_is_kept_as_it_was(dcc, tmp_path):
    path, served = tmp_path / "past.csv", []
    dcc.member.system = SystemSettings(
        imbalance=Source(path), outages=(Outage(90, 0.02),), floor_mw=10
    )
    dcc.restart()
    dcc.at(NOW)
    for mw in (50, 700):
        served.append(dcc.outlooks.own_report(OutlookRequest()))
        path.write_text(
            "timestamp,imbalance_mw\n"
            + "".join(f"{iso_time(h * HOUR)},-{mw}\n" for h in range(2400))
        )
    wind = dcc.report()
    dcc.member.system = None
    dcc.restart()
    assert "leave it out" in served[0].warnings[0]
    assert served[1].rest.past_periods == 2400
    for report in served:
        assert_kept(dcc, report)
    assert dcc.outlooks.report(OutlookRequest(at=wind.served_at)).periods == wind.periods


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE entries SET totals = (SELECT totals FROM entries WHERE id = 1) WHERE id = 2",
        "UPDATE entries SET at = at + 100 WHERE id = 2",
        "UPDATE entries SET at = at + 100000 WHERE id = 2",
        "DELETE FROM entries WHERE id = 2",
        "UPDATE parts SET value = (SELECT value FROM parts WHERE id = 3) WHERE id = 1",
        "DELETE FROM parts WHERE id = 2",
        "UPDATE actuals SET mw = mw + 1",
    ],
)
def test_an_edit_is_noticed(dcc, edit):
    dcc.at(NOW)
    refit(dcc, "second")
    dcc.gossip.totals, dcc.clock = replace(dcc.gossip.totals, notes=("late",)), dcc.clock + 60
    served = dcc.report()
    dcc.at(NOW + 1)
    assert_kept(dcc, served)
    sql(dcc, edit)
    with pytest.raises(StoreError, match=r"trail\.db is damaged"):
        again(dcc, served.served_at)


def test_while_it_cant_be_written_the_outlook_says_so_and_nothing_is_lost(dcc, tmp_path):
    dcc.at(NOW)
    path, served = tmp_path / TRAIL_FILE, [dcc.report()]
    sound = path.read_bytes()
    path.write_bytes(b"not a database" * 100)
    for hour in (1, 2):
        dcc.at(NOW + hour)
        served.append(dcc.report())
        assert "audit trail is not being kept" in served[-1].warnings[-1]
        assert f"kept: {TRAIL_FILE} is damaged" in served[-1].warnings[-1]
        assert served[-1].warning_codes == ("store",)
    assert [trouble.code for trouble in dcc.outlooks.troubles()] == ["store"]
    path.write_bytes(sound)
    dcc.clock += trail.RETRY_SECONDS
    asyncio.run(dcc.outlooks.keep_record())
    assert dcc.outlooks.problems == dcc.report().warnings == ()
    for report in served:
        assert_kept(dcc, report)


def test_a_file_that_is_moved_aside_starts_again_whole(dcc, tmp_path):
    dcc.at(NOW)
    (tmp_path / TRAIL_FILE).rename(tmp_path / "aside.db")
    dcc.at(NOW + 1)
    assert_kept(dcc, dcc.report())


def test_what_is_older_than_the_setting_is_forgotten_and_the_rest_stays_whole(dcc, monkeypatch):
    monkeypatch.setattr(trail_store, "_MOST_DIFFERENCES", 3)
    served = []
    for day in range(20):
        dcc.at(NOW + 24 * day)
        served.append(dcc.report())
    for report in served[-8:]:
        assert_kept(dcc, report)
    with pytest.raises(NotFoundError, match="starts at"):
        again(dcc, served[-9].served_at)
    assert sql(dcc, "SELECT COUNT(*) FROM parts WHERE kind = 1") == [(8,)]
    assert sql(dcc, "SELECT MIN(start) FROM actuals")[0][0] > dcc.clock - 9 * DAY


def test_forgetting_keeps_the_older_parts_that_a_kept_entry_is_a_difference_from(dcc):
    served = []
    for day in range(10):
        refit(dcc, f"fit {day}")
        dcc.at(NOW + 24 * day)
        served.append(dcc.report())
    with pytest.raises(NotFoundError, match="starts at"):
        again(dcc, served[1].served_at)
    for report in served[2:]:
        assert_kept(dcc, report)


def test_a_version_that_gives_other_reserves_says_so(dcc, monkeypatch):
    dcc.at(NOW)
    dcc.clock += ENTRY_SECONDS / 2
    monkeypatch.setattr("windmesh.model.outlook.UNIT", 0.999 * UNIT)
    assert "differ from those that were served" in again(dcc, dcc.clock).warnings[0]


def test_a_member_keeps_two_years_unless_its_file_says_otherwise(tmp_path):
    folder = make_cluster(tmp_path, synthetic_set(3, days=1)).folder / "dcc"
    text = (folder / "member.toml").read_text()

    def kept(line):
        (folder / "member.toml").write_text(text + line)
        return load_settings(folder).trail_seconds

    assert (kept(""), kept('trail = "90d"')) == (731 * DAY, 90 * DAY)
    with pytest.raises(InputError, match="at least 7 days"):
        kept('trail = "24m"')
