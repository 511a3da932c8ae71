"""What every member knows about the cluster: its farms, graph, addresses and settings."""

import hashlib
import json
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.cluster.topology import DCC as DCC
from windmesh.cluster.topology import KEY_SHARE, Topology, build_topology
from windmesh.data.site import Site
from windmesh.estimation.problem import MAX_COMPONENTS

COORDINATOR = "coordinator"
OPERATOR = "operator"
# With two farms, each could subtract its own readings from the sum.
MIN_FARMS = 3
# A member's name is also the name of its folder, which lies beside these.
_RESERVED_NAMES = {DCC, COORDINATOR, OPERATOR, "authority", "cluster.toml"}
# The limit of a certificate's common name.
_MAX_NAME_BYTES = 64


class Role(StrEnum):
    FARM = "farm"
    DCC = "dcc"
    COORDINATOR = "coordinator"
    OPERATOR = "operator"


@dataclass(frozen=True)
class Cluster:
    """The contents of a cluster file.

    sites: sorted by name.
    addresses: the advertised host:port of each member; empty in a simulation.
    failure_seconds: a silent peer is dropped within this time.
    patience_seconds: how long a fit waits for a farm that is down.
    refit_seconds, window_seconds: the interval of scheduled refits, and their rolling window.
    """

    sites: tuple[Site, ...]
    topology: Topology
    addresses: Mapping[str, str] = field(default_factory=dict, hash=False)
    name: str = "windmesh"
    step_seconds: int = HOUR
    synthetic: bool = False
    components: int = 20
    failure_seconds: float = 4.0
    patience_seconds: float = 15.0
    refit_seconds: float | None = None
    window_seconds: int | None = None
    keep_models: int = 30

    def __post_init__(self) -> None:
        if self.step_seconds < 1 or DAY % self.step_seconds:
            raise InputError(f"The step must divide a day evenly, unlike {self.step_seconds} s.")
        if self.window_seconds is not None and self.window_seconds < self.step_seconds:
            raise InputError(f"The window must be at least one step, {self.step_seconds} s.")
        if not 1 <= self.components <= MAX_COMPONENTS:
            raise InputError(f"components must be 1 to {MAX_COMPONENTS}, not {self.components}.")
        if self.keep_models < 1:
            raise InputError(f"keep_models must be at least 1, not {self.keep_models}.")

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
        graph = build_topology(ordered, links=links, threshold_km=threshold_km, key_share=key_share)
        return cls(ordered, graph, **settings)

    @cached_property
    def farms(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites)

    @cached_property
    def members(self) -> tuple[str, ...]:
        """Everyone who runs a server: the farms, the DCC and the coordinator."""
        return (*self.farms, DCC, COORDINATOR)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that members must agree on. Addresses and timings may differ."""
        agreed = {
            "capacities": self._capacities,
            "links": self.topology.links,
            "key_farms": sorted(self.topology.key_farms),
            "step_seconds": self.step_seconds,
        }
        return hashlib.sha256(json.dumps(agreed, sort_keys=True).encode()).hexdigest()

    def capacity_of(self, farms: Iterable[str]) -> float:
        """The total in MW, the same to the last bit in any order."""
        return math.fsum(self._capacities[farm] for farm in farms)

    def role_of(self, name: str) -> Role | None:
        """None for a name that is not in this cluster."""
        if name in self._capacities:
            return Role.FARM
        return Role(name) if name in (DCC, COORDINATOR, OPERATOR) else None

    @cached_property
    def _capacities(self) -> dict[str, float]:
        return {site.name: float(site.capacity_mw) for site in self.sites}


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
        if not 0 < site.capacity_mw < math.inf:
            raise InputError(
                f"Farm {site.name} needs a capacity above 0 MW, not {site.capacity_mw}."
            )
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
