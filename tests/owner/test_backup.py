"""`windmesh backup`, and what a farm does after a restore."""

import json
import os
import shutil
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import pytest

from tests.clusters import command, make_cluster
from tests.owner.sites import Site, contents, report, run
from tests.protocol import fleets
from tests.upgrade import live
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series, iso_time
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_cli.administrator.doctor_checks.findings import Level
from windmesh_cli.administrator.doctor_checks.folder import Folder
from windmesh_node.store.backup import LABEL_FILE
from windmesh_node.store.privacy_record import SqlitePrivacyRecord

FARMS, FARM = synthetic_set(4, days=4), "farm-01"


@pytest.fixture(scope="module")
def summed(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("backup"), FARMS)
    site.fit()
    return site.folder


@pytest.fixture
def folder(summed, tmp_path):
    return shutil.copytree(summed / FARM, tmp_path / FARM)


@pytest.fixture
def file(folder, tmp_path):
    run("backup", folder, tmp_path / "saved.zip")
    return tmp_path / "saved.zip"


def is_marked(folder):
    return SqlitePrivacyRecord(folder / "state").read(HOUR).standing.restored


def finding(folder):
    return next(found for found in Folder(folder).examine() if found.subject == "privacy record")


def names(folder):
    return {path.relative_to(folder).as_posix() for path in contents(folder)} - {"state/lock"}


def test_every_file_comes_back_and_an_open_transaction_does_not(folder, tmp_path):
    (folder / "state" / "trail.jsonl").write_text("{}\n")
    file, new = folder / "inside.zip", tmp_path / "new" / FARM
    with closing(sqlite3.connect(folder / "state" / "other.db")) as other:
        other.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t AS SELECT 1 AS a")
        other.execute("INSERT INTO t VALUES (2)")
        for _ in range(2):
            run("backup", folder, file)
    run("backup", new, file, "--restore")
    assert names(new) == names(folder) - {"inside.zip"}
    for name in (name for name in names(new) if not name.endswith(".db")):
        assert (new / name).read_bytes() == (folder / name).read_bytes()
    with closing(sqlite3.connect(new / "state" / "other.db")) as other:
        assert other.execute("SELECT a FROM t").fetchall() == [(1,)]
    modes = [path.stat().st_mode & 0o777 for path in (file, new / "key.pem", new / "state")]
    assert modes == [0o600, 0o600, 0o700]
    assert report(new) == report(folder)
    assert is_marked(new) and not is_marked(folder)
    assert (finding(new).level, finding(folder).level) == (Level.WARNING, Level.OK)


def test_a_backup_that_is_unpacked_by_hand_is_marked_too(file, tmp_path):
    shutil.unpack_archive(file, tmp_path / "by-hand")
    assert is_marked(tmp_path / "by-hand")


def test_a_restore_replaces_nothing(folder, file, summed, tmp_path):
    before = contents(folder)
    assert "state of its own" in run("backup", folder, file, "--restore", code=2).stderr
    assert contents(folder) == before
    shutil.rmtree(folder / "state")
    assert "add --restore" in run("backup", folder, file, code=2).stderr
    (folder / "readings.csv").write_text("newer")
    assert "own readings.csv" in run("backup", folder, file, "--restore").stdout
    assert (folder / "readings.csv").read_text() == "newer" and is_marked(folder)

    other = shutil.copytree(summed / "farm-02", tmp_path / "other")
    assert "no backup of farm-02" in run("backup", other, file, code=2).stderr
    shutil.rmtree(other / "state")
    assert "another member's" in run("backup", other, file, "--restore", code=2).stderr
    assert not (other / "state").exists()


def test_a_damaged_record_does_not_replace_a_good_backup(folder, file):
    good, record = file.read_bytes(), folder / "state" / "privacy.db"
    record.write_bytes(b"rubbish" * 1000)
    assert f"{record} is damaged" in run("backup", folder, file, code=1).stderr
    assert file.read_bytes() == good
    assert {path.name for path in file.parent.iterdir()} == {FARM, file.name}


def test_a_file_that_is_no_sound_backup_restores_nothing(file, tmp_path):
    data, new = file.read_bytes(), tmp_path / "new"
    middle = len(data) // 2
    for spoilt, message in (
        (data[:middle], "not a whole backup"),
        (data[:middle] + bytes(200) + data[middle + 200 :], "is damaged"),
    ):
        file.write_bytes(spoilt)
        assert message in run("backup", new, file, "--restore", code=2).stderr
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(LABEL_FILE, json.dumps({"format": 2}))
    assert "Upgrade windmesh" in run("backup", new, file, "--restore", code=2).stderr
    assert not contents(new)


