"""Makes a folder for each member of a cluster. Running it again adds only what is missing."""

import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.authority import Authority
from windmesh.cluster.file import (
    CLUSTER_FILE,
    check_addresses,
    cluster_text,
    large_farms,
    read_cluster,
)
from windmesh.cluster.fleet import OPERATOR, Cluster, Role
from windmesh.cluster.member import (
    AUTHORITY_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    MEMBER_FILE,
    STATE_FOLDER,
    member_rosters,
)
from windmesh.cluster.roster import Roster
from windmesh.cluster.roster_file import RosterState
from windmesh.cluster.settings_file import suggestion, toml_value
from windmesh.cluster.topology import KEY_SHARE
from windmesh.data.site import Site
from windmesh.estimation.prior_file import read_prior
from windmesh.readings.sets import FarmSet, farm_file, read_set, runs_files, write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.setup.credentials import (
    AUTHORITY_FOLDER,
    AUTHORITY_KEY_FILE,
    authority_rosters,
    create_authority,
    load_authority,
    write_file,
)
from windmesh_cli.setup.member_files import member_text, service_files
from windmesh_cli.setup.ports import free_ports

Notify = Callable[[str], None]


def _silent(note: str) -> None:
    pass


def create_cluster(
    folder: Path,
    data: Path | None = None,
    *,
    ports: Sequence[int] | None = None,
    allow_paper: bool = False,
    threshold_km: float | None = None,
    key_share: float = KEY_SHARE,
    outbound_only: Collection[str] = (),
    notify: Notify = _silent,
    **cluster_settings: Any,
) -> Cluster:
    """Make a whole cluster, keys included, from a set or from synthetic farms.

    ports: loopback ports for `cluster.members` in order; free ones by default.
    outbound_only: the farms that get `inbound = false`.
    cluster_settings: fields of Cluster. `addresses` takes the place of ports.

    If the folder has a cluster file, that file decides and the settings are not used.
    """
    _check_target(folder)
    path = folder / CLUSTER_FILE
    if path.exists():
        cluster = read_cluster(path)
        with _readings_for(cluster, data) as readings:
            _fill(folder, path, cluster, _Contents(readings, allow_paper, keys=True), notify)
        return cluster
    if (folder / AUTHORITY_FOLDER / CLUSTER_FILE).exists():
        raise InputError(
            f"{folder} was made from a cluster file that is not in it. Name it with --cluster."
        )

    step_seconds = cluster_settings.get("step_seconds", HOUR)
    with _checked_set(data, step_seconds) as (farm_set, readings):
        settings: dict[str, Any] = {"synthetic": farm_set.synthetic} | cluster_settings
        sites = _without_inbound(farm_set.sites, outbound_only)
        cluster = Cluster.of(sites, threshold_km=threshold_km, key_share=key_share, **settings)
        farm_set.total()  # Refuses farms that have no hours in common.
        for warning in farm_set.warnings:
            notify(f"Warning: {warning}")
        if not cluster.addresses:
            cluster = replace(cluster, addresses=_loopback_addresses(cluster.members, ports))
        check_addresses(cluster.addresses)
        folder.mkdir(parents=True, exist_ok=True)
        text = cluster_text(cluster, threshold_km=threshold_km, key_share=key_share)
        write_file(path, text.encode())
        _fill(folder, path, cluster, _Contents(readings, allow_paper, keys=True), notify)
    return cluster


