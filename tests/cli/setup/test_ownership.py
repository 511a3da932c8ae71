"""What root writes in a member's folder stays usable by the user who runs the member."""

import os
import re
import shlex
import subprocess

import pytest
from click.testing import CliRunner

from windmesh.cluster.member import load_settings
from windmesh_cli.main import cli
from windmesh_cli.owner.ownership import keeping_owner
from windmesh_cli.setup.services import Host, service_files

SERVICE = 990

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


@pytest.fixture
def farm(site):
    for path in (site / "farm-01", *(site / "farm-01").rglob("*")):
        os.chown(path, SERVICE, SERVICE)
    return site / "farm-01"


def owners(farm, *command):
    result = CliRunner().invoke(cli, [*command, str(farm)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return {path.name: path.stat().st_uid for path in farm.rglob("*")}


def test_a_repaired_record_is_the_services(farm):
    (farm / "state/privacy.db").write_bytes(b"x" * 4096)
    found = owners(farm, "repair")
    assert "privacy.db.damaged" in found
    assert set(found.values()) == {SERVICE}


def test_confirmations_are_the_services_also_in_a_new_state_folder(farm):
    (farm / "state").rmdir()
    found = owners(farm, "confirm", "--from", "2025-03-01", "--to", "2025-03-02", "--yes")
    assert found["state"] == found["confirmed.json"] == SERVICE


def test_a_link_gives_away_nothing_outside_the_folder(farm, tmp_path):
    (outside := tmp_path / "outside").touch()
    with keeping_owner(farm / "state"):
        (farm / "state/link").symlink_to(outside)
    assert outside.stat().st_uid == 0


def test_the_unit_of_a_folder_that_root_made_gives_it_to_the_service(site, tmp_path):
    farm, exporter = site / "farm-01", SERVICE + 1
    (outside := tmp_path / "outside").touch()
    (farm / "state/link").symlink_to(outside)
    os.chown(farm / "readings.csv", exporter, exporter)
    cluster = load_settings(farm).cluster
    unit = service_files(cluster, "farm-01", Host.here(site))["windmesh-farm-01.service"]
    [handover] = re.findall(r"(?m)^ExecStartPre=-\+(.*)", unit)
    subprocess.run(shlex.split(handover.replace(" windmesh: ", f" {SERVICE} ")), check=True)
    found = {path.name: path.lstat().st_uid for path in (farm, *farm.rglob("*"))}
    assert found.pop("readings.csv") == exporter
    assert set(found.values()) == {SERVICE} and outside.stat().st_uid == 0

    ordinary = service_files(cluster, "farm-01", Host(user=(SERVICE, SERVICE)))
    assert "ExecStartPre" not in ordinary["windmesh-farm-01.service"]
