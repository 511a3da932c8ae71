"""What one cluster file changes against another, as `publish` and `accept` list it.

Which of the changes need an owner's acceptance is in `consent`.
"""

from typing import Any

from windmesh.cluster.file import member_tables
from windmesh.cluster.fleet import Cluster
from windmesh.settings.cluster import ClusterSettings
from windmesh.settings.schema import as_table
from windmesh.settings.toml import toml_value


def differences(old: Cluster, new: Cluster) -> list[str]:
    """One line for each change, in the words of the cluster file."""
    lines = _changed("", _settings(old), _settings(new))
    old_members, new_members = member_tables(old), member_tables(new)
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


def _settings(cluster: Cluster) -> dict[str, Any]:
    table = as_table(ClusterSettings, cluster)
    del table["links"]  # there may be thousands, so they are only counted
    return table


def _changed(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    def shown(value: object) -> str:
        return "not set" if value is None else toml_value(value)

    return [
        f"{prefix}{key} was {shown(old.get(key))} and becomes {shown(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