def create_for_owners(folder: Path, cluster_file: Path, *, notify: Notify = _silent) -> Cluster:
    """Make folders to hand out. Only the operator's has a key: each owner makes its own."""
    _check_target(folder)
    cluster = read_cluster(cluster_file)
    own = folder / CLUSTER_FILE
    if own.exists() and not own.samefile(cluster_file):
        raise InputError(f"{folder} has its own {CLUSTER_FILE}. Edit that, or use a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    _fill(folder, cluster_file, cluster, _Contents({}, allow_paper=False, keys=False), notify)
    return cluster


@dataclass(frozen=True)
class _Contents:
    """What a new member's folder gets."""

    readings: Mapping[str, Path]
    allow_paper: bool
    keys: bool


def _check_target(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the cluster.")
    if (folder / MEMBER_FILE).exists() or (folder / AUTHORITY_KEY_FILE).exists():
        raise InputError(f"{folder} is part of a cluster. Name the folder above it, or a new one.")


@contextmanager
def _checked_set(data: Path | None, step_seconds: int) -> Iterator[tuple[FarmSet, dict[str, Path]]]:
    """A set whose files can all be read, and each farm's file."""
    with TemporaryDirectory(prefix="windmesh-") as scratch:
        if data is None:
            farm_set, data = synthetic_set(), Path(scratch)
            write_set(farm_set, data)
        else:
            farm_set = read_set(data, step_seconds)
        yield farm_set, {site.name: farm_file(data, site.name) for site in farm_set.sites}


@contextmanager
def _readings_for(cluster: Cluster, data: Path | None) -> Iterator[dict[str, Path]]:
    """The files for an existing cluster's farms."""
    if data is None and not cluster.synthetic:
        yield {}
        return
    with _checked_set(data, cluster.step_seconds) as (farm_set, readings):
        if data is not None:
            if strangers := [farm for farm in readings if farm not in cluster.farms]:
                raise InputError(
                    f"This folder already holds a cluster, and {strangers[0]} from {data} is not "
                    f"in it. Add the farm to its {CLUSTER_FILE}, or use a new folder."
                )
            if cluster.synthetic and not farm_set.synthetic:
                raise InputError("This folder already holds a synthetic cluster. Use a new folder.")
        yield readings


def _without_inbound(sites: Sequence[Site], farms: Collection[str]) -> list[Site]:
    names = [site.name for site in sites]
    for farm in farms:
        if farm not in names:
            raise InputError(f"{farm!r} is not one of the farms.{suggestion(farm, names)}")
    return [replace(site, inbound=False) if site.name in farms else site for site in sites]


def _loopback_addresses(members: Sequence[str], ports: Sequence[int] | None) -> dict[str, str]:
    chosen = list(islice(free_ports() if ports is None else ports, len(members)))
    if len(chosen) < len(members):
        if ports is None:
            raise WindmeshError("Too few loopback ports are free. Choose them with --port.")
        raise InputError(
            f"{len(members)} members need a port each, but there are only {len(chosen)} to give. "
            "Start from a lower port."
        )
    return {name: f"127.0.0.1:{port}" for name, port in zip(members, chosen, strict=True)}


def _fill(
    folder: Path, cluster_file: Path, cluster: Cluster, contents: _Contents, notify: Notify
) -> None:
    """Make the missing members, and pass a changed cluster file on to the others."""
    present = {path.parent.name for path in folder.glob(f"*/{MEMBER_FILE}")}
    home = folder / AUTHORITY_FOLDER
    names = (*cluster.members, OPERATOR)
    # The authority's copy is the one last handed out: a member's copy that differs was edited.
    handed_out = _bytes_or_none(home / CLUSTER_FILE)
    if present or handed_out or (home / AUTHORITY_KEY_FILE).exists():
        authority = load_authority(home)
    else:
        authority = create_authority(home)
    _hide_from_git(folder, {AUTHORITY_FOLDER, *names, *present})

    text = cluster_file.read_bytes()
    roster = authority_rosters(home).state.newest if handed_out else None
    updated = 0
    for name in names:
        copy = folder / name / CLUSTER_FILE
        if not (folder / name / MEMBER_FILE).exists():
            _create_member(folder / name, cluster, text, authority, roster, contents)
            if present:
                notify(f"Added {folder / name}.")
        elif (held := _bytes_or_none(copy)) != text:
            if held in (handed_out, None):
                write_file(copy, text)
                updated += 1
            else:
                notify(f"Kept {copy}, which was edited. To undo that, copy {cluster_file} over it.")
    write_file(home / CLUSTER_FILE, text)
    if cluster.prior:
        _hand_out_prior(cluster_file.parent / cluster.prior, [folder / n for n in names], notify)

    if updated:
        notify(
            f"Updated {CLUSTER_FILE} in {updated} folders. `windmesh publish` hands it to members "
            "that are running."
        )
    for name in sorted(present.difference(names)):
        notify(f"Kept {folder / name}, though the cluster file no longer lists it.")
    may_lack = cluster.settle_seconds or cluster.deadline_seconds
    if (large := large_farms(cluster)) and (may_lack or not present):
        notify(
            f"Over a quarter of the capacity: {', '.join(large)}. With settle_after or deadline, "
            "give each `required = true`, or totals with and without it will hint at its output."
        )
    if cuts := cluster.topology.cut_farms:
        notify(f"Warning: the loss of {' or '.join(cuts[:5])} would split the graph. Add links.")


def _hand_out_prior(prior: Path, folders: list[Path], notify: Notify) -> None:
    if not prior.is_file():
        notify(f"Warning: there is no {prior}. Put the prior there and run this again.")
        return
    read_prior(prior)
    for folder in folders:
        write_file(folder / prior.name, prior.read_bytes())


def _hide_from_git(folder: Path, parts: set[str]) -> None:
    """Keys and readings must not be committed. A folder with the user's own files stays seen."""
    is_ours = {path.name for path in folder.iterdir()} <= {*parts, CLUSTER_FILE}
    for hidden in [folder / part for part in parts] + [folder] * is_ours:
        hidden.mkdir(mode=0o700, exist_ok=True)
        if not (hidden / ".gitignore").exists():
            write_file(hidden / ".gitignore", b"# Keys, readings and state.\n*\n")


def _create_member(
    folder: Path,
    cluster: Cluster,
    text: bytes,
    authority: Authority,
    roster: Roster | None,
    contents: _Contents,
) -> None:
    name, role = folder.name, cluster.role_of(folder.name) or Role.OPERATOR
    folder.mkdir(mode=0o700, exist_ok=True)
    if role is not Role.OPERATOR:
        # Docker would make a missing one as root, and the member could not write to it.
        (folder / STATE_FOLDER).mkdir(mode=0o700, exist_ok=True)
    write_file(folder / CLUSTER_FILE, text)
    write_file(folder / AUTHORITY_FILE, authority.certificate_pem)
    if roster:
        # So that it knows the revocations from its first call, and takes no earlier cluster file.
        member_rosters(folder).save(RosterState(roster).overruled_by(cluster))
    if (contents.keys or role is Role.OPERATOR) and not (folder / KEY_FILE).exists():
        identity = authority.identity(name, role, revoked=roster.revoked if roster else None)
        write_file(folder / CERTIFICATE_FILE, identity.certificate_pem)
        write_file(folder / KEY_FILE, identity.key_pem, private=True)

    source = contents.readings.get(name)
    readings = f"readings{source.suffix if source else '.csv'}"
    if source and not (folder / readings).exists():
        partial = folder / f".{readings}.partial"
        shutil.copyfile(source, partial)
        partial.replace(folder / readings)
    runs = {f"runs{p.suffix}": p for p in (runs_files(source.parent, name) if source else ())}
    for file, path in runs.items():
        if not (folder / file).exists():
            write_file(folder / file, path.read_bytes())
    for file, service in service_files(name, role).items():
        if not (folder / file).exists():
            write_file(folder / file, service.encode())
    # Last, because it marks the folder as finished: an interrupted run is completed by the next.
    settings = member_text(cluster, name, readings=readings, allow_paper=contents.allow_paper)
    settings += "".join(f"\n[[data]]\npath = {toml_value(file)}\n" for file in runs)
    write_file(folder / MEMBER_FILE, settings.encode())


def _bytes_or_none(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None
