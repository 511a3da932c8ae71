"""Fills the compose cluster's volumes, one for each member. Running it again replaces no key."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from windmesh.base.address import Address
from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.cluster.authority import CERTIFICATE_DAYS
from windmesh.cluster.file import CLUSTER_FILE, read_cluster
from windmesh.cluster.fleet import COORDINATOR, DCC, OPERATOR, Cluster, check_sites
from windmesh.cluster.identity import expiry_of
from windmesh.cluster.member import CERTIFICATE_FILE, KEY_FILE, load_settings
from windmesh.data.site import Site
from windmesh.readings.sets import farm_file
from windmesh.readings.sites import read_sites
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.processes.feed import LIVE_SETTINGS, start_feeds
from windmesh_cli.setup import credentials
from windmesh_cli.setup.credentials import AUTHORITY_FOLDER, write_file
from windmesh_cli.setup.provision import create_cluster

FARM_SERVICES = tuple(f"farm-{number:02}" for number in range(1, 11))
PORT = 7400
REFIT_SECONDS = 600.0
RENEW_DAYS = 365
# Two notes for the first fit, in the operator's volume: why set-up did nothing, and an empty file
# as old as the newest readings.
REFUSAL_FILE, READINGS_STAMP = "setup-refusal.txt", "readings-copied"

_START_ANEW = "`docker compose down --volumes` deletes its keys, readings and models."


def service_of(cluster: Cluster, member: str) -> str:
    """The compose service that runs a member, which is also its host name."""
    return Address.parse(cluster.addresses[member]).host


def fill_volumes(volumes: Path, data: Path | None, notify: Callable[[str], None]) -> Cluster:
    """`volumes` has a folder for each service. With no `data`, they keep the farms they have."""
    kept = volumes / AUTHORITY_FOLDER / CLUSTER_FILE
    before = read_cluster(kept) if kept.exists() else None
    sites = _sites(data) if data else before.sites if before else synthetic_set(days=1).sites
    if before:
        _check_same_farms(before, sites)
    elif any(volumes.glob("*/state/*")):
        raise InputError(f"The cluster has lost its authority's volume. {_START_ANEW}")
    services = dict(zip(sorted(site.name for site in sites), FARM_SERVICES, strict=False))
    services |= {DCC: DCC, COORDINATOR: COORDINATOR}
    if before and (lost := [s for s in services.values() if not (volumes / s / KEY_FILE).exists()]):
        # A farm that started afresh would have forgotten which hours it has given to which sums.
        raise InputError(f"The cluster has lost the volume of {lost[0]}. {_START_ANEW}")

    with _as_one_folder(volumes, services) as folder:
        if before:
            write_file(folder / CLUSTER_FILE, kept.read_bytes())
        addresses = {name: f"{service}:{PORT}" for name, service in services.items()}
        cluster = create_cluster(
            folder,
            data,
            notify=notify,
            addresses=addresses,
            refit_seconds=REFIT_SECONDS,
            **LIVE_SETTINGS,
        )
        if not (before or data):
            start_feeds(folder, cluster, time.time())
        changed = _copy_changed_readings(folder, cluster, data) if data else 0
        if changed:
            notify(f"Copied the changed readings of {changed} of the farms.")
        if changed or not before:
            write_file(folder / OPERATOR / READINGS_STAMP, b"")
        _renew_certificates(folder, notify)

    farms = f"{len(cluster.farms)} {'synthetic ' if cluster.synthetic else ''}farms"
    notify(f"Kept the keys and models of {farms}." if before else f"Made a cluster of {farms}.")
    return cluster


def _sites(data: Path) -> tuple[Site, ...]:
    if not data.is_dir():
        raise InputError("WINDMESH_DATA names a file. Name the folder that has sites.csv.")
    try:
        for path in data.iterdir():
            if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls"):
                path.open("rb").close()
    except PermissionError:
        raise InputError(
            "The containers' user, 10001, may not read the set in WINDMESH_DATA. "
            "Allow it with `chmod -R a+rX` on that folder, or on a copy."
        ) from None
    sites = read_sites(farm_file(data, "sites"))
    check_sites(sites)
    if len(sites) > len(FARM_SERVICES):
        raise InputError(
            f"The set has {len(sites)} farms, and docker-compose.yml has containers for "
            f"{len(FARM_SERVICES)}. Run it with `windmesh demo --data`, or on separate hosts."
        )
    return sites


def _check_same_farms(cluster: Cluster, sites: Sequence[Site]) -> None:
    if differing := set(cluster.sites) ^ set(sites):
        held = f"{len(cluster.farms)} {'synthetic ' if cluster.synthetic else ''}farms"
        raise InputError(
            f"The volumes hold a cluster of {held}, and the set in WINDMESH_DATA is another: they "
            f"differ in {min(site.name for site in differing)}. Nothing was changed. To replace "
            f"that cluster, {_START_ANEW} To keep both, give this one a name of its own with "
            "`docker compose -p NAME`, and its own WINDMESH_PORT and WINDMESH_FARM_PORT."
        )


@contextmanager
def _as_one_folder(volumes: Path, services: dict[str, str]) -> Iterator[Path]:
    """The layout that `windmesh init` works on, as links to the volumes."""
    links = services | {name: name for name in (OPERATOR, AUTHORITY_FOLDER)}
    with TemporaryDirectory(prefix="windmesh-") as scratch:
        for name, service in links.items():
            Path(scratch, name).symlink_to(volumes.absolute() / service)
        yield Path(scratch)


def _copy_changed_readings(folder: Path, cluster: Cluster, data: Path) -> int:
    changed = 0
    for farm in cluster.farms:
        source, copy = farm_file(data, farm), load_settings(folder / farm).sources[0].path
        if source.suffix != copy.suffix:
            raise InputError(f"{source.name} was a {copy.suffix} file before. Save it as one.")
        if (readings := source.read_bytes()) != copy.read_bytes():
            write_file(copy, readings)
            changed += 1
    return changed


def _renew_certificates(folder: Path, notify: Callable[[str], None]) -> None:
    home = folder / AUTHORITY_FOLDER
    for member in credentials.folders_with_keys(folder):
        if expiry_of((member / CERTIFICATE_FILE).read_bytes()) < time.time() + RENEW_DAYS * DAY:
            renewed = credentials.renew_certificate(home, member, CERTIFICATE_DAYS)
            notify(f"Renewed the certificate of {renewed.name}.")
