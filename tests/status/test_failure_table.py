"""Each row of the table of failures, as the alarms and the alert rules see it."""

import pytest

from tests.status.control_room import ControlRoom
from windmesh.base.errors import StoreError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.protocol.events import FilesRead
from windmesh.protocol.jobs import FitRequest

pytestmark = pytest.mark.slow

FARM = "farm-02"


def full(*_):
    raise StoreError("the disk is full. Free some space.")


def dcc_dies(room):
    room.network.crash(DCC)


def coordinator_dies(room):
    room.network.crash(COORDINATOR)


def farm_dies_in_a_fit(room):
    room.network.submit(FitRequest(start=room.clock - 72 * 3600))
    room.network.run(0.02)
    room.network.crash(FARM)


def farm_dies_in_a_sum(room):
    room.minute += 60
    room.network.skew = dict.fromkeys(room.cluster.members, room.clock - room.network.now)
    room.export(*room.cluster.farms)
    room.network.privacy[FARM].record.save_values = lambda _: room.network.after(
        0, lambda: room.network.crash(FARM)
    )


def files_are_unreadable(room):
    read, bad = room.network.files_of, FilesRead(None, "readings.csv is missing. Restore it.")
    room.network.files_of = lambda farm: bad if farm == FARM else read(farm)
    room.export(FARM)


def privacy_record_is_damaged(room):
    room.network.privacy[FARM].record.read = full
    room.export(*room.cluster.farms)


def link_is_cut(room):
    room.network.cut(FARM, room.cluster.topology.neighbours(FARM)[0])


def partition(room):
    room.network.partition(["farm-01", FARM])


def disk_is_full(room):
    room.network.stores[DCC].save_model = full
    room.network.fit(FitRequest(start=room.clock - 72 * 3600))


def export_freezes(room):
    room.minute += 120
    room.export(*set(room.cluster.farms) - {FARM})


def all_exports_stop(room):
    room.minute += 26 * 60


def power_fails(room):
    for name in room.cluster.members:
        room.network.crash(name)
    room.network.start()


def farm_restarts(room):
    room.network.crash(FARM)
    room.network.after(3, room.network.start)


def two_fits_at_once(room):
    room.network.submit(FitRequest(start=room.clock - 72 * 3600))
    room.network.submit(via=FARM)


def trial_is_refused(room):
    with pytest.raises(WindmeshError):
        room.network.fit(FitRequest(end=room.clock - 1000 * 86400, trial=True))


GONE = {"NodeDown", "MemberUnreachable"}
ROWS = [
    (dcc_dies, {"down"}, GONE),
    (coordinator_dies, {"down"}, {"MemberUnreachable"}),
    (farm_dies_in_a_fit, {"down"}, {*GONE, "FarmLate"}),
    (farm_dies_in_a_sum, {"down"}, {*GONE, "FarmLate"}),
    (files_are_unreadable, {"files", "farm_no_data"}, {"FarmData", "FarmLate"}),
    (privacy_record_is_damaged, {"privacy_record", "farm_cannot_release"}, {"Storage", "FarmLate"}),
    (link_is_cut, {"unlinked"}, {"MemberUnreachable"}),
    (partition, {"unlinked", "farm_down"}, {"MemberUnreachable", "FarmLate"}),
    (disk_is_full, {"store"}, {"Storage"}),
    (export_freezes, {"farm_no_data", "old_actuals"}, {"FarmLate", "OldActuals"}),
    (all_exports_stop, {"run_out", "old_actuals"}, {"NoOutlook", "OldActuals"}),
    (power_fails, set(), set()),
    (farm_restarts, set(), set()),
    (two_fits_at_once, set(), set()),
    (trial_is_refused, set(), set()),
]


@pytest.mark.parametrize(("fail", "alarms", "alerts"), ROWS, ids=[row[0].__name__ for row in ROWS])
def test_a_failure_wakes_someone_only_if_it_needs_a_person(fail, alarms, alerts, tmp_path):
    room = ControlRoom()
    room.network.start()
    assert room.watch(1).watch(1).alarms == set()
    fail(room)
    room.watch(1).network.run(room.cluster.patience_seconds)
    room.watch(1).watch(20)
    assert room.alarms == alarms
    assert all(alarm["cause"] for alarm in room.view["alarms"])
    room.assert_alerts(tmp_path, alerts)


def test_a_first_fit_that_lacks_a_farm_is_an_alarm_until_one_succeeds(tmp_path):
    room = ControlRoom(outlook_seconds=None)
    room.network.start(*set(room.cluster.members) - {FARM})
    with pytest.raises(WindmeshError):
        room.network.fit()
    assert room.watch(20).alarms == {"down", "fit_failed"}
    room.network.start().fit()
    assert room.watch(1).view["alarms"] == []
    room.assert_alerts(tmp_path, {*GONE, "FitFailing"})


@pytest.mark.parametrize("deadline", [None, 600.0])
def test_a_healthy_day_wakes_nobody(deadline, tmp_path):
    """The farms' files arrive over three minutes in each hour, and the model is refitted."""
    room = ControlRoom(deadline_seconds=deadline, refit_seconds=120.0)
    room.network.start()
    first = room.watch(55).network.model(DCC)
    for _ in range(24):
        room.watch(1)
        for farms in (room.cluster.farms[:1], room.cluster.farms[1:4]):
            room.export(*farms)
            room.watch(1)
        room.export(*room.cluster.farms[4:])
        room.watch(56).watch(1)
    assert room.network.model(DCC).samples > first.samples + 12
    assert deadline or "actuals_awaited" in room.warnings
    assert room.alarms == set()
    room.assert_alerts(tmp_path, set())
