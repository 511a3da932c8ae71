"""The text of the files that a member's owner may edit: its settings and its two ways to run."""

import hashlib
import json
import re
import shlex
from importlib.resources import files
from string import Template

from windmesh.cluster.address import DEFAULT_PORT, Address
from windmesh.cluster.fleet import Cluster, Role
from windmesh.cluster.member import MEMBER_VERSION
from windmesh.cluster.settings_file import toml_value


class _Template(Template):
    # Compose and systemd both give $ a meaning.
    delimiter = "@"


def member_text(cluster: Cluster, name: str, *, readings: str, allow_paper: bool) -> str:
    lines = [
        "# This member's own settings. No one else reads them.",
        f"version = {MEMBER_VERSION}",
        f"name = {toml_value(name)}",
    ]
    if name in cluster.members:
        if name in cluster.outbound_only:
            default = "loopback alone, for this host's own commands. No other member dials it."
            example = f"127.0.0.1:{DEFAULT_PORT}"
        else:
            default = "the port in cluster.toml, on all interfaces unless its host is loopback."
            example = f"0.0.0.0:{Address.parse(cluster.addresses[name]).port}"
        lines += [
            "",
            f"# Default: {default}",
            f'# listen = "{example}"',
            "",
            '# With "manual", each roster waits until you run `windmesh accept`.',
            '# rosters = "automatic"',
        ]
    if cluster.role_of(name) is Role.FARM:
        lines += [
            "",
            "# `--method paper` lets neighbours recover this farm's readings.",
            f"allow_paper = {toml_value(allow_paper)}",
            "",
            '# Changed values are summed again only after `windmesh correct`. "automatic" sums',
            "# them unasked, and so shows the other farms every change.",
            '# corrections = "automatic"',
            "",
            "# `windmesh check FILE` prints the settings that a file needs here.",
            "[[data]]",
            f"path = {toml_value(readings)}",
        ]
    return "\n".join(lines) + "\n"


def service_files(name: str, role: Role) -> dict[str, str]:
    """A compose file and a systemd unit, by file name. The operator runs no server."""
    if role is Role.OPERATOR:
        return {}
    label = _label(name)
    folder, unit = f"/srv/windmesh/{name}", f"windmesh-{label}.service"
    server = "coordinator" if role is Role.COORDINATOR else "node"
    options = ["--http", "127.0.0.1:8080"] if role is Role.DCC else []
    return _compose_settings(name) | {
        "docker-compose.yml": _fill(
            "docker-compose.yml", command=json.dumps([server, "/member", *options])
        ),
        unit: _fill(
            "windmesh.service",
            command=" ".join([server, _unit_word(folder).replace("$", "$$"), *options]),
            description=f"farm {label}" if role is Role.FARM else label,
            folder=shlex.quote(folder),
            state=_unit_word(f"{folder}/state"),
            unit=unit,
        ),
    }


def _compose_settings(name: str) -> dict[str, str]:
    """Compose names a project by the Latin letters and digits of its folder, and needs one.

    The name goes in .env because Compose 1.29 refuses a `name` in the compose file.
    """
    if re.fullmatch(r"[A-Za-z0-9][\w-]*", name, re.ASCII):
        return {}
    return {".env": f"COMPOSE_PROJECT_NAME=windmesh-{_label(name).lower().replace('.', '-')}\n"}


def _fill(template: str, **values: str) -> str:
    text = (files("windmesh_cli") / "templates" / template).read_text(encoding="utf-8")
    return _Template(text).substitute(values)


def _unit_word(path: str) -> str:
    """Quoted for systemd, if it has to be. A name has no backslash."""
    if re.fullmatch(r"[\w./-]+", path, re.ASCII):
        return path
    return '"' + path.replace('"', r"\"").replace("%", "%%") + '"'


def _label(name: str) -> str:
    """The name, or a stand-in if a unit can't be called that."""
    plain = re.sub(r"[^\w.-]+", "-", name, flags=re.ASCII).strip("-")
    if plain == name:
        return name
    return f"{plain or 'farm'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
