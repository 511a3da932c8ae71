"""A member under its compose file and under its systemd unit."""

import asyncio
import configparser
import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from tests.cli.setup.invitations import listening
from tests.clusters import central_fit, eventually, make_cluster
from tests.deploy.engine import SECONDS, compose_command, unique_name
from tests.docs.pages import guide_block
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh.status.member import MemberStatus

FARMS = synthetic_set(farms=3, days=10)
OWNER = 1234


def unit_of(folder):
    [path] = folder.glob("*.service")
    unit = configparser.ConfigParser()
    unit.read(path)
    return path, unit["Service"]


@pytest.mark.docker
@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for other users")
def test_farms_run_from_their_compose_files_and_with_a_units_command(engine, image, tmp_path):
    local = make_cluster(tmp_path, FARMS)
    compose = shlex.join(compose_command())
    with ExitStack() as stack:
        containers, home = [], tmp_path / "host"
        home.mkdir()
        os.chown(home, OWNER, OWNER)
        only_docker = guide_block("owner with only Docker").replace(" windmesh ", f" {image} ")
        only_docker = only_docker.replace("$(id -u):$(id -g)", f"{OWNER}:{OWNER}")
        _, tokens = stack.enter_context(listening(local.folder, "farm-01", "farm-02"))

        def follow(script, check=True):
            line = ["sh", "-ec", only_docker + script.replace("docker compose", compose)]
            options = {"input": "y\n", "stdout": subprocess.PIPE, "text": True}
            return subprocess.run(line, cwd=home, env=settings, check=check, **options).stdout

        for name, token in tokens.items():
            project = unique_name()
            settings = os.environ | {
                "NAME": name,
                "TOKEN": str(token),
                "COMPOSE_PROJECT_NAME": project,
                "WINDMESH_IMAGE": image,
            }
            follow(guide_block("each owner"))
            shutil.copy(local.folder / name / "readings.csv", home / name / "export.csv")
            follow(guide_block("each farm's owner"))
            down = [*compose_command(), "down"]
            stack.callback(subprocess.run, down, cwd=home / name, env=settings, check=True)
            follow(guide_block("each owner, with Docker"))
            assert unit_of(home / name)[1]["User"] == str(OWNER)
            label = f"com.docker.compose.project={project}"
            containers += engine.containers.list(filters={"label": label})

        # In place of systemd, a container with the unit's limits: all read-only but one folder.
        folder = local.folder / "farm-03"
        _, service = unit_of(folder)
        subprocess.run(["chown", "-R", "999:999", folder], check=True)
        as_a_unit = engine.containers.run(
            image,
            entrypoint=service["ExecStart"].split(),
            user="999:999",
            working_dir="/",
            volumes={
                str(folder): {"bind": "/srv/windmesh/farm-03", "mode": "ro"},
                str(folder / "state"): {"bind": service["ReadWritePaths"], "mode": "rw"},
            },
            network_mode="host",
            read_only=True,
            cap_drop=["ALL"],
            detach=True,
        )
        stack.callback(as_a_unit.remove, force=True)

        def answering():
            statuses = asyncio.run(local.client.survey()).values()
            return sum(isinstance(status, MemberStatus) for status in statuses)

        eventually(lambda: answering() == 3, SECONDS)
        model = asyncio.run(local.client.fit(FitRequest()))
        assert quantile_gap(model, central_fit(FARMS)) < 1e-6

        report = follow('windmesh doctor "$NAME"', check=False)
        problems = [line.split()[1] for line in report.splitlines() if "PROBLEM" in line]
        assert sorted(problems) == ["coordinator", "dcc"], report

        assert len(containers) == 2
        for container in containers:
            _, *check = container.attrs["Config"]["Healthcheck"]["Test"]
            assert tuple(container.exec_run(check)) == (0, b"serving\n")
        for container in (*containers, as_a_unit):
            container.stop(timeout=60)
            assert container.wait()["StatusCode"] == 0


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_rates_the_unit_as_confined(tmp_path):
    path, _ = unit_of(make_cluster(tmp_path, FARMS).folder / "farm-01")
    # Exposure runs from 0 to 100, and systemd calls less than 50 "OK".
    line = ["systemd-analyze", "security", "--offline=true", "--threshold=49", path]
    result = subprocess.run(line, capture_output=True, text=True)
    if "unrecognized option" in result.stderr:
        pytest.skip("this systemd can't rate a unit that is not installed")
    assert result.returncode == 0, result.stdout + result.stderr
