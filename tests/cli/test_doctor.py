"""`windmesh doctor` and the health check, on members that run, are stopped, or are broken."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from tests.clusters import eventually, make_cluster, running_cluster
from windmesh.base.address import Address
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import parse_key
from windmesh.cluster.member import CERTIFICATE_FILE, load_member
from windmesh.data.series import iso_time
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli import health
from windmesh_cli.main import cli
from windmesh_cli.setup.credentials import load_authority

FARMS = synthetic_set(farms=3, days=5)
PEERS = {"farm-02", "farm-03", "dcc", "coordinator"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("doctor"), FARMS) as local:
        asyncio.run(local.client.fit(FitRequest()))
        yield local


@pytest.fixture
def copy(running, tmp_path):
    """A running farm's folder, to damage."""
    return shutil.copytree(running.folder / "farm-01", tmp_path / "farm-01")


@pytest.fixture
def stopped(tmp_path):
    return make_cluster(tmp_path, FARMS).folder / "farm-01"


def doctor(folder, level="problem"):
    """What it finds at that level, with the fix, by subject."""
    result = CliRunner().invoke(cli, ["doctor", str(folder), "--json"], catch_exceptions=False)
    findings = json.loads(result.stdout)["findings"]
    assert result.exit_code == any(finding["level"] == "problem" for finding in findings)
    found = {}
    for finding in findings:
        assert bool(finding["fix"]) == (finding["level"] in ("warning", "problem"))
        if finding["level"] == level:
            subject = finding["subject"]
            found[subject] = f"{found.get(subject, '')}{finding['text']} {finding['fix']}"
    return found


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def reissue(running, folder, days):
    key = parse_key((folder / "key.pem").read_bytes()).public_key()
    certificate = load_authority(running.folder / "authority").issue(
        "farm-01", Role.FARM, key, expires_at=time.time() + days * DAY
    )
    (folder / "certificate.pem").write_bytes(certificate)


@pytest.mark.parametrize("name", ["farm-01", "dcc", "coordinator", "operator"])
def test_a_sound_member_has_no_problem(running, name):
    assert doctor(running.folder / name) == doctor(running.folder / name, "warning") == {}
    sound = doctor(running.folder / name, "ok")
    assert "729 days left" in sound["certificate"]
    assert "answers at" in sound["farm-02"]


def test_a_stopped_cluster_is_examined_and_left_as_it_was(stopped):
    before = {path: path.stat().st_mtime_ns for path in stopped.rglob("*")}
    problems = doctor(stopped)
    assert set(problems) == PEERS
    assert all("nothing listens there" in text for text in problems.values())
    assert "windmesh node" in doctor(stopped, "warning")["server"]
    assert "tzdata package" in doctor(stopped, "ok")["zone rules"]
    assert {path: path.stat().st_mtime_ns for path in stopped.rglob("*")} == before


def test_every_problem_of_a_broken_folder_is_reported_at_once(copy):
    edit(copy / "cluster.toml", "version = 2", "version = ")
    (copy / "key.pem").chmod(0o644)
    (copy / "certificate.pem").write_text("not a certificate")
    (copy / "authority.pem").unlink()
    (copy / "readings.csv").unlink()
    for name in ("state.db", "privacy.db"):
        (copy / "state" / name).write_bytes(b"x" * 4096)
    problems = doctor(copy)
    subjects = {"cluster file", "key", "certificate", "authority", "data", "state"}
    assert set(problems) == {*subjects, "privacy record"}
    assert "chmod 600" in problems["key"]
    text = CliRunner().invoke(cli, ["doctor", str(copy)]).stdout
    assert text.count("PROBLEM") == text.count("Fix: ") == len(problems)


def test_the_file_of_past_imbalance_is_checked(copy):
    with (copy / "member.toml").open("a") as file:
        file.write('[system]\nimbalance = "past.csv"\n')
    assert "past.csv" in doctor(copy)["imbalance"]
    rows = (f"{iso_time(3600 * hour)},{hour % 41 - 20}\n" for hour in range(2400))
    (copy / "past.csv").write_text("timestamp,imbalance_mw\n" + "".join(rows))
    assert doctor(copy, "ok")["imbalance"].startswith("2,400 past periods")


def test_forecast_runs_are_a_warning_only_where_the_cluster_does_not_use_them(stopped):
    header, *rows = (stopped / "readings.csv").read_text().splitlines()
    runs = [f"{row},2020-01-0{day}T00:00:00Z" for row in rows for day in (1, 2)]
    (stopped / "readings.csv").write_text("\n".join([f"{header},issued", *runs, ""]))
    assert "several forecast runs" in doctor(stopped, "warning")["data"]
    edit(stopped / "cluster.toml", 'outlook = "off"', 'outlook = "36h"')
    assert "data" not in doctor(stopped, "warning")


