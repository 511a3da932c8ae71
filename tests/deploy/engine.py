"""Compose projects for tests. Each has a name and ports of its own, and is removed afterwards."""

import os
import re
import secrets
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from windmesh.model.fitted import Model
from windmesh_cli.setup.ports import free_ports

ROOT = Path(__file__).parents[2]
# For a machine that is busy with other work. Nothing here measures speed.
SECONDS = 600


@cache
def compose_command():
    """WINDMESH_TEST_COMPOSE, Compose v2 or docker-compose: the first there is."""
    if chosen := os.environ.get("WINDMESH_TEST_COMPOSE"):
        return shlex.split(chosen)
    if not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode:
        return ["docker", "compose"]
    return ["docker-compose"] if shutil.which("docker-compose") else None


def unique_name():
    return f"windmesh-test-{secrets.token_hex(3)}"


def python_in(container, code):
    exit_code, output = container.exec_run(["python", "-c", code])
    assert exit_code == 0, output.decode()
    return output.decode()


class Compose:
    """The real docker-compose.yml."""

    def __init__(self, engine, image):
        self.engine = engine
        self.name = unique_name()
        self.port, self.farm_port = islice(free_ports(), 2)
        ours = ("WINDMESH_", "COMPOSE_")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)} | {
            "COMPOSE_PROJECT_NAME": self.name,
            "WINDMESH_IMAGE": image,
            "WINDMESH_PORT": str(self.port),
            "WINDMESH_FARM_PORT": str(self.farm_port),
        }

    def __call__(self, *arguments, **settings):
        result = subprocess.run(
            [*compose_command(), *arguments],
            cwd=ROOT,
            env=self.environment | {key: str(value) for key, value in settings.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=SECONDS,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    def up(self, **settings):
        """The exit code of `first-fit`, and what it logged this time."""
        if settings:
            self("down")  # 1.29 can't recreate containers on newer engines
        earlier = self.containers().get("first-fit")
        seen = len(earlier.logs()) if earlier else 0
        self("up", "-d", **settings)
        first_fit = self.container("first-fit")
        code = first_fit.wait(timeout=SECONDS)["StatusCode"]
        log = first_fit.logs()[seen if first_fit == earlier else 0 :].decode()
        assert "Traceback" not in log, log
        return code, log

    def containers(self):
        label = f"com.docker.compose.project={self.name}"
        found = self.engine.containers.list(all=True, filters={"label": label})
        return {container.labels["com.docker.compose.service"]: container for container in found}

    def container(self, service):
        return self.containers()[service]

    def page(self, path, port=None):
        url = f"http://127.0.0.1:{port or self.port}{path}"
        with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
            return response.read()

    def model(self, port=None):
        return Model.from_json(self.page("/api/model", port))


@contextmanager
def compose_project(engine, image):
    compose = Compose(engine, image)
    try:
        yield compose
    finally:
        for container in compose.containers().values():
            container.remove(force=True)
        compose("down", "--volumes", "--remove-orphans")


def guide_block(who, nth=0):
    """The nth block of docs/hosts.md that says it is for `who`. None gives the cluster file."""
    guide = (ROOT / "docs" / "hosts.md").read_text(encoding="utf-8")
    opening = f"sh\n# {re.escape(who)}" if who else "toml"
    return re.findall(rf"```{opening}\n(.*?)```", guide, re.DOTALL)[nth]
