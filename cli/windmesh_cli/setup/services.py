"""The files that run one member's server: under Docker, under systemd and on Kubernetes."""

import hashlib
import json
import os
import re
import shlex
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

from windmesh.base.address import Address
from windmesh.cluster.fleet import Cluster, Role

COMPOSE_FILE = "docker-compose.yml"
MANIFEST_FILE = "kubernetes.yml"
PAGE_PORT = 8080
_HANDOVER = """\
# Gives the user what root made in the folder, and follows no link. It runs as root (+), and may
# fail (-), as on an export that is mounted read-only.
ExecStartPre=-+/bin/chown -hR --from=root windmesh: {folder}
"""


@dataclass(frozen=True)
class Host:
    """Where a member's folder lies on its owner's host, and whose it is there.

    home: the folder that holds the member's.
    user: the ids of a user and its group. With None, Docker runs it as the image's user 10001, and
        systemd as a user named `windmesh`, to whom the unit gives what is root's in the folder.
    """

    home: str = "/srv/windmesh"
    user: tuple[int, int] | None = None

    @classmethod
    def here(cls, home: Path) -> "Host":
        """For a folder that stays where we make it. A service is never set up to run as root."""
        is_ordinary_user = hasattr(os, "geteuid") and os.geteuid() != 0
        user = (os.geteuid(), os.getegid()) if is_ordinary_user else None
        return cls(home.resolve().as_posix(), user)


class _Template(Template):
    """A template with @ before its fields, since Compose, systemd and Kubernetes all use $."""

    delimiter = "@"


def service_files(cluster: Cluster, name: str, host: Host) -> dict[str, str]:
    """Their texts, by file name. The operator runs no server, and gets none."""
    if name not in cluster.members:
        return {}
    return {
        **_compose_settings(name),
        COMPOSE_FILE: _compose_file(name, host),
        unit_file(name): _unit(name, host),
        MANIFEST_FILE: _manifest(cluster, name),
    }


def server_arguments(name: str, folder: str, page_host: str = "127.0.0.1") -> list[str]:
    """What follows `windmesh` in the command that runs this member."""
    if name == Role.COORDINATOR:
        return ["coordinator", folder]
    if name == Role.DCC:
        return ["node", folder, "--http", f"{page_host}:{PAGE_PORT}"]
    return ["node", folder]


def unit_file(name: str) -> str:
    return f"windmesh-{_label(name)}.service"


def _compose_file(name: str, host: Host) -> str:
    user, group = host.user or (10001, 10001)
    command = json.dumps(server_arguments(name, "/member"))
    return _fill(COMPOSE_FILE, command=command, user=f"{user}:{group}")


def _compose_settings(name: str) -> dict[str, str]:
    """Compose names a project by the Latin letters and digits of its folder, and needs one.

    The name goes in .env because Compose 1.29 refuses a `name` in the compose file.
    """
    if re.fullmatch(r"[A-Za-z0-9][\w-]*", name, re.ASCII):
        return {}
    return {".env": f"COMPOSE_PROJECT_NAME=windmesh-{_label(name).lower().replace('.', '-')}\n"}


def _unit(name: str, host: Host) -> str:
    folder = f"{host.home.rstrip('/')}/{name}"
    argument = _unit_word(folder).replace("$", "$$")
    return _fill(
        "windmesh.service",
        command=" ".join(server_arguments(name, argument)),
        handover="" if host.user else _HANDOVER.format(folder=argument),
        description=_label(name),
        user=str(host.user[0]) if host.user else "windmesh",
        protect_home="read-only" if folder.startswith(("/home/", "/root/")) else "yes",
        folder=shlex.quote(folder),
        state=_unit_word(f"{folder}/state"),
        unit=unit_file(name),
    )


def _manifest(cluster: Cluster, name: str) -> str:
    """The member, and the parts that only some members need."""
    app = f"windmesh-{_label(name, 'a-zA-Z0-9', longest=32).lower()}"
    folder = f"/data/{name}".replace("$", "$$")
    quoted_folder = json.dumps(folder, ensure_ascii=False)
    probe = f"exec: {{command: [python, -m, windmesh_cli.health, {quoted_folder}]}}"
    arguments = server_arguments(name, folder, page_host="0.0.0.0")
    if name == Role.DCC:
        arguments += ["--http-names", f"{app}-page"]
        probe = f"httpGet: {{path: /healthz, port: {PAGE_PORT}}}"
    readings = (
        _fill("kubernetes-readings.yml", folder=quoted_folder) if name in cluster.farms else ""
    )
    text = _fill(
        MANIFEST_FILE,
        app=app,
        arguments=json.dumps(arguments, ensure_ascii=False),
        probe=probe,
        readings=readings,
    )
    if name not in cluster.outbound_only:
        port = str(Address.parse(cluster.addresses[name]).port)
        text += _fill("kubernetes-port.yml", app=app, port=port)
        if name == Role.DCC:
            text += _fill("kubernetes-page.yml", app=app, port=port, page_port=str(PAGE_PORT))
    return text


def _fill(template: str, **values: str) -> str:
    text = (files("windmesh_cli") / "templates" / template).read_text(encoding="utf-8")
    return _Template(text).substitute(values)


def _unit_word(path: str) -> str:
    """Quoted for systemd, if it has to be."""
    if re.fullmatch(r"[\w./-]+", path, re.ASCII):
        return path
    return '"' + path.replace("\\", "\\\\").replace('"', r"\"").replace("%", "%%") + '"'


def _label(name: str, allowed: str = r"\w.", longest: int = 64) -> str:
    """The name, or one like it if a service's name can have only dashes and these characters."""
    plain = re.sub(rf"[^{allowed}-]+", "-", name, flags=re.ASCII)[:longest].strip("-")
    if plain == name:
        return name
    return f"{plain or 'farm'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
