"""A farm comes back on a new folder from an old backup, among real processes."""

import asyncio
import csv
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.clusters import eventually
from tests.outlooks import LiveFarms
from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time, parse_time
from windmesh_cli.administrator.doctor_checks.folder import Folder
from windmesh_cli.main import cli
from windmesh_node.store.privacy_record import SqlitePrivacyRecord
from windmesh_node.store.state import SqliteStore

pytestmark = pytest.mark.slow
FARM, AHEAD = "farm-02", 3


def windmesh(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def batches(spied, farm):
    """For each sum, its (quantity, round, period, watts, set)."""
    lines = (spied / f"{farm}.jsonl").read_text().splitlines()
    return [[(*row[:4], tuple(row[4])) for row in json.loads(line)] for line in lines]


def receipt(folder):
    rows = csv.DictReader(windmesh("report", folder, "--released", "--csv").stdout.splitlines())
    return [
        (
            *(row["quantity"], 0, parse_time(row["period"])),
            *(round(float(row["value_mw"]) * 1e6), tuple(row["farms"].split(";"))),
        )
        for row in rows
    ]


def record_finding(folder):
    [finding] = [f for f in Folder(folder).examine() if f.subject == "privacy record"]
    return finding


def test_a_farm_from_a_backup_that_is_many_sums_old_releases_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent / "mask_spy"))
    monkeypatch.setenv("MASK_SPY", str(tmp_path))
    farms = LiveFarms(tmp_path, farms=5, days=3, deadline_seconds=60.0)
    local, first = farms.local, farms.present - 20
    names, folder, backup = local.cluster.farms, local.folder / FARM, tmp_path / "backup.zip"
    others = [name for name in names if name != FARM]

    def book(farm):
        return SqliteStore(local.folder / farm / "state").load_ledger(HOUR).book

    def write(known, at=names):
        farms.write(known, at, ahead=known + AHEAD - farms.present)

    # The forecast of the sum that breaks off. With no `settle_after`, it waits for the lost value.
    unfinished = first + 10 + AHEAD

    def summed(known, farm):
        last_error = known - 2 if known - 1 == unfinished else known - 1

        def is_done():
            ends = [entries.times[-1:].tolist() for entries in book(farm)]
            return ends == [[farms.times[known + AHEAD - 1]], [farms.times[last_error]]]

        eventually(is_done, 120)

    def deliver(known):
        """All these hours are past their deadline, so the farm that is watched gets them first."""
        write(known, [FARM])
        write(known, others)
        summed(known, FARM)

    write(first)
    with local:
        for name in names:
            local.start(name)
        asyncio.run(local.ready())
        summed(first, FARM)
        windmesh("backup", folder, backup)
        saved = len(batches(tmp_path, FARM))
        assert backup.stat().st_mode & 0o777 == 0o600

        for known in range(first + 1, first + 11):
            deliver(known)
        # The next sum breaks off when all have given their values, and the farm's host is lost.
        eventually(lambda: all(len(book(name).error) == first + 10 for name in names))
        (tmp_path / "crash").touch()
        write(first + 11, [FARM, *others])
        eventually(lambda: any(process.poll() for process in local.processes.values()))
        local.processes[FARM].kill()
        local.stop(*names)
        (tmp_path / "crash").unlink()
        lost = len(batches(tmp_path, FARM))
        assert lost - saved >= 11 and len(book("farm-01").error) == first + 10
        assert receipt(folder) == [row for batch in batches(tmp_path, FARM) for row in batch]
        shutil.rmtree(folder)
        for name in others:
            local.start(name)

        windmesh("backup", folder, backup, "--restore")
        assert "from a backup" in record_finding(folder).text
        # Its export now has other values for all that it has forgotten.
        farms.set.readings[FARM].power[first + AHEAD :] *= 0.5
        farms.set.readings[FARM].power[first : first + AHEAD, 0] *= 0.5
        write(first + 11, [FARM])
        local.start(FARM)
        eventually(lambda: not SqlitePrivacyRecord(folder / "state").read(HOUR).standing.restored)
        asyncio.run(local.ready())
        for known in range(first + 12, first + 17):
            deliver(known)
        status = asyncio.run(local.client.status(FARM))
        local.stop(*names)

    for name in names:
        sent = [row for batch in batches(tmp_path, name) for row in batch]
        assert len({row[:3] for row in sent}) == len({row[:4] for row in sent}), (
            f"{name} has two values"
        )
        assert name == FARM or receipt(local.folder / name) == sent
    sums = batches(tmp_path, FARM)
    before, since = (
        [row for batch in part for row in batch] for part in (sums[:lost], sums[lost:])
    )
    assert not {row[:3] for row in before} & {row[:3] for row in since}
    assert receipt(folder) == [row for batch in sums[:saved] for row in batch] + since

    # It was late where it had forgotten its forecast, and then went on by itself.
    errors = book(FARM).error[first + 10 :]
    rows = [row for row in range(first + 10, first + 16) if row != unfinished]
    assert errors.times.tolist() == farms.times[rows].tolist()
    assert errors.includes(FARM).tolist() == [False, False, False, True, True]
    statement = json.loads(windmesh("report", folder, "--released", "--json").stdout)
    hour = [iso_time(time) for time in farms.times[first:]]
    assert statement["gaps"]["forecast"] == [[hour[AHEAD], hour[10 + AHEAD]]]
    assert statement["gaps"]["error"] == [[hour[0], hour[10]]]
    assert statement["summed_without"]["error"] == [[hour[10], hour[10 + AHEAD]]]
    assert statement["not_known"] == [[hour[10], hour[11]], [hour[10 + AHEAD], hour[11 + AHEAD]]]
    witness = json.loads(
        windmesh("report", local.folder / "farm-01", "--released", "--json").stdout
    )
    late = {v["consent"] for v in witness["values"] if FARM not in v["farms"]}
    assert late == {"deadline", "repeat"}
    assert not {"changed_files", "catching_up"} & {trouble.code for trouble in status.troubles}
    assert "lacks what the farm released for 13 hours" in record_finding(folder).text
    assert "differ" not in local.log(FARM)
