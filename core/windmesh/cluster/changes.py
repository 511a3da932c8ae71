"""What one cluster file changes against another, and which changes need an owner's acceptance."""

import math
import tomllib
from typing import Any

from windmesh.base.durations import format_duration
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.cluster.settings_file import toml_value


def weakenings(old: Cluster, new: Cluster) -> dict[str, list[str]]:
    """For each farm of both whose privacy `new` weakens, what the others would then learn."""
    for_all = []
    if new.settle_seconds and new.settle_seconds < (old.settle_seconds or math.inf):
        for_all.append(
            f"With settle_after, periods that a farm still lacks after "
            f"{format_duration(new.settle_seconds)} are summed without it. Totals with and without "
            "a farm in neighbouring periods hint at its output."
        )
    if new.outlook_seconds and not old.outlook_seconds:
        for_all.append(
            "With outlook, forecasts are summed ahead of time, and the coming and recent totals "
            "are shown at the DCC and over HTTP."
        )
    was_required = {site.name: site.required for site in old.sites}
    found = {site.name: list(for_all) for site in new.sites if site.name in was_required}
    for site in new.sites:
        if was_required.get(site.name) and not site.required:
            found[site.name].append(
                f"{site.name} is no longer `required`, so periods may be summed without it."
            )
    return {farm: reasons for farm, reasons in found.items() if reasons}


def differences(old: Cluster, new: Cluster) -> list[str]:
    """One line for each change, in the words of the cluster file."""
    (old_settings, old_members), (new_settings, new_members) = _tables(old), _tables(new)
    lines = _changed("", old_settings, new_settings)
    for name, table in new_members.items():
        if name in old_members:
            lines += _changed(f"{name}: ", old_members[name], table)
        else:
            where = "and no inbound port" if name in new.outbound_only else f"at {table['address']}"
            lines.append(f"{name} joins, with {new.capacity_of([name]):g} MW {where}")
    lines += [f"{name} leaves" for name in old_members if name not in new_members]
    before, after = set(old.topology.links), set(new.topology.links)
    if before != after:
        lines.append(f"links: {len(after - before)} added, {len(before - after)} removed")
    if set(old.topology.key_farms) != set(new.topology.key_farms):
        lines.append(f"key farms: {', '.join(new.topology.key_farms)}")
    return lines


def _tables(cluster: Cluster) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    settings = tomllib.loads(cluster_text(cluster))
    members = {farm["name"]: farm for farm in settings.pop("farm")}
    return settings, members | {name: settings.pop(name) for name in (DCC, COORDINATOR)}


def _changed(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    def shown(value: object) -> str:
        return "not set" if value is None else toml_value(value)

    return [
        f"{prefix}{key} was {shown(old.get(key))} and becomes {shown(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
