"""What every member knows about the cluster: its farms, graph, addresses and settings."""

import hashlib
import json
import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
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
MAX_OUTLOOK = 14 * DAY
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
class Fleet:
    """The farms in service at one time, and their total capacity."""

    farms: tuple[str, ...]
    capacity_mw: float


@dataclass(frozen=True)
class Cluster:
    """The contents of a cluster file.

    sites: sorted by name.
    addresses: the advertised host:port of each member; empty in a simulation. A farm that is
        `outbound_only` needs none.
    failure_seconds: a silent peer is dropped within this time.
    patience_seconds: how long a fit waits for a farm that is down.
    refit_seconds, window_seconds: the interval of scheduled refits, and their rolling window.
    settle_seconds: the age at which a period is summed without farms that lack it; None for never.
    outlook_seconds: how far ahead forecasts are summed; None for never.
    deadline_seconds: how long after a period's end its error is summed without late farms.
    updates_seconds: the least time between two rounds that sum new forecast runs.
    prior: the name of a file in each member's folder, which scheduled refits take as their prior.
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
    settle_seconds: float | None = None
    outlook_seconds: float | None = None
    prior: str | None = None
    deadline_seconds: float | None = None
    updates_seconds: int | None = None

    def __post_init__(self) -> None:
        if self.step_seconds < 1 or DAY % self.step_seconds:
            raise InputError(f"The step must divide a day evenly, unlike {self.step_seconds} s.")
        if self.window_seconds is not None and self.window_seconds < self.step_seconds:
            raise InputError(f"The window must be at least one step, {self.step_seconds} s.")
        if not 1 <= self.components <= MAX_COMPONENTS:
            raise InputError(f"components must be 1 to {MAX_COMPONENTS}, not {self.components}.")
        if self.keep_models < 1:
            raise InputError(f"keep_models must be at least 1, not {self.keep_models}.")
        if self.prior is not None and not re.fullmatch(r"\w[\w. -]*\.json", self.prior):
            raise InputError('prior must be a file\'s name with no folder, such as "prior.json".')
        if self.outlook_seconds and not self.step_seconds <= self.outlook_seconds <= MAX_OUTLOOK:
            raise InputError("The outlook must be from one step to 14 days.")
        for key, seconds in (
            ("deadline", self.deadline_seconds),
            ("updates", self.updates_seconds),
        ):
            if seconds and not self.outlook_seconds:
                raise InputError(
                    f"{key} concerns forecasts that are summed ahead of time. Also set outlook, "
                    'such as outlook = "36h".'
                )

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
        terms = {
            "settle_after": self.settle_seconds and float(self.settle_seconds),
            "outlook": self.outlook_seconds and float(self.outlook_seconds),
            "deadline": self.deadline_seconds and float(self.deadline_seconds),
            "updates": self.updates_seconds and float(self.updates_seconds),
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

    def fleet_at(self, time: float, without: Collection[str] = ()) -> Fleet:
        """The farms in service at that time, less `without`."""
        row = self._eras[bisect_right(self.dates, time)].tolist()
        serving = {f: mw for f, mw in zip(self.farms, row, strict=True) if mw and f not in without}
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
