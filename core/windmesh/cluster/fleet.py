"""What every member knows about the cluster: its farms, graph, addresses and settings."""

import hashlib
import json
import math
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.cluster.topology import DCC as DCC
from windmesh.cluster.topology import Topology, build_topology
from windmesh.data.site import Site
from windmesh.settings.cluster import KEY_SHARE, ClusterSettings
from windmesh.settings.schema import declarations

COORDINATOR = "coordinator"
OPERATOR = "operator"
# With two farms, each could subtract its own readings from the sum.
MIN_FARMS = 3
# A member's name is also the name of its folder, which lies beside these.
_RESERVED_NAMES = {DCC, COORDINATOR, OPERATOR, "authority", "cluster.toml"}
# The limit of a certificate's common name.
_MAX_NAME_BYTES = 64


class Role(StrEnum):
    """What a member is, as its certificate states it. The operator runs no server."""

    FARM = "farm"
    DCC = "dcc"
    COORDINATOR = "coordinator"
    OPERATOR = "operator"


@dataclass(frozen=True)
class Fleet:
    """The farms in service at one time, and their total capacity."""

    farms: tuple[str, ...]
    capacity_mw: float


@dataclass(frozen=True)
class Cluster(ClusterSettings):
    """The cluster file's settings, with its farms and the graph that links them.

    sites: sorted by name.
    addresses: the advertised host:port of each member; empty in a simulation. A farm that is
        `outbound_only` needs none.
    """

    sites: tuple[Site, ...]
    topology: Topology
    addresses: Mapping[str, str] = field(default_factory=dict, hash=False)

    @classmethod
    def of(
        cls,
        sites: Iterable[Site],
        *,
        links: Iterable[Sequence[str]] | None = None,
        threshold_km: float | None = None,
        key_share: float = KEY_SHARE,
        **settings: Any,
    ) -> "Cluster":
        """Check the sites and build their graph. The other settings are this class's fields."""
        ordered = tuple(sorted(sites, key=lambda site: site.name))
        check_sites(ordered)
        pairs = None if links is None else tuple(tuple(link) for link in links)
        graph = build_topology(ordered, links=pairs, threshold_km=threshold_km, key_share=key_share)
        return cls(
            ordered, graph, links=pairs, threshold_km=threshold_km, key_share=key_share, **settings
        )

    @cached_property
    def farms(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites)

    @cached_property
    def members(self) -> tuple[str, ...]:
        """Everyone who runs a server: the farms, the DCC and the coordinator."""
        return (*self.farms, DCC, COORDINATOR)

    @property
    def is_rehearsal(self) -> bool:
        """Whether it has a step that no market has, and an outlook too short for whole hours."""
        return self.step_seconds < 300 and 0 < (self.outlook_seconds or 0) < 2 * HOUR

    @cached_property
    def outbound_only(self) -> frozenset[str]:
        """The farms with `inbound = false`, which nobody dials."""
        return frozenset(site.name for site in self.sites if not site.inbound)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that members must agree on. Addresses and timings may differ."""
        agreed: dict[str, object] = {
            "capacities": self._capacities,
            "links": self.topology.links,
            "key_farms": sorted(self.topology.key_farms),
            "step_seconds": self.step_seconds,
        }
        # Only what is set, so that a file without these keeps the digest that it always had.
        for key, declared in declarations(ClusterSettings).items():
            value = getattr(self, declared.attribute)
            if declared.setting.agreed and value != declared.default:
                agreed[key] = float(value) if type(value) is int else value
        terms = {
            "outbound_only": sorted(self.outbound_only),
            "service": {
                site.name: [site.start, site.end, site.required, site.changes]
                for site in self.sites
                if site.dates or site.required
            },
        }
        agreed |= {key: value for key, value in terms.items() if value}
        return hashlib.sha256(json.dumps(agreed, sort_keys=True).encode()).hexdigest()

    def capacity_of(self, farms: Iterable[str]) -> float:
        """The total of each farm's highest capacity in MW, the same to the bit in any order."""
        return math.fsum(self._capacities[farm] for farm in farms)

    def fleet_at(self, time: float) -> Fleet:
        """The farms in service at that time."""
        row = self._eras[bisect_right(self.dates, time)].tolist()
        serving = {f: mw for f, mw in zip(self.farms, row, strict=True) if mw}
        return Fleet(tuple(serving), math.fsum(serving.values()))

    def capacities_at(self, times: Integers) -> Floats:
        """(n, farms) the capacity of each farm at each time, and zero out of service."""
        return self._eras[np.searchsorted(self.dates, times, side="right")]

    def capacity_at(self, farm: str, times: Integers) -> Floats:
        """(n,) one farm's column of `capacities_at`."""
        eras = self._eras[:, self.farms.index(farm)]
        return eras[np.searchsorted(self.dates, times, side="right")]

    @cached_property
    def dates(self) -> tuple[int, ...]:
        """The times at which the fleet changes, in order."""
        return tuple(sorted({time for site in self.sites for time in site.dates}))

    @cached_property
    def required(self) -> Flags:
        """(farms,) whether nothing is summed without the farm."""
        return np.array([site.required for site in self.sites])

    @cached_property
    def _eras(self) -> Floats:
        """(dates + 1, farms) the capacities before the first date, and from each."""
        starts = (-math.inf, *self.dates)
        return np.array([[site.capacity_at(t) for site in self.sites] for t in starts], float)

    def role_of(self, name: str) -> Role | None:
        """None for a name that is not in this cluster."""
        if name in self._capacities:
            return Role.FARM
        return Role(name) if name in (DCC, COORDINATOR, OPERATOR) else None

    @cached_property
    def _capacities(self) -> dict[str, float]:
        return {site.name: float(site.peak_mw) for site in self.sites}


