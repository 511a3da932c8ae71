"""docker-compose.yml as shipped, with its ten synthetic farms. The tests share one cluster."""

import json
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.clusters import command, eventually
from tests.deploy.engine import SECONDS, compose_project, python_in, unique_name
from tests.node.web.pages import fetch
from tests.outlooks import gap_to_the_feed
from windmesh.readings.synthetic import synthetic_set

pytestmark = pytest.mark.docker

FARMS = [f"farm-{number:02}" for number in range(1, 11)]
MEMBERS = [*FARMS, "dcc", "coordinator"]

# Every file in a container that is not part of its image or the kernel's.
FILES = """
import os
for top in ("/member", "/volumes", "/set", "/tmp", "/mnt", "/srv", "/home"):
    for folder, _, names in os.walk(top):
        for name in names:
            print(os.path.join(folder, name))
"""
CONFINEMENT = """
import os
status = dict(line.split(":", 1) for line in open("/proc/1/status"))
print(*(status[key].split()[0] for key in ("Uid", "CapBnd", "NoNewPrivs")))
print(bool(os.statvfs("/").f_flag & os.ST_RDONLY), oct(os.stat("key.pem").st_mode & 0o777))
"""


@pytest.fixture(scope="module")
def cluster(engine, image):
    with compose_project(engine, image) as compose:
        code, compose.first_log = compose.up()
        assert code == 0, compose.first_log
        yield compose


def read(container, path):
    code, output = container.exec_run(["cat", path])
    assert code == 0, output
    return output


def drill(cluster, *options):
    result = command("drill", "--project", cluster.name, "--json", *options, timeout=2000)
    print(result.stderr)  # `pytest -s` shows the recovery times
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["failures"]


def assert_whole(cluster):
    containers = cluster.containers()
    for member in MEMBERS:
        networks = containers[member].attrs["NetworkSettings"]["Networks"]
        assert (containers[member].status, list(networks)) == (
            "running",
            [f"{cluster.name}_default"],
        )
    assert not cluster.engine.networks.list(names=[f"{cluster.name}-drill-island"])
    leftovers = {"name": f"{cluster.name}-drill"}
    eventually(lambda: not cluster.engine.api.containers(all=True, filters=leftovers))


def test_the_pages_refuse_other_sites_names(cluster):
    for port, name in ((cluster.port, "dcc"), (cluster.farm_port, "farm-01")):
        assert fetch(port, "/", headers={"Host": name}).status == 200
        assert fetch(port, "/", headers={"Host": "other.example"}).status == 403


def test_the_first_fit_starts_by_itself_and_equals_the_centralized_fit(cluster):
    for port in (cluster.port, cluster.farm_port):
        assert gap_to_the_feed(cluster.model(port)) < 1e-6
    assert "Reserves in MW" in cluster.first_log
    assert "run out:" not in cluster.first_log
    assert "Quantiles of the error" in cluster.first_log
    assert "synthetic" in cluster.first_log
    assert f"http://127.0.0.1:{cluster.port}" in cluster.first_log


def test_the_log_ends_with_what_to_try(cluster):
    def written_at(container):
        return container.logs(timestamps=True).decode().splitlines()[-1].split()[0]

    containers = cluster.containers()
    assert max(containers, key=lambda service: written_at(containers[service])) == "first-fit"


def test_what_the_log_suggests_works(cluster):
    before = cluster.model()
    lines = [line.split("#")[0].split() for line in cluster.first_log.splitlines()]
    suggestions = [words[2:] for words in lines if words[:2] == ["docker", "compose"]]
    outlook, status, quantiles, _, broken, fit, _ = (cluster(*words) for words in suggestions)
    assert "Reserves in MW" in broken.stdout
    outlook, status, quantiles, fit = (done.stdout for done in (outlook, status, quantiles, fit))
    assert "in each period of a block" in outlook
    assert "12 of 12 up" in status
    assert f"{before.error_given(400).ppf(0.05):+.1f}" in quantiles
    assert "stored ledger" in fit

    def dcc_has_caught_up():
        with suppress(OSError):  # while it starts
            return cluster.model().provenance.fit_id in fit

    eventually(dcc_has_caught_up, SECONDS)
    assert gap_to_the_feed(cluster.model()) < 1e-6


def test_the_doctor_runs_inside_a_farm(cluster):
    eventually(lambda: "12 of 12 up" in cluster("run", "--rm", "operator").stdout, SECONDS)
    report = cluster("exec", "-T", "farm-03", "windmesh", "doctor", ".")
    assert re.search(r"3,12\d periods", report.stdout)
    assert "Found no problems" in report.stderr


