"""One compose project's containers: the faults that can be done to them, and their repair."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError, DockerException, NotFound
from docker.models.containers import Container
from docker.models.networks import Network

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, OPERATOR
from windmesh_cli.compose.volumes import FARM_SERVICES

_PROJECT, _SERVICE = "com.docker.compose.project", "com.docker.compose.service"
_ONE_OFF, _FOLDER = "com.docker.compose.oneoff", "com.docker.compose.project.working_dir"
# The top-level docker-compose.yml puts this on its members, and no other file does.
_MEMBER = "windmesh.member"
_MEMBERS = (*FARM_SERVICES, DCC, COORDINATOR)


def connect() -> docker.DockerClient:
    try:
        engine = docker.from_env(max_pool_size=2 * len(_MEMBERS), timeout=180)
        engine.ping()
    except (DockerException, OSError) as error:
        raise WindmeshError(
            f"no Docker engine answers ({error}). Start it, join the docker group, or set "
            "DOCKER_HOST to the endpoint that `docker context ls` shows."
        ) from None
    return engine


def choose_project(engine: docker.DockerClient, name: str | None) -> str:
    """The project of that name, or the one that was started from this folder. Never a guess."""
    members = engine.api.containers(all=True, filters={"label": [_MEMBER, _PROJECT]})
    folders = {member["Labels"][_PROJECT]: member["Labels"].get(_FOLDER, "") for member in members}
    here = [project for project, folder in folders.items() if folder == str(Path.cwd())]
    name = name or os.environ.get("COMPOSE_PROJECT_NAME") or (here[0] if len(here) == 1 else None)
    if name and name in folders:
        return name
    if not folders:
        raise InputError("there is no compose cluster. Start one with `docker compose up -d`.")
    reason = f"there is no cluster named {name}" if name else "which cluster to break is unclear"
    raise InputError(f"{reason}. Name one with --project: {', '.join(sorted(folders))}.")


class Project:
    """Containers go by their services' names. Only those with this project's label are seen."""

    def __init__(self, engine: docker.DockerClient, name: str) -> None:
        self.name = name
        self._engine = engine
        labels = [_MEMBER, f"{_PROJECT}={name}", f"{_ONE_OFF}=False"]
        found: list[Container] = engine.containers.list(all=True, filters={"label": list(labels)})
        self._containers = {container.labels[_SERVICE]: container for container in found}
        self._network = self._one(engine.networks, "network", "default")
        self._island: Network | None = None
        self._observer: Container | None = None
        self._touched: set[str] = set()
        self._aliases = {service: self._aliases_of(service) for service in self._containers}

    def check_running(self, services: Iterable[str]) -> None:
        for service in services:
            container = self._containers.get(service)
            if not container or container.status != "running" or not self._aliases[service]:
                raise WindmeshError(
                    f"{service} is not running on the cluster's network, and a drill starts from "
                    "a whole cluster. `docker compose down`, then `up -d`, keeps keys and models."
                )

    def start_observer(self) -> object:
        """Its input and output. The engine removes the container when that stream closes."""
        self.check_running([DCC])
        volume = self._one(self._engine.volumes, "volume", OPERATOR)
        settings = self._containers[DCC].attrs["HostConfig"]
        try:
            self._observer = self._engine.containers.create(
                self._containers[DCC].attrs["Image"],
                entrypoint=[
                    "python",
                    "-m",
                    "windmesh_cli.administrator.drilling.observer",
                    "/member",
                ],
                name=f"{self.name}-drill",  # the engine allows one of a name, so one drill
                network=self._network.name,
                volumes={volume.name: {"bind": "/member", "mode": "ro"}},
                stdin_open=True,
                auto_remove=True,
                read_only=True,
                cap_drop=["ALL"],
                security_opt=["no-new-privileges:true"],
                dns=settings["Dns"],
                dns_search=settings["DnsSearch"],
                dns_opt=settings["DnsOptions"],
            )
        except APIError as error:
            if error.status_code != 409:
                raise
            raise WindmeshError(
                f"another drill is running on {self.name}. Wait for it; or, if there is none, "
                f"`docker rm --force {self.name}-drill`."
            ) from None
        streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        stream = self._observer.attach_socket(params=streams)
        self._observer.start()
        return stream

    def kill(self, services: Iterable[str]) -> None:
        self._each(services, lambda service: self._containers[service].kill())

    def pause(self, services: Iterable[str]) -> None:
        self._each(services, lambda service: self._containers[service].pause())

    def disconnect(self, services: Iterable[str]) -> None:
        self._each(services, lambda service: self._network.disconnect(self._containers[service]))

    def partition(self, services: Iterable[str]) -> None:
        """Move these to a network of their own, where they reach each other and no one else."""
        name = f"{self.name}-drill-island"
        with suppress(NotFound):
            self._engine.networks.get(name).remove()  # left by a drill that was killed
        self._island = island = self._engine.networks.create(name, internal=True)

        def move(service: str) -> None:
            self._network.disconnect(self._containers[service])
            island.connect(self._containers[service], aliases=[service])

        self._each(services, move)

    def repair(self) -> None:
        """Undo every fault. It goes by what the engine shows, so a half-done one is undone too."""
        self._each(sorted(self._touched), self._restore)
        self._touched.clear()
        if self._island:
            self._island.remove()
            self._island = None

    def close(self) -> None:
        try:
            self.repair()
        finally:
            if self._observer:
                with suppress(DockerException):  # the engine may be removing it already
                    self._observer.remove(force=True)

    def _restore(self, service: str) -> None:
        container = self._containers[service]
        container.reload()
        networks = container.attrs["NetworkSettings"]["Networks"]
        if container.status == "paused":
            container.unpause()
        if self._island and self._island.name in networks:
            self._island.disconnect(container)
        if self._network.name not in networks:
            self._network.connect(container, aliases=self._aliases[service])
        if container.status == "exited":
            container.start()

    def _each(self, services: Iterable[str], action: Callable[[str], object]) -> None:
        """All at once. Leaving the pool waits for every call, also after Ctrl-C or a failure."""
        services = list(services)
        self._touched.update(services)
        with ThreadPoolExecutor(len(_MEMBERS)) as pool:
            list(pool.map(action, services))

    def _aliases_of(self, service: str) -> list[str]:
        networks = self._containers[service].attrs["NetworkSettings"]["Networks"]
        return list(networks.get(self._network.name, {}).get("Aliases") or [])

    def _one(self, collection: Any, kind: str, name: str) -> Any:
        labels = [f"{_PROJECT}={self.name}", f"com.docker.compose.{kind}={name}"]
        if not (found := collection.list(filters={"label": labels})):
            raise WindmeshError(f"{self.name} has no {name} {kind}. Run `docker compose up -d`.")
        return found[0]