@pytest.mark.parametrize("member", [FARM, "dcc", "coordinator", "operator"])
def test_a_member_that_has_never_run_comes_back(member, tmp_path):
    folder, new = make_cluster(tmp_path, FARMS).folder / member, tmp_path / "new"
    run("backup", folder, tmp_path / "saved")
    run("backup", new, tmp_path / "saved", "--restore")
    assert names(new) >= names(folder)
    assert member != FARM or is_marked(new)


def test_the_folder_of_an_earlier_release_is_saved_and_left_as_it_is(tmp_path):
    folder = shutil.copytree(live.RELEASE / "site" / FARM, tmp_path / FARM)
    before, new = contents(folder), tmp_path / "new"
    run("backup", folder, tmp_path / "saved")
    run("backup", new, tmp_path / "saved", "--restore")
    assert contents(folder) == before and names(new) == names(folder)
    assert report(new, "--released")["values"] == report(folder, "--released")["values"]


@pytest.mark.parametrize("by_hand", [False, True])
def test_an_old_record_catches_up_in_a_fit_and_reports_no_changed_files(tmp_path, by_hand):
    site = Site(tmp_path, FARMS)
    network, new, series = site.network, tmp_path / "new", FARMS.readings[FARM]
    site.fit(end=START + 2 * DAY)
    if by_hand:
        shutil.copytree(site.folder / FARM, new)
    else:
        run("backup", site.folder / FARM, tmp_path / "saved")
        run("backup", new, tmp_path / "saved", "--restore")
    # It goes on to release a third day, and a correction of the first.
    power = series.power.copy()
    power[5, 0] += 1
    network.readings[FARM] = Series(series.times, power)
    fleets.correct(network, FARM)
    site.fit(end=START + 3 * DAY)
    network.crash(FARM)
    site.attach(FARM, new)
    network.start(FARM).run(5)

    assert site.fit().samples == 96
    assert not network.status(FARM).troubles
    receipt = report(new, "--released")
    hours = [[iso_time(START + hour * HOUR) for hour in span] for span in ((5, 6), (48, 72))]
    assert receipt["gaps"] == {"forecast": hours[1:], "error": hours}
    assert len(receipt["values"]) == 2 * 72 and not receipt["catching_up"]
    assert "lacks what the farm released for 25 hours" in finding(new).text
    assert report(new)["from_files"] == 25


def test_standing_consent_gives_no_error_against_a_forecast_that_was_forgotten(tmp_path):
    site = Site(tmp_path, FARMS, outlook_seconds=4.0 * HOUR, deadline_seconds=60.0)
    network, new = site.network, tmp_path / "new"
    fleets.permit(network, FARM, corrections=True)
    shift = int(network.now) // HOUR * HOUR - START - 90 * HOUR

    def deliver(known, factor=1.0):
        for farm, series in FARMS.readings.items():
            power = series.power[: known + 2].copy()
            power[known:, 0] = float("nan")
            power[88:, 1] *= factor if farm == FARM else 1
            network.readings[farm] = replace(
                series, times=series.times[: known + 2] + shift, power=power
            )
        network.run(8)

    deliver(86)
    run("backup", site.folder / FARM, tmp_path / "saved")
    run("backup", new, tmp_path / "saved", "--restore")
    deliver(87)
    network.crash(FARM)
    site.attach(FARM, new)
    fleets.restart(network, FARM).run(8)
    deliver(89, factor=0.5)
    errors = fleets.ledger_of(network, "farm-02").error.between(START + shift + 87 * HOUR, None)
    assert errors.includes(FARM).tolist() == [True, False]


def test_a_restored_coordinator_has_the_folder_that_its_unit_requires(summed, tmp_path):
    run("backup", summed / "coordinator", tmp_path / "saved.zip")
    run("backup", tmp_path / "new", tmp_path / "saved.zip", "--restore")
    assert (tmp_path / "new/state").is_dir()


def test_names_that_are_not_utf_8_come_back_as_they_were(folder, tmp_path):
    latin = os.fsdecode("Süd/März.csv".encode("latin-1"))
    (folder / latin).parent.mkdir()
    (folder / latin).write_text("rows")
    file, new = tmp_path / os.fsdecode(b"S\xfcd.zip"), tmp_path / "new"
    strict = os.environ | {"PYTHONIOENCODING": "utf-8:strict"}
    assert command("backup", folder, file, env=strict).returncode == 0
    run("backup", new, file, "--restore")
    assert (new / latin).read_text() == "rows"
    assert names(new) == names(folder)