def test_a_member_sees_only_its_own_key_and_readings(cluster):
    containers, farm_set, keys = cluster.containers(), synthetic_set(), set()
    for member in MEMBERS:
        container = containers[member]
        mounts = [(m.get("Name"), m["Destination"]) for m in container.attrs["Mounts"]]
        assert mounts == [(f"{cluster.name}_{member}", "/member")]
        files = python_in(container, FILES).split()
        assert [file for file in files if "key" in file] == ["/member/key.pem"]
        assert [f for f in files if ".csv" in f] == ["/member/readings.csv"] * (member in FARMS)
        keys.add(read(container, "key.pem"))
        if member in FARMS:
            rows = read(container, "readings.csv").decode().splitlines()[1:]
            by_time = {time: mw for time, _, mw, _ in (row.split(",") for row in rows)}
            actual = [float(mw) for mw in list(by_time.values())[: 130 * 24]]
            assert actual == farm_set.readings[member].actual.tolist()
    assert len(keys) == len(MEMBERS)


def test_every_container_is_confined(cluster):
    containers = cluster.containers()
    for member in MEMBERS:
        assert python_in(containers[member], CONFINEMENT).splitlines() == [
            f"10001 {'0' * 16} 1",
            "True 0o600",
        ]
    published = {}
    for service, container in containers.items():
        host = container.attrs["HostConfig"]
        assert container.attrs["Config"]["User"] == "10001:10001"
        assert (host["ReadonlyRootfs"], host["CapDrop"]) == (True, ["ALL"])
        # Names that are not the cluster's are asked of nobody.
        assert (host["Dns"], host["DnsSearch"]) == (["127.0.0.1"], ["."])
        for [binding] in (host["PortBindings"] or {}).values():
            published[service] = binding["HostIp"], int(binding["HostPort"])
    assert published == {
        "dcc": ("127.0.0.1", cluster.port),
        "farm-01": ("127.0.0.1", cluster.farm_port),
    }
    assert containers["setup"].attrs["HostConfig"]["NetworkMode"] == "none"


def test_every_member_becomes_healthy(cluster):
    labels = {"label": f"com.docker.compose.project={cluster.name}", "health": "healthy"}
    eventually(lambda: len(cluster.engine.api.containers(filters=labels)) == 12, SECONDS)


def test_sigterm_stops_cleanly_and_a_second_up_keeps_keys_and_models(cluster):
    def identities():
        containers = cluster.containers()
        return [read(containers[member], "key.pem") for member in MEMBERS]

    keys, model = identities(), cluster.page("/api/model")
    cluster("stop")
    containers = cluster.containers()
    endings = [(containers[m].attrs["State"], containers[m].logs(tail=20)) for m in MEMBERS]
    code, log = cluster.up()  # before any check, since the next tests need a whole cluster
    for state, last_lines in endings:
        assert state["ExitCode"] == 0, last_lines.decode()
        assert last_lines.endswith(b"stopped\n"), last_lines.decode()
    assert code == 0, log
    assert json.loads(model)["fit_id"] in log
    assert (identities(), cluster.page("/api/model")) == (keys, model)


def test_the_drill_passes_the_failure_table_and_touches_no_other_project(cluster, image):
    labels = {"com.docker.compose.project": unique_name(), "windmesh.member": ""}
    labels |= {"com.docker.compose.service": "dcc", "com.docker.compose.oneoff": "False"}
    bystander = cluster.engine.containers.run(
        image, entrypoint=["sleep", "3600"], labels=labels, network_mode="none", detach=True
    )
    try:
        bystander.reload()
        state = bystander.attrs["State"]
        failures = drill(cluster)
        bystander.reload()
        assert bystander.attrs["State"] == state
    finally:
        bystander.remove(force=True)
    assert [failure["quantile_gap"] < 1e-5 for failure in failures] == [True] * 10
    assert_whole(cluster)


@pytest.mark.long  # the table above has a fault for each role
@pytest.mark.parametrize("fault", ["kill", "pause", "disconnect"])
def test_each_member_fails_in_turn_during_a_fit(cluster, fault):
    failures = drill(cluster, "--each", fault)
    assert [failure["victims"] for failure in failures] == [[member] for member in MEMBERS]
    assert max(failure["quantile_gap"] for failure in failures) < 1e-5
    assert gap_to_the_feed(cluster.model()) < 1e-5
    assert_whole(cluster)


def test_an_interrupted_drill_puts_everything_back(cluster):
    line = [sys.executable, "-m", "windmesh_cli", "drill", "-p", cluster.name, "--each", "pause"]
    paused = {"label": f"com.docker.compose.project={cluster.name}", "status": "paused"}
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            eventually(lambda: cluster.engine.api.containers(filters=paused), SECONDS)
        finally:
            run.send_signal(signal.SIGINT)
        errors = run.communicate(timeout=SECONDS)[1]
    assert (run.returncode, errors.split()[-1]) == (1, "Aborted!")
    assert_whole(cluster)
