"""A new member's folder, made from what the administrator hands to every member."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from windmesh.base.address import DEFAULT_PORT, Address
from windmesh.cluster.file import CLUSTER_FILE, parse_cluster, read_cluster_text
from windmesh.cluster.fleet import Cluster
from windmesh.cluster.member import STATE_FOLDER, member_rosters
from windmesh.cluster.roster import Roster, SignedRoster
from windmesh.cluster.roster_file import AUTHORITY_FILE, RosterState
from windmesh.settings.member import MEMBER_FILE, MEMBER_VERSION, MemberFile, ServerSettings
from windmesh.settings.template import commented
from windmesh.settings.toml import toml_value
from windmesh_cli.setup.credentials import authority_rosters, write_file
from windmesh_cli.setup.services import Host, service_files


@dataclass(frozen=True)
class Handout:
    """What every new member gets from the administrator. None of it is secret.

    signed_roster: the last one published, if any.
    prior: the contents of the file that the cluster file names as its `prior`.
    """

    cluster_text: str
    authority_pem: bytes
    signed_roster: SignedRoster | None = None
    prior: bytes = b""

    @classmethod
    def from_authority(cls, home: Path) -> "Handout":
        """With the cluster file that the authority in `home` last handed out or published."""
        rosters = authority_rosters(home)
        applied, newest, prior = rosters.state.applied, rosters.state.newest, rosters.cluster.prior
        return cls(
            applied.text if applied else read_cluster_text(home / CLUSTER_FILE),
            (home / AUTHORITY_FILE).read_bytes(),
            newest.signed if newest else None,
            (home / prior).read_bytes() if prior and (home / prior).exists() else b"",
        )

    @cached_property
    def cluster(self) -> Cluster:
        return parse_cluster(self.cluster_text)

    @cached_property
    def roster(self) -> Roster | None:
        signed = self.signed_roster
        return Roster.verified(signed, self.authority_pem) if signed else None


def create_member(
    folder: Path,
    handout: Handout,
    *,
    host: Host | None = None,
    data: Sequence[str] = (),
    **settings: Any,
) -> None:
    """Write all but the key, the certificate and the readings. The folder has the member's name.

    data: a farm's files of readings, if it has any yet.
    settings: fields of MemberFile.
    """
    name, cluster = folder.name, handout.cluster
    if name in cluster.members:
        # Docker would make a missing one as root, and the member could not write to it.
        (folder / STATE_FOLDER).mkdir(mode=0o700, exist_ok=True)
    write_file(folder / CLUSTER_FILE, handout.cluster_text.encode())
    write_file(folder / AUTHORITY_FILE, handout.authority_pem)
    if handout.roster:
        # So that it knows the revocations from its first call, and takes no earlier cluster file.
        member_rosters(folder).save(RosterState(handout.roster).overruled_by(cluster))
    if cluster.prior and handout.prior:
        write_file(folder / cluster.prior, handout.prior)
    for file, text in service_files(cluster, name, host or Host()).items():
        if not (folder / file).exists():
            write_file(folder / file, text.encode())
    # Last, because it marks the folder as finished: an interrupted run is completed by the next.
    text = _member_text(cluster, MemberFile(name=name, **settings), data or ["readings.csv"])
    write_file(folder / MEMBER_FILE, text.encode(), private=bool(settings.get("proxy")))


def _member_text(cluster: Cluster, file: MemberFile, data: Sequence[str]) -> str:
    """A commented member file, with the settings that are of use to this member."""
    lines = ["# This member's own settings. No one else reads them.", f"version = {MEMBER_VERSION}"]
    if file.name not in cluster.members:
        lines.append(f"name = {toml_value(file.name)}")
        if file.proxy:
            lines.append(f"proxy = {toml_value(file.proxy)}")
    else:
        schema = MemberFile if file.name in cluster.farms else ServerSettings
        lines += commented(schema, file, examples={"listen": _listen_example(cluster, file.name)})
    if file.name in cluster.farms:
        lines += ["", "# `windmesh check FILE --save FOLDER` writes this table."]
        for path in data:
            lines += ["[[data]]", f"path = {toml_value(path)}", ""]
    return "\n".join(lines).strip() + "\n"


def _listen_example(cluster: Cluster, name: str) -> str:
    if name in cluster.outbound_only:
        return f"127.0.0.1:{DEFAULT_PORT}"
    return f"0.0.0.0:{Address.parse(cluster.addresses[name]).port}"
