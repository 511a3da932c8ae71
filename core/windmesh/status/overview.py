"""The whole cluster at a glance, as plain data: what `status --json` and the HTTP API return."""

import math
from collections.abc import Mapping

from packaging.version import InvalidVersion, Version

from windmesh.base.durations import DAY
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import COORDINATOR, Cluster
from windmesh.data.series import iso_time
from windmesh.protocol.holds import HoldVersion
from windmesh.status.alarms import alarms
from windmesh.status.member import FitStatus, MemberStatus, ModelSummary
from windmesh.status.view import (
    FORMAT,
    FitView,
    HoldView,
    MemberView,
    ModelView,
    RosterView,
    Status,
)

# A farm that exports once a day is this far behind one that exports every hour.
STALLED_SECONDS = DAY
_UNKNOWN = Version("0")


def overview(cluster: Cluster, survey: Mapping[str, MemberStatus | str]) -> Status:
    """`survey` has each member's status, or why there is none."""
    statuses = {name: s for name, s in survey.items() if isinstance(s, MemberStatus)}
    fits = [status.fit for status in statuses.values() if status.fit]
    serving = [status for status in statuses.values() if status.model]
    fit = max(fits, key=_advancement, default=None)
    best = max(serving, key=lambda status: status.model_rank, default=None)
    newest, hold = (best.model, best.hold) if best else (None, None)
    failures = [s.last_failure for s in statuses.values() if s.fit == fit and s.last_failure]
    latest = max(map(_recency, statuses.values()), default=(0, _UNKNOWN))
    last_failure, late = next(iter(failures), None), _stalled(cluster, statuses)
    troubles = {name: _troubles(cluster, survey[name], late.get(name)) for name in cluster.members}
    return {
        "format": FORMAT,
        "cluster": cluster.name,
        "leader": _leader(cluster, statuses, fit),
        "fit": _describe_fit(fit) if fit else None,
        "model": describe_model(newest) if newest else None,
        "hold": _describe_hold(hold) if hold and hold.fit_id else None,
        "last_failure": last_failure,
        "roster": _describe_roster(list(statuses.values())),
        "round_awaits": list(max((s.round_awaits for s in statuses.values()), default=())),
        "finer_step_seconds": _finer_step(cluster, statuses),
        "alarms": alarms(cluster, statuses, troubles, last_failure),
        "members": [
            _describe_member(cluster, name, survey[name], troubles[name], latest)
            for name in cluster.members
        ],
    }


def with_hearsay(cluster: Cluster, answers: Mapping[str, MemberStatus | str]) -> Status:
    """The overview, in which a member that gave no answer is up if one that did is linked to it.

    A firewall may let a farm reach its neighbours alone. `answered` tells the two kinds apart.
    """
    witnesses: dict[str, list[str]] = {}
    for name, answer in answers.items():
        for peer in answer.links if isinstance(answer, MemberStatus) else ():
            if isinstance(answers.get(peer), str):
                witnesses.setdefault(peer, []).append(name)
    heard_of = {
        name: MemberStatus(
            name=name,
            links=tuple(sorted(links)),
            fit=None,
            model=None,
            last_failure="",
            fingerprint=cluster.fingerprint,  # or the link would have been refused
            started_at=0,
            recent=(Code.UNLINKED.value,),  # it may have links that no witness knows of
        )
        for name, links in witnesses.items()
    }
    view = overview(cluster, {**answers, **heard_of})
    for member in view["members"]:
        member["answered"] = isinstance(answers[member["name"]], MemberStatus)
        if not member["answered"]:
            member.update({"software": None, "protocol": None, "behind": None, "roster": None})
            member.update({"started_at": None, "certificate_expires_at": None})
    return view


def describe_model(model: ModelSummary) -> ModelView:
    return {
        "fit_id": model.version.fit_id,
        "method": model.method,
        "made_at": _time(model.made_at),
        "start": _time(model.start),
        "end": _time(model.end),
        "samples": model.samples,
        "farm_count": model.farm_count,
    }


def _leader(
    cluster: Cluster, statuses: Mapping[str, MemberStatus], fit: FitStatus | None
) -> str | None:
    """Who steps the running fit, or would be first to lead the next."""
    if fit and fit.leader in statuses:
        return fit.leader
    candidates = (COORDINATOR, *cluster.topology.by_centrality)
    return next((name for name in candidates if name in statuses), None)