def check_sites(sites: Sequence[Site]) -> None:
    """Refuse farms that can't form a cluster."""
    seen: dict[str, str] = {}
    for site in sites:
        _check_name(site.name)
        # Some file systems would give such names one folder.
        folded = unicodedata.normalize("NFC", site.name).casefold()
        if folded in seen:
            raise InputError(
                f"Two farms have the same name: {seen[folded]!r} and {site.name!r}. Rename one."
            )
        seen[folded] = site.name
        _check_service(site)
        if (site.lat is None) != (site.lon is None):
            raise InputError(f"Farm {site.name} needs both lat and lon, or neither.")
        if not (abs(site.lat or 0) <= 90 and abs(site.lon or 0) <= 180):
            raise InputError(
                f"Farm {site.name} is at lat {site.lat}, lon {site.lon}. Give degrees: "
                "lat from -90 to 90, lon from -180 to 180."
            )
    if len(sites) < MIN_FARMS:
        raise InputError(
            f"A cluster needs at least {MIN_FARMS} farms, not {len(sites)}: with fewer, the sum "
            "would reveal a farm's readings."
        )


def _check_service(site: Site) -> None:
    for capacity in (site.capacity_mw, *(mw for _, mw in site.changes)):
        if not 0 < capacity < math.inf:
            raise InputError(f"Farm {site.name} needs a capacity above 0 MW, not {capacity}.")
    if site.start is not None and site.end is not None and site.start >= site.end:
        raise InputError(f"Farm {site.name}: `from` must be earlier than `until`.")
    times = [time for time, _ in site.changes]
    if times != sorted(set(times)):
        raise InputError(f"Farm {site.name}: list its changes in order, each on its own date.")


def _check_name(name: str) -> None:
    if name.casefold() in _RESERVED_NAMES:
        raise InputError(f"The name {name!r} is reserved. Give the farm another.")
    if (
        not name.isprintable()
        or not 0 < len(name.encode()) <= _MAX_NAME_BYTES
        or name != name.strip()
        or name.startswith(".")
        or any(slash in name for slash in "/\\")
    ):
        raise InputError(
            f"{name!r} can't name a farm, because it must also name a folder. Use 1 to "
            f"{_MAX_NAME_BYTES} bytes with no slash, control character, leading dot or outer space."
        )


def peers(cluster: Cluster, name: str) -> tuple[str, ...]:
    """Whom a member keeps a link with: its neighbours, and the coordinator for control."""
    if name == COORDINATOR:
        return (*cluster.farms, DCC)
    return (*cluster.topology.neighbours(name), COORDINATOR)
