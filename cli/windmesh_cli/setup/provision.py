"""Makes a site: the authority, and a folder for each member. A second run adds what is missing."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError, WindmeshError, located
from windmesh.base.wording import suggestion
from windmesh.cluster.balance import ever_dominant
from windmesh.cluster.file import (
    CLUSTER_FILE,
    check_addresses,
    cluster_text,
    read_cluster,
    read_cluster_text,
)
from windmesh.cluster.fleet import OPERATOR, Cluster, Role
from windmesh.cluster.member import CERTIFICATE_FILE, KEY_FILE
from windmesh.data.site import Site
from windmesh.estimation.prior_file import read_prior
from windmesh.readings.sets import FarmSet, farm_file, read_set, runs_files, write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh.settings.cluster import check_outlook_size
from windmesh.settings.member import MEMBER_FILE
from windmesh_cli.setup.credentials import (
    AUTHORITY_FOLDER,
    AUTHORITY_KEY_FILE,
    authority_rosters,
    create_authority,
    load_authority,
    write_file,
)
from windmesh_cli.setup.member_folder import Handout, create_member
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
        cluster = _checked_cluster(folder, path)
        with _readings_for(cluster, data) as readings:
            _fill(folder, path, cluster, partial(_make_whole, readings, allow_paper), notify)
        return cluster
    if (folder / AUTHORITY_FOLDER / CLUSTER_FILE).exists():
        raise InputError(
            f"{folder} was made from a cluster file that is not in it. Name it with --cluster."
        )

    step_seconds = cluster_settings.get("step_seconds", HOUR)
    with _checked_set(data, step_seconds) as (farm_set, readings):
        settings: dict[str, Any] = {"synthetic": farm_set.synthetic} | cluster_settings
        sites = _without_inbound(farm_set.sites, outbound_only)
        cluster = Cluster.of(sites, **settings)
        farm_set.total()  # Refuses farms that have no hours in common.
        for warning in farm_set.warnings:
            notify(f"Warning: {warning}")
        if not cluster.addresses:
            cluster = replace(cluster, addresses=_loopback_addresses(cluster.members, ports))
        check_addresses(cluster.addresses)
        folder.mkdir(parents=True, exist_ok=True)
        text = cluster_text(cluster)
        write_file(path, text.encode())
        _fill(folder, path, cluster, partial(_make_whole, readings, allow_paper), notify)
    return cluster


def create_for_owners(folder: Path, cluster_file: Path, *, notify: Notify = _silent) -> Cluster:
    """Make folders to hand out. Only the operator's has a key: each owner makes its own."""
    _check_target(folder)
    cluster = _checked_cluster(folder, cluster_file)
    own = folder / CLUSTER_FILE
    if own.exists() and not own.samefile(cluster_file):
        raise InputError(f"{folder} has its own {CLUSTER_FILE}. Edit that, or use a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    _fill(folder, cluster_file, cluster, _make_for_owner, notify)
    return cluster


def _check_target(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the cluster.")
    if (folder / MEMBER_FILE).exists() or (folder / AUTHORITY_KEY_FILE).exists():
        raise InputError(f"{folder} is part of a cluster. Name the folder above it, or a new one.")


def _checked_cluster(folder: Path, cluster_file: Path) -> Cluster:
    cluster, handed_out = read_cluster(cluster_file), folder / AUTHORITY_FOLDER / CLUSTER_FILE
    before = read_cluster(handed_out) if handed_out.exists() else None
    with located(cluster_file):
        check_outlook_size(cluster, before)
    return cluster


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
    folder: Path,
    cluster_file: Path,
    cluster: Cluster,
    make_member: Callable[[Path, Handout], None],
    notify: Notify,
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

    roster = authority_rosters(home).state.newest if handed_out else None
    handout = Handout(
        read_cluster_text(cluster_file),
        authority.certificate_pem,
        roster.signed if roster else None,
    )
    for name in names:
        if name not in present:
            make_member(folder / name, handout)
            if present:
                notify(f"Added {folder / name}.")
    text = handout.cluster_text.encode()
    _update_copies([folder / name for name in names], text, handed_out, cluster_file, notify)
    write_file(home / CLUSTER_FILE, text)
    if cluster.prior:
        takers = [home, *(folder / name for name in names)]
        _hand_out_prior(cluster_file.parent / cluster.prior, takers, notify)

    for name in sorted(present.difference(names)):
        notify(f"Kept {folder / name}, though the cluster file no longer lists it.")
    if cuts := cluster.topology.cut_farms:
        notify(f"Warning: the loss of {' or '.join(cuts[:5])} would split the graph. Add links.")


def _update_copies(
    members: list[Path], text: bytes, handed_out: bytes | None, original: Path, notify: Notify
) -> None:
    """Give each member the cluster file's new text, unless its copy was edited."""
    updated = 0
    for member in members:
        copy = member / CLUSTER_FILE
        held = _bytes_or_none(copy)
        if held == text:
            continue
        if held in (handed_out, None):
            write_file(copy, text)
            updated += 1
        else:
            notify(f"Kept {copy}, which was edited. To undo that, copy {original} over it.")
    if updated:
        notify(
            f"Updated {CLUSTER_FILE} in {updated} folders. `windmesh publish` hands it to members "
            "that are running."
        )


def _hand_out_prior(prior: Path, folders: list[Path], notify: Notify) -> None:
    if not prior.is_file():
        notify(f"Warning: there is no {prior}. Put the prior there and run this again.")
        return
    read_prior(prior)
    for folder in folders:
        write_file(folder / prior.name, prior.read_bytes())


def _hide_from_git(folder: Path, parts: set[str]) -> None:
    """Keys and readings must not be committed. A folder with the user's own files stays seen."""
    folders = [folder / part for part in parts]
    if {path.name for path in folder.iterdir()} <= {*parts, CLUSTER_FILE}:
        folders.append(folder)
    for hidden in folders:
        hidden.mkdir(mode=0o700, exist_ok=True)
        if not (hidden / ".gitignore").exists():
            write_file(hidden / ".gitignore", b"# Keys, readings and state.\n*\n")


def _make_for_owner(folder: Path, handout: Handout) -> None:
    """The owner adds the key and the readings. The operator's folder stays here, with a key."""
    if folder.name == OPERATOR:
        _give_key(folder, handout)
    create_member(folder, handout)


def _make_whole(
    readings: Mapping[str, Path], allow_paper: bool, folder: Path, handout: Handout
) -> None:
    """With its key, and a farm with copies of its files."""
    _give_key(folder, handout)
    copies = {}
    if source := readings.get(folder.name):
        copies[f"readings{source.suffix}"] = source
        copies |= {f"runs{path.suffix}": path for path in runs_files(source.parent, folder.name)}
    for file, original in copies.items():
        if not (folder / file).exists():
            write_file(folder / file, original.read_bytes())
    # One person holds all these farms' files, so there is nobody to hide a farm from.
    allow_dominant = folder.name in ever_dominant(handout.cluster)
    create_member(
        folder, handout, data=list(copies), allow_paper=allow_paper, allow_dominant=allow_dominant
    )


def _give_key(folder: Path, handout: Handout) -> None:
    if (folder / KEY_FILE).exists():
        return
    authority = load_authority(folder.parent / AUTHORITY_FOLDER)
    role = handout.cluster.role_of(folder.name) or Role.OPERATOR
    revoked = handout.roster.revoked if handout.roster else None
    identity = authority.identity(folder.name, role, revoked=revoked)
    write_file(folder / CERTIFICATE_FILE, identity.certificate_pem)
    write_file(folder / KEY_FILE, identity.key_pem, private=True)


def _bytes_or_none(path: Path) -> bytes | None:
    return path.read_bytes() if path.exists() else None
