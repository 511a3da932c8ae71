"""The farms' data health in the overview, and which of them hold the others up."""

from collections.abc import Mapping
from typing import Any

from windmesh.base.durations import DAY
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import iso_time
from windmesh.readings.health import DataHealth
from windmesh.status.member import MemberStatus

# A farm that exports once a day is this far behind one that exports every hour.
STALLED_SECONDS = DAY


def describe_data(health: DataHealth | None) -> dict[str, Any]:
    until = health.data_until if health else None
    return {
        "data_until": None if until is None else iso_time(until),
        "held_back": health and {held.fault: held.periods for held in health.held_back},
        "waiting": health and health.waiting,
        "left_out": health and health.left_out,
    }


def stalled(cluster: Cluster, statuses: Mapping[str, MemberStatus]) -> dict[str, Trouble]:
    """The problem of each farm whose usable data ends well before another's."""
    ends = {
        name: status.data.data_until
        for name, status in statuses.items()
        if status.data and status.data.data_until is not None
    }
    newest, problems = max(ends.values(), default=0), {}
    for site in cluster.sites:
        if (end := ends.get(site.name)) is None:
            continue
        behind = min(newest, site.end or newest) - max(end, site.start or end)
        if behind > STALLED_SECONDS:
            problems[site.name] = Trouble.of(Code.STALLED, end=iso_time(end), days=behind / DAY)
    return problems
