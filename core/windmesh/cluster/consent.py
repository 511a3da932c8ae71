"""Which changes to the cluster file need an owner's acceptance, and what each lets others learn.

There are two kinds. One that *weakens* a farm's privacy needs that farm's owner. One that *lowers*
a farm, by taking it out of service or rating it lower, needs that owner or else all who stay: a
total without the farm, taken from a meter that still has it, is the farm's own output.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np

from windmesh.base.durations import format_duration
from windmesh.cluster.balance import dominant, is_most
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import EARLIEST
from windmesh.data.series import iso_time


def to_accept(old: Cluster, new: Cluster, now: float, farm: str) -> list[str]:
    """All that this farm's owner agrees to by accepting `new`."""
    reasons = weakenings(old, new).get(farm, [])
    for name, change in lowerings(old, new, now).items():
        if name == farm:
            reasons.append(
                f"{change} If it still produces more than that behind a meter of the fleet, the "
                "meter and the totals can give its output away."
            )
        elif farm in old.farms:
            reasons.append(f"{change} That needs its owner, or else every owner that stays.")
    return reasons


def weakenings(old: Cluster, new: Cluster) -> dict[str, list[str]]:
    """For each farm of both whose privacy `new` weakens, all that it then allows."""
    for_all, hidden = list(_of_settings(old, new)), set[str]()
    was_required = {site.name: site.required for site in old.sites}
    found = {site.name: list(for_all) for site in new.sites if site.name in was_required}
    for site in new.sites:
        if was_required.get(site.name) and not site.required:
            found[site.name].append(
                f"{site.name} is no longer `required`, so periods may be summed with a stand-in "
                "for it."
            )
    for time in sorted({EARLIEST, *old.dates, *new.dates}):
        exposed = dominant(old, time).keys() - dominant(new, time).keys() - hidden
        for farm in exposed.intersection(new.fleet_at(time).farms):
            hidden.add(farm)
            found[farm].append(
                f"By the new ratings the other farms would hide {farm}, so it would take part "
                "without allow_dominant. If those ratings are not true, the total shows its output."
            )
    return {farm: reasons for farm, reasons in found.items() if reasons}


def lowerings(old: Cluster, new: Cluster, now: float) -> dict[str, str]:
    """The farms that `new` takes out or rates lower at any time, each with a sentence.

    The table of a farm whose service has ended can just go: the farms remember its past.
    """
    sites, found = {site.name: site for site in new.sites}, {}
    for before in old.sites:
        if not (after := sites.get(before.name)) and (before.end or math.inf) <= now:
            continue
        for time in sorted({EARLIEST, *before.dates, *(after.dates if after else ())}):
            rating = after.capacity_at(time) if after else 0.0
            if rating < before.capacity_at(time):
                change = f"be rated at {rating:g} MW" if rating else "be out of the fleet"
                when = f" from {iso_time(time)}" if time > now else ""
                found[before.name] = f"{before.name} would {change}{when}."
                break
    return found


def unagreed_lowerings(
    old: Cluster, new: Cluster, now: float, accepted: Collection[str]
) -> list[str]:
    """The lowered farms that have not accepted, and for which those who stay have not either."""
    [fleet_mw] = old.capacities_at(np.array([int(now)]))
    staying = {s.name for s in new.sites if s.name in old.farms and (s.end or math.inf) > now}

    def is_outvoted(farm: str) -> bool:
        others = staying - {farm}
        are_enough = is_most(fleet_mw, fleet_mw * np.isin(old.farms, list(others)))
        return bool(are_enough) and others.issubset(accepted)

    lowered = lowerings(old, new, now)
    return [farm for farm in lowered if farm not in accepted and not is_outvoted(farm)]


def _of_settings(old: Cluster, new: Cluster) -> Iterator[str]:
    def is_sooner(before: float | None, after: float | None) -> bool:
        return after is not None and after < (before or math.inf)

    settle, reach = new.settle_seconds, new.outlook_seconds
    settles_sooner = is_sooner(old.settle_seconds, settle)
    if settle and settles_sooner:
        yield (
            f"With settle_after, a period that a farm still lacks after {format_duration(settle)} "
            "is summed with a stand-in for it: random noise of its size. Others can then learn its "
            "values only to within that noise, though a long outage shows its monthly means."
        )
    if reach and not old.outlook_seconds:
        yield (
            "With outlook, forecasts are summed ahead of time, and the coming and recent totals "
            "are shown at the DCC and over HTTP."
        )
    if settle and reach and (settles_sooner or reach > (old.outlook_seconds or 0)):
        yield (
            "With settle_after and outlook together, forecasts do not wait for settle_after. Once "
            f"a period is within {format_duration(reach / 2)}, its forecast is summed with a "
            "stand-in for a farm that lacks it: at once if that farm is up, and after four times "
            "`patience` if it is down."
        )
    if new.is_rehearsal and not old.is_rehearsal:
        yield (
            "With so short a step and outlook, a farm may change runs inside an hour. If forecasts "
            "are hourly, two periods' totals can then differ by its revision alone."
        )
    if new.deadline_seconds and is_sooner(old.deadline_seconds, new.deadline_seconds):
        yield (
            f"With deadline, {format_duration(new.deadline_seconds)} after a period ends its error "
            "is summed with a stand-in for each farm that lacks it, and the outlook names those "
            "farms. The stand-in hides an ordinary error, but a trip shows through it."
        )
    if new.updates_seconds and is_sooner(old.updates_seconds, new.updates_seconds):
        yield (
            "With updates, the farms' latest forecasts are summed again as often as every "
            f"{format_duration(new.updates_seconds)}, also those in their archives. Members see "
            "how the total is revised, and when each farm has a new run. If a farm's runs blend in "
            "its latest output and the others' don't, or the other way round, the revisions can "
            "give its error away."
        )
