"""What one cluster file changes against another, and which changes need an owner's acceptance."""

import math
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY, format_duration
from windmesh.cluster.balance import is_balanced, is_most
from windmesh.cluster.file import cluster_text
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster
from windmesh.cluster.settings_file import toml_value
from windmesh.data.periods import EARLIEST
from windmesh.data.series import iso_time

MEMORY_SECONDS = 30 * DAY  # so that a fleet can't be shrunk by many small steps either


def weakenings(
    old: Cluster, new: Cluster, earlier: Cluster | None = None, now: float = 0.0
) -> dict[str, list[str]]:
    """For each farm of both whose privacy `new` weakens, all that it then allows.

    earlier: the cluster of 30 days before `now`, if that was another.
    """
    for_all = [*_of_settings(old, new), *_of_shrinking(old, new, earlier or old, now)]
    was_required = {site.name: site.required for site in old.sites}
    found = {site.name: list(for_all) for site in new.sites if site.name in was_required}
    for site in new.sites:
        if was_required.get(site.name) and not site.required:
            found[site.name].append(
                f"{site.name} is no longer `required`, so periods may be summed without it."
            )
    return {farm: reasons for farm, reasons in found.items() if reasons}


def _of_settings(old: Cluster, new: Cluster) -> Iterator[str]:
    def is_sooner(before: float | None, after: float | None) -> bool:
        return after is not None and after < (before or math.inf)

    settle, reach = new.settle_seconds, new.outlook_seconds
    settles_sooner = is_sooner(old.settle_seconds, settle)
    if settle and settles_sooner:
        yield (
            f"With settle_after, periods that a farm still lacks after {format_duration(settle)} "
            "are summed without it. Totals with and without a farm in neighbouring periods hint at "
            "its output."
        )
    if reach and not old.outlook_seconds:
        yield (
            "With outlook, forecasts are summed ahead of time, and the coming and recent totals "
            "are shown at the DCC and over HTTP."
        )
    if settle and reach and (settles_sooner or reach > (old.outlook_seconds or 0)):
        yield (
            "With settle_after and outlook together, forecasts do not wait for settle_after. Once "
            f"a period is within {format_duration(reach / 2)}, its forecast is summed without a "
            "farm that lacks it: at once if that farm is up, and after four times `patience` if it "
            "is down. Totals with and without a farm then hint at its forecast."
        )
    if new.deadline_seconds and is_sooner(old.deadline_seconds, new.deadline_seconds):
        yield (
            f"With deadline, {format_duration(new.deadline_seconds)} after a period ends its error "
            "is summed without the farms that lack it, whatever the cause, and never again with "
            "them. The outlook names those farms. Totals with and without a farm hint at its "
            "error, and whoever meters the fleet's true total gets a lone late farm's exactly."
        )
    if new.updates_seconds and is_sooner(old.updates_seconds, new.updates_seconds):
        yield (
            "With updates, the farms' latest forecasts are summed again as often as every "
            f"{format_duration(new.updates_seconds)}, also those in their archives. Members see "
            "how the total is revised, and when each farm has a new run. If a farm's runs blend in "
            "its latest output and the others' don't, or the other way round, the revisions can "
            "give its error away."
        )


def _of_shrinking(old: Cluster, new: Cluster, earlier: Cluster, now: float) -> Iterator[str]:
    """By any means: a table removed, a date set or a capacity lowered, for past periods too."""
    farms = sorted({*old.farms, *new.farms, *earlier.farms})

    def fleet(cluster: Cluster, time: float) -> Floats:
        sites = {site.name: site for site in cluster.sites}
        return np.array([sites[f].capacity_at(time) if f in sites else 0.0 for f in farms])

    dates = {*old.dates, *new.dates, *earlier.dates}
    for time in sorted({EARLIEST, *dates, *(date + MEMORY_SECONDS for date in dates)}):
        left, then = fleet(new, time), time - MEMORY_SECONDS
        if not left.any() or (left >= fleet(old, time)).all():
            continue
        for before in (fleet(earlier, time), fleet(earlier if then <= now else new, then)):
            kept = np.minimum(left, before)
            if (kept < before).any() and not (is_most(before, kept) and is_balanced(left)):
                when = "" if time == EARLIEST else f" from {iso_time(time)}"
                yield (
                    f"The fleet{when} would have {np.count_nonzero(left)} farms and {left.sum():g} "
                    f"MW, where it had {np.count_nonzero(before)} and {before.sum():g} MW up to 30 "
                    "days before. That is too few, or too unequal, to hide each farm in the total."
                )
                return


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
