"""A farm in trouble, and new runs, on real processes with periods of a minute."""

import resource
import signal
import time
from itertools import cycle

import pytest

from tests.certificates import expire_in, renew
from tests.clusters import eventually
from tests.processes.live import Running

pytestmark = pytest.mark.slow

DEADLINE, PROMPT_SECONDS = 5, 10


def test_the_outlook_goes_on_through_each_trouble_and_the_farm_rejoins(tmp_path):
    """Two farms take turns, so each period also shows that the one before has rejoined."""
    cluster = Running(tmp_path, deadline=f"{DEADLINE}s", settle_after="2d")
    local, step = cluster.local, cluster.step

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

    troubles = {
        "stalled": (cluster.stalled.add, cluster.stalled.remove, "farm_no_data"),
        "frozen": (send(signal.SIGSTOP), send(signal.SIGCONT), "farm_down"),
        "killed": (send(signal.SIGKILL), restart, "farm_down"),
        "out of disk": (limit_files(1), limit_files(resource.RLIM_INFINITY), "farm_cannot_release"),
        "expired": (
            lambda farm: expire_in(local.folder / farm, 5),
            lambda farm: renew(local.folder / farm),
            "farm_down",
        ),
    }
    with cluster.running():
        # Not just before a sum: a death inside one ties that period to the farm, as it must.
        eventually(lambda: 5 < time.time() % step < step - 10, 2 * step)
        for farm, name in zip(cycle(["farm-02", "farm-03"]), troubles, strict=False):
            afflict, mend, cause = troubles[name]
            afflict(farm)
            end = (int(time.time()) // step + 1) * step
            time.sleep(end - time.time())
            report = cluster.outlook(lambda r, end=end: r.actuals_until >= end)
            after = time.time() - end - DEADLINE
            print(f"{name}: in the outlook {after:.1f} s after the deadline")
            assert -1 < after < PROMPT_SECONDS, name
            assert [(late.name, late.cause) for late in report.late] == [(farm, cause)], name
            assert report.recent[-1].coverage == 0.75
            mend(farm)
            time.sleep(20)
        time.sleep(end + step - time.time())
        report = cluster.outlook(lambda r: r.actuals_until > end)
        assert (report.recent[-1].coverage, report.late) == (1, ())
        assert report.recent[-1].actual_mw == pytest.approx(cluster.total(end)[0], abs=1e-5)


def test_new_forecasts_at_enough_farms_are_served_and_at_one_alone_are_not(tmp_path):
    cluster = Running(tmp_path, updates="5s")

    def reissue(*farms):
        for farm in farms:
            cluster.power[farm][(int(time.time()) - cluster.start) // cluster.step + 2 :, 1] += 4
        cluster.write()
        return time.time()

    def served(report):
        return next(period for period in report.periods if period.start == start)

    with cluster.running():
        start = cluster.outlook().periods[-3].start
        first, written = cluster.total(start)[1], reissue("farm-01")
        report = cluster.outlook(lambda _: time.time() > written + 8)
        assert served(report).forecast_mw == pytest.approx(first)
        written = reissue("farm-02", "farm-04")
        report = cluster.outlook(lambda r: served(r).forecast_mw > first + 1)
        assert time.time() - written < PROMPT_SECONDS
        assert served(report).forecast_mw == pytest.approx(cluster.total(start)[1], abs=1e-5)
        assert served(report).first_forecast_mw == pytest.approx(first)
