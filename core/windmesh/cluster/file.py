"""Between a Cluster and the text of cluster.toml, whose schema is in `settings.cluster`."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from windmesh.base.address import Address
from windmesh.base.errors import InputError, located
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.data.site import Site
from windmesh.readings.text import decode_text
from windmesh.settings.cluster import CLUSTER_VERSION, LIVE, ClusterSettings, parse_cluster_file
from windmesh.settings.schema import as_values
from windmesh.settings.template import commented, stated
from windmesh.settings.toml import settings_bytes, toml_value

CLUSTER_FILE = "cluster.toml"


def read_cluster(path: Path) -> Cluster:
    with located(path):
        return _parse(settings_bytes(path))


def read_cluster_text(path: Path) -> str:
    """The text of a cluster file that has passed every check."""
    with located(path):
        _parse(data := settings_bytes(path))
    return decode_text(data)


def parse_cluster(text: str) -> Cluster:
    return _parse(text.encode())


@lru_cache(maxsize=16)
def _parse(data: bytes) -> Cluster:
    """Cached: a folder's file and its rosters often have one text, and a large graph is slow."""
    file = parse_cluster_file(data)
    sites = [Site(**as_values(Site, farm)) for farm in file.farms]
    addresses = {farm.name: farm.address for farm in file.farms if farm.address}
    addresses |= {DCC: file.dcc.address, COORDINATOR: file.coordinator.address}
    cluster = Cluster.of(sites, addresses=addresses, **as_values(ClusterSettings, file))
    check_addresses({n: at for n, at in addresses.items() if n not in cluster.outbound_only})
    return cluster


def check_addresses(addresses: Mapping[str, str]) -> None:
    """Refuse advertised addresses at which members could not reach each other."""
    holders: dict[Address, str] = {}
    for name, text in addresses.items():
        with located(name):
            address = Address.parse(text)
        if address.is_wildcard:
            raise InputError(
                f"Nobody can dial {name} at {address}. Give the address that the others use; "
                "the one to listen on goes in member.toml."
            )
        if holders.setdefault(address, name) != name:
            raise InputError(f"{holders[address]} and {name} both have the address {address}.")


def cluster_text(cluster: Cluster) -> str:
    """A commented cluster file of the newest version, which reads back as this cluster."""
    lines = [
        "# Every member holds a copy of this file. After a change, run `windmesh publish`.",
        '# A setting behind a # has its default. Those from outlook to window also take "off".',
        f"version = {CLUSTER_VERSION}",
        *commented(ClusterSettings, cluster, implied=LIVE),
    ]
    for name, table in member_tables(cluster).items():
        lines += ["", f"[{name}]" if name in (DCC, COORDINATOR) else "[[farm]]"]
        lines += [f"{key} = {toml_value(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def member_tables(cluster: Cluster) -> dict[str, dict[str, object]]:
    """Each member's table as the file has it, by the member's name."""
    tables: dict[str, dict[str, object]] = {DCC: {}, COORDINATOR: {}}
    tables |= {farm: {"name": farm} for farm in cluster.farms}
    for name, table in tables.items():
        if name in cluster.addresses:
            table["address"] = cluster.addresses[name]
    for site in cluster.sites:
        tables[site.name] |= stated(Site, site)
    return tables