def test_a_damaged_track_record_is_named(tmp_path):
    with running_cluster(tmp_path, FARMS, outlook_seconds=DAY) as local:
        (local.folder / "dcc/state/outlook.db").write_bytes(b"x" * 4096)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(lambda: "outlook.db is damaged" in str(doctor(local.folder / "dcc")))


def test_status_check_fails_only_while_a_person_must_act(running):
    def check(*options):
        return CliRunner().invoke(cli, ["status", str(running.folder / "operator"), *options])

    assert check("--check").exit_code == 0
    certificate = running.folder / "farm-02" / CERTIFICATE_FILE
    hidden = certificate.rename(certificate.with_suffix(".hidden"))
    try:
        eventually(lambda: check("--check").exit_code == 1)
        [alarm] = json.loads(check("--check", "--json").stdout)["alarms"]
        assert (alarm["code"], alarm["members"]) == ("no_certificate", ["farm-02"])
        assert check().exit_code == 0
    finally:
        hidden.rename(certificate)
    eventually(lambda: check("--check").exit_code == 0)


def test_a_missing_member_file_or_privacy_record_is_a_problem(copy):
    (copy / "state/privacy.db").unlink()
    assert set(doctor(copy)) == {"privacy record"}
    (copy / "member.toml").unlink()
    assert "member file" in doctor(copy)


def test_a_certificate_near_its_end_warns_and_an_expired_one_still_probes_peers(running, copy):
    reissue(running, copy, days=10.5)
    warnings = doctor(copy, "warning")
    assert "10 days left" in warnings["certificate"]
    assert "Restart it" in warnings["server"]
    reissue(running, copy, days=-1)
    assert set(doctor(copy)) == {"certificate"}
    assert set(doctor(copy, "skipped")) == PEERS


def test_a_different_cluster_file_is_seen_at_every_peer(copy):
    edit(copy / "cluster.toml", 'step = "1h"', 'step = "2h"')
    problems = doctor(copy)
    assert all("cluster file differs" in problems[peer] for peer in PEERS)


def test_swapped_addresses_are_told_from_a_stopped_peer(running, copy):
    one, other = (running.cluster.addresses[name] for name in ("farm-02", "farm-03"))
    for old, new in ((one, "one"), (other, one), ("one", other)):
        edit(copy / "cluster.toml", f'"{old}"', f'"{new}"')
    problems = doctor(copy)
    assert set(problems) == {"farm-02", "farm-03"}
    assert "another member's certificate" in problems["farm-02"]


def test_another_protocol_names_who_must_upgrade(running, monkeypatch):
    monkeypatch.setattr("windmesh_cli.administrator.doctor_checks.network.PROTOCOL", 99)
    assert "Upgrade farm-02" in doctor(running.folder / "farm-01")["farm-02"]


def test_a_port_that_is_taken_is_a_problem(tmp_path):
    folder = make_cluster(tmp_path, FARMS, failure_seconds=0.5).folder / "farm-01"
    with socket.create_server(("127.0.0.1", Address.parse(load_member(folder).listen).port)):
        assert "is taken" in doctor(folder)["server"]


def test_the_folder_above_the_members_is_bad_input(stopped):
    result = CliRunner().invoke(cli, ["doctor", str(stopped.parent)])
    assert (result.exit_code, "holds several members" in result.stderr) == (2, True)


def test_the_health_check_tells_serving_from_stopped_and_imports_little(running, stopped):
    line = [sys.executable, "-X", "importtime", "-m", "windmesh_cli.health"]
    up = subprocess.run([*line, running.folder / "coordinator"], capture_output=True, text=True)
    assert (up.returncode, up.stdout) == (0, "serving\n")
    assert not any(heavy in up.stderr for heavy in ("numpy", "cryptography", "google.protobuf."))
    down = subprocess.run([*line, stopped], capture_output=True, text=True)
    assert (down.returncode, "gives no answer" in down.stderr) == (1, True)


def test_the_health_check_speaks_the_standard_messages():
    assert HealthCheckRequest().SerializeToString() == health._REQUEST
    assert HealthCheckResponse(status="SERVING").SerializeToString() == health._SERVING


def test_the_health_check_asks_where_the_server_listens_or_else_where_it_should(running, copy):
    port, note = Address.parse(running.cluster.addresses["farm-01"]).port, "state/listening.json"
    edit(copy / "cluster.toml", f":{port}", ":1")
    (copy / "state").mkdir(exist_ok=True)
    shutil.copy(running.folder / "farm-01" / note, copy / note)
    assert health.problem(copy) == ""
    (copy / note).unlink()
    assert "127.0.0.1:1 gives no answer" in health.problem(copy)
    edit(copy / "member.toml", "# listen", "listen")
    assert health.problem(copy) == ""
