"""Which troubles need a person. deploy/alerts.yml has a rule for each, which a test checks."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from windmesh.base.troubles import EFFECTS_OF_SILENCE, SILENCES, Code, Trouble
from windmesh.base.wording import listing
from windmesh.cluster.fleet import COORDINATOR, Cluster, peers
from windmesh.status.member import MemberStatus
from windmesh.status.view import Alarm

# Nobody has to act on these. A wait that lasts ends as old actuals or as a lack of forecasts.
NOTES = frozenset(
    {
        Code.ACTUALS_AWAITED,
        Code.FORECASTS_AWAITED,
        Code.FORECASTS_SCALED,
        Code.UNUSED_RUNS,
        Code.RUNS_AWAITED,
        Code.MODEL,
    }
)
# A healthy cluster has these for a moment, while files arrive, a member starts or a roster spreads.
OFTEN_BRIEF = frozenset(
    {
        Code.UNLINKED,
        Code.LINK,
        Code.LINK_REFUSED,
        Code.ROSTER,
        Code.CATCHING_UP,
        Code.SUM_FAILED,
        Code.OLD_FLEET,
        Code.NO_OUTLOOK,
        Code.FARM_DOWN,
        Code.FARM_NO_DATA,
        Code.FARM_CANNOT_RELEASE,
        Code.OTHER,
    }
)
BRIEF_SECONDS = 30.0


class Onsets:
    """Notes since when one member has had each trouble that is often brief."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}

    def mark(self, cluster: Cluster, status: MemberStatus, now: float) -> MemberStatus:
        """Fills in `recent`. Call it every few seconds, so that it sees troubles come and go."""
        codes = {trouble.code for trouble in (*status.troubles, *status.warnings)}
        if status.name in cluster.members and set(peers(cluster, status.name)) - set(status.links):
            codes.add(Code.UNLINKED.value)
        self._since = {code: self._since.get(code, now) for code in codes if code in OFTEN_BRIEF}
        recent = (code for code, since in self._since.items() if now < since + BRIEF_SECONDS)
        return replace(status, recent=tuple(sorted(recent)))


def alarms(
    cluster: Cluster,
    statuses: Mapping[str, MemberStatus],
    troubles: Mapping[str, list[Trouble]],
    last_failure: str | None,
) -> list[Alarm]:
    """One for each cause.

    statuses: of the members that are up. troubles: of every member.
    """
    down = [name for name in cluster.members if name not in statuses]
    found = [(name, Trouble.of(Code.DOWN, why="it does not answer")) for name in down]
    warnings = []
    for name, status in statuses.items():
        ignored = NOTES.union(status.recent)
        if set(down).intersection(cluster.farms):
            ignored |= {Code.FARM_DOWN}  # it would say the same again
        own = (*troubles[name], *_unlinked(cluster, status, statuses))
        found += [(name, trouble) for trouble in own if trouble.code not in ignored]
        warnings += [(name, trouble) for trouble in status.warnings if trouble.code not in ignored]
    failed = [Trouble.of(Code.FIT_FAILED, failure=last_failure.rstrip("."))] if last_failure else []
    entries = [
        *grouped(found),
        *grouped(warnings, everyone=statuses.keys() - {COORDINATOR}),
        *(_entry(trouble, []) for trouble in failed),
    ]
    _join_effects_to_their_cause(entries, cluster)
    # An emergency comes first, since a screen may have room for only a few.
    return sorted(entries, key=lambda alarm: alarm["code"] != Code.RESERVE_EXCEEDED)


def grouped(found: Iterable[tuple[str, Trouble]], everyone: Iterable[str] = ()) -> Iterator[Alarm]:
    """One entry for each cause. It names no member if it holds at `everyone`."""
    groups: dict[tuple[str, str], dict[str, Trouble]] = {}
    for name, trouble in found:
        groups.setdefault((trouble.code, trouble.remedy), {}).setdefault(name, trouble)
    for group in groups.values():
        name, first = next(iter(group.items()))
        if group.keys() == set(everyone):
            yield _entry(first, [])
        elif len(set(group.values())) > 1:
            yield _entry(replace(first, cause=f"at {name}, for example, {first.cause}"), group)
        else:
            yield _entry(first, group)


def _join_effects_to_their_cause(entries: list[Alarm], cluster: Cluster) -> None:
    """Each keeps its entry, for programs that watch its code. People get one message."""

    def is_silence(alarm: Alarm) -> bool:
        has_farm = not set(alarm["members"]).isdisjoint(cluster.farms)
        return alarm["code"] in SILENCES or (alarm["code"] == Code.DOWN and has_farm)

    if silence := next(filter(is_silence, entries), None):
        for effect in entries:
            if effect["code"] in EFFECTS_OF_SILENCE:
                effect["part_of"] = silence["code"]
                silence["cause"] += f" {effect['cause']}"


def _entry(trouble: Trouble, members: Iterable[str]) -> Alarm:
    code, cause, remedy = trouble.code, trouble.cause, trouble.remedy
    return {
        "code": code,
        "members": list(members),
        "cause": cause,
        "remedy": remedy,
        "part_of": None,
    }


def _unlinked(
    cluster: Cluster, status: MemberStatus, statuses: Mapping[str, MemberStatus]
) -> list[Trouble]:
    """A peer that is down, is starting or has another cluster file is not this member's fault."""
    lost = [
        peer
        for peer in peers(cluster, status.name)
        if (other := statuses.get(peer))
        and peer not in status.links
        and Code.UNLINKED not in other.recent
        and other.fingerprint == status.fingerprint == cluster.fingerprint
    ]
    return [Trouble.of(Code.UNLINKED, peers=listing(lost))] if lost else []
