"""Compose projects for tests. Each has a name and ports of its own, and is removed afterwards."""

import os
import secrets
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from windmesh.model.fitted import Model
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.ports import free_ports

ROOT = Path(__file__).parents[2]
# For a machine that is busy with other work. Nothing here measures speed.
SECONDS = 600


@cache
def compose_commands():
    """WINDMESH_TEST_COMPOSE, or each Compose there is: that of `make compose` first, 1.29 last."""
    if chosen := os.environ.get("WINDMESH_TEST_COMPOSE"):
        return [shlex.split(chosen)]
    fetched = ROOT / ".venv" / "compose" / "bin" / "docker-compose"
    return [
        command
        for command in ([str(fetched)], ["docker", "compose"], ["docker-compose"])
        if shutil.which(command[0])
        and not subprocess.run([*command, "version"], capture_output=True).returncode
    ]


def compose_command():
    return next(iter(compose_commands()), None)


def unique_name():
    return f"windmesh-test-{secrets.token_hex(3)}"


def named_set(*names):
    made = synthetic_set(farms=len(names), days=20)
    sites = tuple(replace(site, name=name) for site, name in zip(made.sites, names, strict=True))
    return FarmSet(sites, dict(zip(names, made.readings.values(), strict=True)))


def python_in(container, code):
    exit_code, output = container.exec_run(["python", "-c", code])
    assert exit_code == 0, output.decode()
    return output.decode()


class Compose:
    """The real docker-compose.yml."""

    def __init__(self, engine, image, command=None):
        self.engine = engine
        self.command = command or compose_command()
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
            [*self.command, *arguments],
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
def compose_project(engine, image, command=None):
    compose = Compose(engine, image, command)
    try:
        yield compose
    finally:
        for container in compose.containers().values():
            container.remove(force=True)
        compose("down", "--volumes", "--remove-orphans")
