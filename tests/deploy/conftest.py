import os
import shutil
import subprocess
import sys

import pytest

from tests.deploy.engine import ROOT, compose_command


@pytest.fixture(scope="session")
def engine():
    docker = pytest.importorskip("docker", reason="the Docker SDK is not installed")
    try:
        client = docker.from_env(timeout=300)
        client.ping()
    except (docker.errors.DockerException, OSError) as error:
        pytest.skip(f"no Docker engine answers: {error}")
    if not shutil.which("docker") or not compose_command():
        pytest.skip("the docker command, or Compose, is not installed")
    yield client
    client.close()


@pytest.fixture(scope="session")
def image(engine):
    """Built from this checkout, unless WINDMESH_TEST_IMAGE names one."""
    if name := os.environ.get("WINDMESH_TEST_IMAGE"):
        return name
    name = "windmesh-test"
    if shutil.which("mmdebstrap") or engine.images.list("windmesh-base"):
        settings = os.environ | {"IMAGE": name, "PYTHON": sys.executable}
        subprocess.run([ROOT / "deploy" / "build-image"], env=settings, check=True)
    else:
        subprocess.run(["docker", "build", "--tag", name, ROOT], check=True)
    return name
