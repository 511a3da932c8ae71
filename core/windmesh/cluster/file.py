"""cluster.toml: the one file that all members share. docs/reference.md lists its settings."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from windmesh.base.durations import format_duration
from windmesh.base.errors import InputError
from windmesh.cluster.address import Address
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.cluster.settings_file import (
    Section,
    located,
    parse_settings,
    settings_bytes,
    toml_value,
)
from windmesh.cluster.topology import KEY_SHARE
from windmesh.data.site import Site
from windmesh.readings.text import decode_text

CLUSTER_FILE = "cluster.toml"
_VERSION = 1
_PLAIN: dict[str, type] = {
    "name": str,
    "synthetic": bool,
    "components": int,
    "keep_models": int,
    "prior": str,
}
# Each key's field in Cluster.
_DURATIONS = {
    "step": "step_seconds",
    "failure_timeout": "failure_seconds",
    "patience": "patience_seconds",
    "refit_every": "refit_seconds",
    "window": "window_seconds",
    "settle_after": "settle_seconds",
    "outlook": "outlook_seconds",
    "deadline": "deadline_seconds",
    "updates": "updates_seconds",
}
_SETTINGS = (*_PLAIN, *_DURATIONS, "threshold_km", "key_share", "links")
_FARM_KEYS = (
    "name",
    "address",
    "capacity_mw",
    "lat",
    "lon",
    "from",
    "until",
    "required",
    "changes",
    "inbound",
)
# Above this share of the fleet, totals with and without a farm say much about its output.
_LARGE_SHARE = 0.25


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
    top = parse_settings(data, (*_SETTINGS, DCC, COORDINATOR, "farm"), _VERSION)
    sites, addresses = _members(top)
    cluster = Cluster.of(sites, addresses=addresses, **_settings(top))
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


def cluster_text(
    cluster: Cluster, *, threshold_km: float | None = None, key_share: float = KEY_SHARE
) -> str:
    """A commented cluster file. The graph is written as the settings that it was built from."""

    def duration(key: str, example: str = "") -> str:
        seconds = getattr(cluster, _DURATIONS[key])
        return f'{key} = "{format_duration(seconds)}"' if seconds else f'# {key} = "{example}"'

    threshold = "# threshold_km = 40" if threshold_km is None else f"threshold_km = {threshold_km}"
    prior = f"prior = {toml_value(cluster.prior)}" if cluster.prior else '# prior = "prior.json"'
    settings = {
        f"name = {toml_value(cluster.name)}": "shown in status and on the page",
        f"synthetic = {toml_value(cluster.synthetic)}": "true marks results as from made-up data",
        duration("step"): "readings are averaged to this",
        f"components = {cluster.components}": "of the Gaussian mixture",
        duration("failure_timeout"): "a silent peer is dropped within this time",
        duration("patience"): "how long a fit waits for a farm that is down",
        duration("refit_every", "1h"): "refit when there is new data",
        duration("window", "30d"): "how much of the latest data a refit uses",
        prior: "for refits; a file in each member's folder",
        duration("settle_after", "2d"): "sum periods this old without the farms that lack them",
        duration("outlook", "36h"): "sum forecasts this far ahead, and show the totals",
        duration("deadline", "10min"): "this long after a period, sum it without late farms",
        duration("updates", "1h"): "sum new forecast runs, at most this often",
        f"keep_models = {cluster.keep_models}": "how many models each node keeps",
        threshold: "by default, the least that survives the loss of a farm",
        f"key_share = {key_share}": "the share of farms that the DCC is linked to",
    }
    lines = [
        "# Every member holds a copy of this file. After a change, run `windmesh publish`.",
        f"version = {_VERSION}",
        "",
        *(f"{setting:<24}  # {comment}" for setting, comment in settings.items()),
    ]
    for name in (DCC, COORDINATOR):
        lines += ["", f"[{name}]", f"address = {toml_value(cluster.addresses[name])}"]
    large = large_farms(cluster)
    for site in cluster.sites:
        lines += ["", "[[farm]]"]
        lines += [f"{key} = {toml_value(value)}" for key, value in _farm(cluster, site).items()]
        if site.name in large:
            lines.append("# required = true       # never sum a period without this farm")
    return "\n".join(lines) + "\n"


def large_farms(cluster: Cluster) -> list[str]:
    """The farms that should be marked `required`, and are not."""
    least = _LARGE_SHARE * cluster.capacity_of(cluster.farms)
    return [site.name for site in cluster.sites if site.peak_mw > least and not site.required]


def _farm(cluster: Cluster, site: Site) -> dict[str, object]:
    def moment(time: int | None) -> datetime | None:
        return None if time is None else datetime.fromtimestamp(time, UTC)

    changes = [{"from": moment(time), "capacity_mw": mw} for time, mw in site.changes]
    place = cluster.addresses.get(site.name), site.capacity_mw, site.lat, site.lon
    service = moment(site.start), moment(site.end), site.required or None, changes or None
    inbound = None if site.inbound else False
    values = zip(_FARM_KEYS, (site.name, *place, *service, inbound), strict=True)
    return {key: value for key, value in values if value is not None}


def _settings(top: Section) -> dict[str, Any]:
    settings: dict[str, Any] = {key: top.optional(key, kind) for key, kind in _PLAIN.items()}
    settings |= {key: top.optional(key, float) for key in ("threshold_km", "key_share")}
    settings |= {field: top.duration(key) for key, field in _DURATIONS.items()}
    for key in ("step", "window", "updates"):
        if (seconds := settings[_DURATIONS[key]]) is not None:
            if seconds != int(seconds):
                raise InputError(f"{key} must be a whole number of seconds.")
            settings[_DURATIONS[key]] = int(seconds)
    settings["links"] = top.optional("links", list)
    for link in settings["links"] or ():
        if not isinstance(link, list) or not all(isinstance(end, str) for end in link):
            raise InputError('Write links as pairs of names: links = [["a", "b"], ["b", "c"]].')
    return {field: value for field, value in settings.items() if value is not None}


def _change(values: object) -> tuple[int, float]:
    form = "Write changes as: changes = [{ from = 2025-03-01, capacity_mw = 90 }]."
    if not isinstance(values, dict):
        raise InputError(form)
    change = Section(values, ("from", "capacity_mw"))
    if (time := change.time("from")) is None:
        raise InputError(form)
    return time, change.required("capacity_mw", float)


def _members(top: Section) -> tuple[list[Site], dict[str, str]]:
    sites, addresses = [], {}
    for number, values in enumerate(top.optional("farm", list) or (), start=1):
        if not isinstance(values, dict):
            raise InputError("Write each farm as a table under its own [[farm]] line.")
        with located(f"farm {values.get('name', f'number {number}')}"):
            farm = Section(values, _FARM_KEYS, _SETTINGS)
            site = Site(
                farm.required("name", str),
                farm.required("capacity_mw", float),
                farm.optional("lat", float),
                farm.optional("lon", float),
                farm.time("from"),
                farm.time("until"),
                farm.optional("required", bool) or False,
                tuple(map(_change, farm.optional("changes", list) or ())),
                inbound=farm.optional("inbound", bool) is not False,
            )
            sites.append(site)
            if site.inbound or "address" in values:
                addresses[site.name] = str(Address.parse(farm.required("address", str)))
    for name in (DCC, COORDINATOR):
        with located(f"[{name}]"):
            server = Section(top.optional(name, dict) or {}, ("address",), _SETTINGS)
            addresses[name] = str(Address.parse(server.required("address", str)))
    return sites, addresses
