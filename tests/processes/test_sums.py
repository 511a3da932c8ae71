"""Sums on real processes: with no command given, and through changes of the cluster file."""

import pytest

from tests.clusters import command, served_outlook, start_all
from tests.outlooks import LiveFarms
from windmesh.cluster.member import load_member
from windmesh_node.files import highest_capacity

pytestmark = pytest.mark.slow

SECONDS = 30  # against hanging, and far short of any scheduled fit


@pytest.fixture
def farms(tmp_path):
    made = LiveFarms(tmp_path, components=2)
    with made.local:
        start_all(made.local)
        outlook(made, seconds=90)
        yield made


def outlook(farms, condition=bool, seconds=SECONDS):
    return served_outlook(farms.local, condition, seconds)


def publish(farms, old, new):
    path = farms.local.folder / "cluster.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    assert command("publish", farms.local.folder, "--yes").returncode == 0


def test_a_new_actual_reaches_the_outlook_with_no_command_given(farms):
    for known in (farms.present - 2, farms.present - 1):
        farms.write(known)
        outlook(farms, lambda report, known=known: report.actuals_until == farms.times[known])


def test_the_outlook_follows_a_change_of_step(farms):
    farms.write(farms.present)
    before = outlook(farms, lambda report: report.actuals_until == farms.times[farms.present])
    publish(farms, 'step = "1h"', 'step = "2h"')
    after = outlook(farms, lambda report: report.step_seconds == 7200)
    hourly, period = {p.start: p.forecast_mw for p in before.periods}, after.periods[2]
    assert period.forecast_mw == pytest.approx(
        (hourly[period.start] + hourly[period.start + 3600]) / 2
    )


def test_a_new_rating_changes_no_total_and_a_typo_leaves_no_trace(farms):
    before, rated = outlook(farms), farms.set.sites[0].capacity_mw
    publish(farms, f"capacity_mw = {rated}", f"capacity_mw = {2 * rated}")
    farms.write(farms.present - 2)
    assert command("fit", farms.local.folder / "operator").returncode == 0
    after = outlook(farms, lambda report: report.capacity_mw > before.capacity_mw)
    forecasts = {period.start: period.forecast_mw for period in before.periods}
    assert [p.forecast_mw for p in after.periods[:30]] == [
        forecasts[p.start] for p in after.periods[:30]
    ]
    assert after.recent[-2] == before.recent[-1]

    publish(farms, f"capacity_mw = {2 * rated}", f"capacity_mw = {rated}")
    assert command("accept", farms.local.folder / "farm-01", "--yes").returncode == 0
    outlook(farms, lambda report: report.capacity_mw == before.capacity_mw)
    assert highest_capacity(load_member(farms.local.folder / "farm-01")) == rated