def _advancement(fit: FitStatus) -> tuple[object, ...]:
    return fit.order, fit.id, [fit.outcome] if fit.outcome else [], bool(fit.leader), fit.iteration


def _recency(status: MemberStatus) -> tuple[int, Version]:
    """The protocol comes first, because it decides who can link."""
    try:
        return status.protocol, Version(status.software)
    except InvalidVersion:
        return status.protocol, _UNKNOWN


def _describe_roster(statuses: list[MemberStatus]) -> RosterView | None:
    """The newest that anyone has. Each member that answers speaks for its own acceptance."""
    if not (serial := max((status.newest_roster for status in statuses), default=0)):
        return None
    waits = [set(s.awaited) - {s.name} for s in statuses if s.newest_roster == serial]
    own = {s.name for s in statuses if s.newest_roster == serial and s.name in s.awaited}
    silent = set().union(*waits).difference(status.name for status in statuses)
    return {"serial": serial, "awaited": sorted(own | silent)}


def _describe_hold(hold: HoldVersion) -> HoldView:
    since = iso_time(hold.order // 1000)
    return {"fit_id": hold.fit_id, "requested_by": hold.requested_by, "since": since}


def _describe_fit(fit: FitStatus) -> FitView:
    return {
        "id": fit.id,
        "method": fit.method.value,
        "requested_by": fit.requested_by,
        "scheduled": fit.scheduled,
        "trial": fit.trial,
        "started_at": iso_time(fit.order // 1000),
        "state": fit.outcome.result.name.lower() if fit.outcome else "running",
        "stage": fit.stage or None,
        "iteration": fit.iteration,
        "message": fit.outcome.message if fit.outcome else "",
    }


def _finer_step(cluster: Cluster, statuses: Mapping[str, MemberStatus]) -> int | None:
    """The shortest step that every farm could serve, if it is shorter than the cluster's."""
    healths = [statuses[farm].data if farm in statuses else None for farm in cluster.farms]
    # A farm that is silent, or has nothing finer, gives 0, and so does the common multiple.
    finest = math.lcm(*(health.finest_step_seconds if health else 0 for health in healths))
    return finest if 0 < finest < cluster.step_seconds and DAY % finest == 0 else None


def _stalled(cluster: Cluster, statuses: Mapping[str, MemberStatus]) -> dict[str, Trouble]:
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


def _troubles(cluster: Cluster, status: MemberStatus | str, late: Trouble | None) -> list[Trouble]:
    if isinstance(status, str):
        return [Trouble.of(Code.DOWN, why=status.rstrip("."))]
    differs = status.fingerprint != cluster.fingerprint and not status.awaited
    other_file = Trouble.of(Code.OTHER_CLUSTER_FILE) if differs else None
    return [*status.troubles, *filter(None, [other_file, late])]


def _describe_member(
    cluster: Cluster,
    name: str,
    status: MemberStatus | str,
    troubles: list[Trouble],
    latest: tuple[int, Version],
) -> MemberView:
    up = None if isinstance(status, str) else status
    data = up.data if up else None
    return {
        "name": name,
        "role": str(cluster.role_of(name)),
        "key_farm": name in cluster.topology.key_farms,
        "up": up is not None,
        "links": list(up.links) if up else [],
        "model": describe_model(up.model) if up and up.model else None,
        "roster": up.roster if up else None,
        "data_until": _time(data.data_until if data else None),
        "held_back": {held.fault: held.periods for held in data.held_back} if data else None,
        "left_out": data.left_out if data else None,
        "problems": list(map(str, troubles)) if up else [str(status)],
        "troubles": [{"code": t.code, "cause": t.cause, "remedy": t.remedy} for t in troubles],
        "software": up.software if up else None,
        "protocol": up.protocol if up else None,
        "behind": _recency(up) < latest if up else None,
        "started_at": _time(up.started_at if up else None),
        "certificate_expires_at": _time(up.certificate_expires_at if up else None),
    }


def _time(seconds: int | None) -> str | None:
    return None if seconds is None else iso_time(seconds)
