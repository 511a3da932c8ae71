"""When some farms are most of a fleet, and when they hide each other in their total."""

import numpy as np

from windmesh.base.arrays import Flags, Floats
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import EARLIEST
from windmesh.data.series import iso_time

LEAST_CAPACITY = 0.6
LARGEST_SHARE = 2 / 3
_ROUNDING = 1e-9


def is_most(fleet_mw: Floats, set_mw: Floats) -> Flags:
    """Whether each set has over half of its fleet's farms, and 60% of their capacity.

    Both arrays are (..., farms), with zero for a farm that is not in.
    """
    has_farms = 2 * (set_mw > 0).sum(axis=-1) > (fleet_mw > 0).sum(axis=-1)
    least_mw = (LEAST_CAPACITY - _ROUNDING) * fleet_mw.sum(axis=-1)
    return np.asarray(has_farms & (set_mw.sum(axis=-1) >= least_mw))


def is_dominant(fleet_mw: Floats) -> Flags:
    """(..., farms) whether the rest of the fleet can't hide each farm.

    Any farm can subtract itself from a total, and the worst case is the largest of the others.
    """
    if (fleet_mw.max(initial=0) * (1 + 1 / LARGEST_SHARE) <= fleet_mw.sum(axis=-1)).all():
        return np.zeros(fleet_mw.shape, bool)  # as in any large fleet, where the rest is slow
    second, largest = np.split(np.partition(fleet_mw, -2, axis=-1)[..., -2:], 2, axis=-1)
    largest_other = np.where(fleet_mw == largest, second, largest)
    left_mw = fleet_mw.sum(axis=-1, keepdims=True) - largest_other
    return np.asarray(fleet_mw > (LARGEST_SHARE + _ROUNDING) * left_mw)


def dominant(cluster: Cluster, time: float) -> dict[str, str]:
    """The farms in service at that time that need `allow_dominant = true`, and why."""
    [fleet_mw] = cluster.capacities_at(np.array([int(time)]))
    reasons = {}
    for place in np.flatnonzero(is_dominant(fleet_mw)).tolist():
        others_mw = np.where(np.arange(len(fleet_mw)) == place, 0.0, fleet_mw)
        farm, rival = cluster.farms[place], cluster.farms[others_mw.argmax()]
        share = fleet_mw[place] / (fleet_mw.sum() - others_mw.max())
        reasons[farm] = (
            f"{rival} could subtract itself from the total, and {farm} would be {share:.0%} of "
            "what is left, over two thirds"
        )
    return reasons


def ever_dominant(cluster: Cluster) -> set[str]:
    """The farms that need `allow_dominant` for some periods, past or coming."""
    return {farm for start in (EARLIEST, *cluster.dates) for farm in dominant(cluster, start)}


def dominance_warnings(cluster: Cluster, now: float) -> dict[str, str]:
    """For each farm that needs `allow_dominant` now or from a later date, why, and what follows."""
    warnings: dict[str, str] = {}
    for start in (now, *(date for date in cluster.dates if date > now)):
        when = "" if start == now else f" from {iso_time(int(start))}"
        for farm, why in dominant(cluster, start).items():
            warnings.setdefault(
                farm,
                f"The other farms can't hide {farm}{when}: {why}. All sums{when} wait for it, "
                "until its owner accepts that with `allow_dominant = true` in its member.toml.",
            )
    return warnings


def is_enough(fleet_mw: Floats, set_mw: Floats) -> Flags:
    """Whether the farms with news are enough of each fleet for a round of later forecasts."""
    return np.asarray(is_most(fleet_mw, set_mw) & ~is_dominant(set_mw).any(axis=-1))


def objection(cluster: Cluster, time: float, without: tuple[str, ...]) -> str:
    """Why the fleet in service at that time can't be summed without these farms; or nothing."""
    [fleet_mw] = cluster.capacities_at(np.array([int(time)]))
    left_out = np.isin(cluster.farms, without) & (fleet_mw > 0)
    set_mw = np.where(left_out, 0.0, fleet_mw)
    count, fleet_count = np.count_nonzero(set_mw), np.count_nonzero(fleet_mw)
    if not left_out.any():
        return ""
    if (required := left_out & cluster.required).any():
        return f"the cluster file marks {cluster.farms[required.argmax()]} as required"
    if 2 * count <= fleet_count:
        return f"a sum needs over half of the {fleet_count} farms, and {count} would be left"
    if not is_most(fleet_mw, set_mw):
        share = set_mw.sum() / fleet_mw.sum()
        return f"a sum needs {LEAST_CAPACITY:.0%} of the capacity, and {share:.1%} would be left"
    return ""


def indispensable(cluster: Cluster, time: float) -> dict[str, str]:
    """The farms without which nothing is summed, whatever the settings, and why."""
    return {farm: why for farm in cluster.farms if (why := objection(cluster, time, (farm,)))}


def resilience(cluster: Cluster, time: float) -> list[str]:
    """Which farms the cluster can't go on without, and why, in sentences."""
    needed = indispensable(cluster, time)
    if len(needed) == len(cluster.fleet_at(time).farms) and len(set(needed.values())) == 1:
        return [f"The cluster can't go on without any one farm: {next(iter(needed.values()))}."]
    said = [f"The cluster can't go on without {farm}: {why}." for farm, why in needed.items()]
    others = "any other farm" if needed else "any one farm"
    if len(needed) == len(cluster.fleet_at(time).farms):
        return said
    if cluster.deadline_seconds and cluster.settle_seconds:
        return [*said, f"The outlook goes on without {others}."]
    return [
        *said,
        f"An outlook could go on without {others}. For that, set both "
        'deadline = "10min" and settle_after = "2d" beside outlook.',
    ]
