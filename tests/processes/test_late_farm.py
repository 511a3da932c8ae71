"""A farm in trouble, new runs, and a changing fleet, on real processes.

Most tests deliver hours that are already past their deadline, so that none has to wait for one.
"""

import resource
import signal
import time
from itertools import cycle

import pytest

from tests.certificates import expire_in, renew
from tests.clusters import command, eventually, served_outlook, start_all
from tests.outlooks import LiveFarms
from tests.processes.live import Running
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import iso_time

pytestmark = pytest.mark.slow

DEADLINE, PROMPT_SECONDS = 5, 10
TOLERANT = {"deadline_seconds": 60.0, "settle_seconds": 2.0 * DAY, "components": 2}


def promptly(local, condition):
    started = time.time()
    report = served_outlook(local, condition)
    assert time.time() - started < PROMPT_SECONDS
    return report


@pytest.mark.prompt
def test_the_outlook_goes_on_through_each_trouble_and_the_totals_heal(tmp_path):
    farms = LiveFarms(tmp_path, **TOLERANT)
    local, first = farms.local, farms.present - 7

    def limit_files(size):
        limits = size, resource.RLIM_INFINITY
        return lambda farm: resource.prlimit(
            local.processes[farm].pid, resource.RLIMIT_FSIZE, limits
        )

    def send(number):
        return lambda farm: local.processes[farm].send_signal(number)

    def restart(farm):
        local.processes[farm].communicate()
        local.start(farm)

    def expire(farm):
        end = expire_in(local.folder / farm, 10)  # a farm refuses one that has already expired
        eventually(lambda: time.time() > end)
        served_outlook(local, lambda report: report.late)

    troubles = {
        "stalled": (str, str, "farm_no_data"),
        "frozen": (send(signal.SIGSTOP), send(signal.SIGCONT), "farm_down"),
        "killed": (send(signal.SIGKILL), restart, "farm_down"),
        "out of disk": (limit_files(1), limit_files(resource.RLIM_INFINITY), "farm_cannot_release"),
        "expired": (expire, lambda farm: renew(local.folder / farm), "farm_down"),
    }
    farms.write(first)
    with local:
        start_all(local)
        served_outlook(local, lambda report: report.coming)
        for row, (farm, name) in enumerate(zip(cycle(["farm-02", "farm-03"]), troubles), first):
            (afflict, mend, cause), end = troubles[name], farms.times[row + 1]
            afflict(farm)
            farms.write(row + 1, [f for f in local.cluster.farms if (f, name) != (farm, "stalled")])
            report = promptly(local, lambda r, end=end: r.actuals_until == end)
            report = served_outlook(local, lambda r, cause=cause: cause in str(r.late))
            assert [late.name for late in report.late] == [farm], name
            latest, own = report.recent[-1], farms.set.readings[farm].power[row]
            assert latest.coverage < 1 and report.late[0].covered_until > time.time(), name
            others_mw = (latest.actual_mw - latest.forecast_mw) * latest.coverage
            by_meter = farms.total[row, 0] - farms.total[row, 1] - others_mw
            assert abs(by_meter - (own[0] - own[1])) > 1e-4, name

            mend(farm)
            farms.write(row + 1)
            wait = promptly if name == "stalled" else served_outlook
            report = wait(local, lambda r: r.recent[-1].coverage == 1 and not r.late)
            assert report.recent[-1].actual_mw == pytest.approx(farms.total[row, 0], abs=1e-5)
            assert not any(period.silent_up_mw for period in report.periods)


@pytest.mark.prompt
def test_two_of_three_farms_go_on_at_the_deadline(tmp_path):
    cluster = Running(tmp_path, farms=3, deadline=f"{DEADLINE}s", settle_after="2d")
    with cluster.running():
        cluster.local.stop("farm-02")
        end = (int(time.time() + 1) // cluster.step + 1) * cluster.step
        report = cluster.outlook(lambda r: r.actuals_until >= end)
        assert DEADLINE - 1 < time.time() - end < DEADLINE + PROMPT_SECONDS
        assert report.recent[-1].coverage == pytest.approx(2 / 3)
        cluster.local.start("farm-02")
        latest = cluster.outlook(lambda r: r.recent[-1].coverage == 1).recent[-1]
        assert latest.actual_mw == pytest.approx(cluster.total(latest.start)[0], abs=1e-5)


@pytest.mark.prompt
def test_a_run_that_reaches_five_farms_six_seconds_apart_is_served_whole(tmp_path):
    farms = LiveFarms(tmp_path, farms=5, updates_seconds=HOUR, **TOLERANT)
    local, row = farms.local, farms.present + 6

    def served(report):
        return next(period for period in report.periods if period.start == farms.times[row])

    with local:
        start_all(local)
        first = served(served_outlook(local, lambda report: report.coming)).forecast_mw
        for farm in local.cluster.farms:
            assert served(served_outlook(local, bool)).forecast_mw == first
            farms.write(farms.present - 3, [farm], factor=0.6)
            time.sleep(6 * (farm != local.cluster.farms[-1]))
        period = served(promptly(local, lambda report: served(report).forecast_mw != first))
    assert (period.first_forecast_mw, period.forecast_mw) == pytest.approx((first, 0.6 * first))


def test_every_period_has_a_reserve_for_its_own_fleet_as_farms_join_and_leave(tmp_path):
    farms = LiveFarms(tmp_path, farms=6, **TOLERANT)
    local, present, sites = farms.local, farms.present, farms.local.cluster.sites
    whole_mw, joiner, leaver = farms.set.capacity_mw, sites[4], sites[5]

    def date(path, site, key, row):
        line = f'name = "{site.name}"\n'
        path.write_text(
            path.read_text().replace(line, f"{line}{key} = {iso_time(farms.times[row])}\n")
        )

    for path in local.folder.glob("**/cluster.toml"):
        date(path, joiner, "from", present + 12)
    with type(local)(local.folder) as local:
        start_all(local)
        report = served_outlook(local, lambda report: len(report.coming) > 36)
        by_start = {period.start: period for period in report.coming}
        before, after = (by_start[farms.times[present + hours]] for hours in (11, 12))
        assert (before.capacity_mw, after.capacity_mw) == (whole_mw - joiner.capacity_mw, whole_mw)
        assert after.forecast_mw == pytest.approx(farms.total[present + 12, 1], abs=1e-5)

        date(local.folder / "cluster.toml", leaver, "until", present - 3)
        assert leaver.name in command("publish", local.folder).stdout.partition("It waits")[2]
        assert command("accept", local.folder / leaver.name, "--yes").returncode == 0
        left_mw = whole_mw - joiner.capacity_mw - leaver.capacity_mw
        served_outlook(local, lambda report: report.capacity_mw == left_mw)
        farms.write(present - 1)
        report = served_outlook(
            local,
            lambda r: r.actuals_until == farms.times[present - 1] and r.recent[-1].coverage == 1,
        )
    assert not report.missing and len(report.coming) >= 36
    actual_mw = farms.total[present - 2, 0] - farms.set.readings[joiner.name].actual[present - 2]
    assert report.recent[-1].actual_mw == pytest.approx(actual_mw, abs=1e-5)
    assert report.recent[-1].capacity_mw == before.capacity_mw
