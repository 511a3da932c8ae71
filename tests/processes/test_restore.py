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
from windmesh_cli.doctor.folder import Folder
from windmesh_cli.main import cli
from windmesh_node.store import SqlitePrivacyRecord, SqliteStore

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

    def errors(farm="farm-01"):
        state = local.folder / farm / "state"
        return SqliteStore(state).load_ledger(HOUR).book.error

    def write(known, at=names):
        farms.write(known, at, ahead=known + AHEAD - farms.present)

    def summed(known, farm="farm-01"):
        def is_done():
            book = SqliteStore(local.folder / farm / "state").load_ledger(HOUR).book
            return (len(book.error), len(book.forecast)) == (known, known + AHEAD)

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

        # Ten more hours. Then its host is lost, and one hour is summed without it.
        for known in range(first + 1, first + 11):
            deliver(known)
        local.processes[FARM].kill()
        local.stop(FARM)
        lost = len(batches(tmp_path, FARM))
        assert lost - saved >= 10
        assert receipt(folder) == [row for batch in batches(tmp_path, FARM) for row in batch]
        shutil.rmtree(folder)
        farms.write(first + 11, others, ahead=first + 10 + AHEAD - farms.present)
        eventually(lambda: len(errors()) == first + 11, 120)

        windmesh("backup", folder, backup, "--restore")
        assert "from a backup" in record_finding(folder).text
        # Its export now has other values for all that it has forgotten.
        farms.set.readings[FARM].power[first + AHEAD :] *= 0.5
        farms.set.readings[FARM].power[first : first + AHEAD, 0] *= 0.5
        write(first + 11, [FARM])
        local.start(FARM)
        eventually(lambda: not SqlitePrivacyRecord(folder / "state").read(HOUR).standing.restored)
        for known in range(first + 11, first + 16):
            deliver(known)
        status = asyncio.run(local.client.status(FARM))
        local.stop(*names)

    for name in names:
        sent = [row for batch in batches(tmp_path, name) for row in batch]
        assert len({row[:3] for row in sent}) == len(set(sent)), f"{name} released twice"
        assert name == FARM or receipt(local.folder / name) == sent
    sums = batches(tmp_path, FARM)
    before, since = (
        [row for batch in part for row in batch] for part in (sums[:lost], sums[lost:])
    )
    assert not {row[:3] for row in before} & {row[:3] for row in since}
    assert receipt(folder) == [row for batch in sums[:saved] for row in batch] + since

    # It was late where it had forgotten its forecast, and then went on by itself.
    assert errors().includes(FARM)[first + 10 :].tolist() == [False] * AHEAD + [True] * 2
    statement = json.loads(windmesh("report", folder, "--released", "--json").stdout)
    hour = [iso_time(time) for time in farms.times[first:]]
    assert statement["gaps"]["forecast"] == [[hour[AHEAD], hour[10 + AHEAD]]]
    assert statement["gaps"]["error"] == [[hour[0], hour[10]]]
    assert statement["summed_without"]["error"] == [[hour[10], hour[10 + AHEAD]]]
    witness = json.loads(
        windmesh("report", local.folder / "farm-01", "--released", "--json").stdout
    )
    late = {v["consent"] for v in witness["values"] if FARM not in v["farms"]}
    assert late == {"deadline"}
    assert not {"changed_files", "catching_up"} & {trouble.code for trouble in status.troubles}
    assert "lacks what the farm released for 13 hours" in record_finding(folder).text
    assert "differ" not in local.log(FARM)
