"""Privacy rule 3: when some of the farms are enough of the fleet to hide each of them."""

import numpy as np

from windmesh.base.arrays import Flags, Floats
from windmesh.cluster.fleet import MIN_FARMS, Cluster

LEAST_CAPACITY = 0.6
LARGEST_SHARE = 2 / 3
_ROUNDING = 1e-9


def is_most(fleet_mw: Floats, set_mw: Floats) -> Flags:
    """Whether each set has over half of its fleet's farms, and 60% of their capacity.

    Both arrays are (..., farms), with zero for a farm that is not in.
    """
    has_farms = 2 * np.count_nonzero(set_mw, axis=-1) > np.count_nonzero(fleet_mw, axis=-1)
    least_mw = (LEAST_CAPACITY - _ROUNDING) * fleet_mw.sum(axis=-1)
    return np.asarray(has_farms & (set_mw.sum(axis=-1) >= least_mw))


def is_balanced(set_mw: Floats) -> Flags:
    """Whether no farm is over two thirds of what is left when any other subtracts itself.

    The worst case is the largest farm, once the second largest has done so.
    """
    second, largest = np.moveaxis(np.partition(set_mw, -2, axis=-1)[..., -2:], -1, 0)
    is_hidden = largest <= (LARGEST_SHARE + _ROUNDING) * (set_mw.sum(axis=-1) - second)
    return np.asarray(is_hidden & (np.count_nonzero(set_mw, axis=-1) >= MIN_FARMS))


def is_enough(fleet_mw: Floats, set_mw: Floats) -> Flags:
    """Whether each set, though it lacks some of its fleet, may be summed."""
    return is_most(fleet_mw, set_mw) & is_balanced(set_mw)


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
    if count < MIN_FARMS:
        return f"a sum needs at least {MIN_FARMS} farms, and {count} would be left"
    if 2 * count <= fleet_count:
        return f"a sum needs over half of the {fleet_count} farms, and {count} would be left"
    if not is_most(fleet_mw, set_mw):
        share = set_mw.sum() / fleet_mw.sum()
        return f"a sum needs {LEAST_CAPACITY:.0%} of the capacity, and {share:.1%} would be left"
    if not is_balanced(set_mw):
        second, largest = np.argsort(set_mw, kind="stable")[-2:]
        share = set_mw[largest] / (set_mw.sum() - set_mw[second])
        return (
            f"the rest would not be balanced: {cluster.farms[second]} could subtract itself, and "
            f"{cluster.farms[largest]} would be {share:.0%} of what is left, over two thirds"
        )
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
