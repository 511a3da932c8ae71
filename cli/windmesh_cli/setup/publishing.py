"""Signing the next roster and handing it to the cluster, and fetching the cluster's newest."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError, StoreError, WindmeshError
from windmesh.base.wording import suggestion
from windmesh.cluster.file import CLUSTER_FILE, read_cluster, read_cluster_text
from windmesh.cluster.fleet import OPERATOR, Cluster, Role
from windmesh.cluster.member import Member, load_settings
from windmesh.cluster.roster import Roster, next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh.protocol.rosters import RosterNews
from windmesh.settings.member import MEMBER_FILE, read_member_file
from windmesh.status.member import MemberStatus
from windmesh_cli.setup import credentials
from windmesh_proto.client import Client
from windmesh_proto.routes import doors

SPREAD_SECONDS = 0.5  # for acceptances to go round, before the members are asked how it went


@dataclass(frozen=True)
class Publication:
    """A signed roster, and how far it got when it was handed to the cluster.

    before: the cluster of the last roster that had one, or else the one last handed out.
    holders: the members that took the roster from us.
    survey: each member's status afterwards, or why there is none.
    """

    roster: Roster
    before: Cluster
    holders: list[str]
    survey: dict[str, MemberStatus | str]


class Publisher:
    """Acts for the authority in a folder made by `init`, or in the authority's own folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._home = credentials.authority_home(folder)
        self._authority = credentials.load_authority(self._home)
        self._stored = credentials.authority_rosters(self._home)
        self._proxy = None
        with suppress(InputError):  # the operator's folder may be kept elsewhere
            self._proxy = read_member_file(folder / OPERATOR).proxy

    @property
    def cluster_file(self) -> Path:
        """A folder made with `init --cluster` has only the copy that the authority was given."""
        own = self._folder / CLUSTER_FILE
        return own if own.exists() else self._home / CLUSTER_FILE

    @property
    def last_cluster(self) -> Cluster:
        """That of the last roster, or else the one last handed out."""
        newest = self._stored.state.newest
        return (newest and newest.cluster) or self._stored.cluster

    async def step_in_force(self) -> int:
        """Before the first roster only the members know it: `init` may have run again since."""
        newest, cluster = self._stored.state.newest, self.last_cluster
        if not (newest and newest.cluster):
            with suppress(WindmeshError):  # nobody is up, or there is no model yet
                model = await Client(self._operator(cluster, self._stored.state.revoked)).model()
                return model.provenance.step_seconds
        return cluster.step_seconds

    async def publish(self) -> Publication:
        cluster = read_cluster(self.cluster_file)
        return await self._issue(cluster, read_cluster_text(self.cluster_file), None)

    async def revoke(self, name: str) -> Publication:
        cluster = self._stored.cluster
        known = {*cluster.members, OPERATOR, *credentials.signed_keys(self._home)}
        if name not in known and not (self._folder / name / MEMBER_FILE).is_file():
            raise InputError(f"{name!r} is not a member, now or earlier.{suggestion(name, known)}")
        credentials.note_certificate(self._home, self._folder / name)
        return await self._issue(cluster, None, name)

    async def _issue(self, cluster: Cluster, text: str | None, revoke: str | None) -> Publication:
        state = self._stored.state
        # A member that has moved still listens at its old address, and one that leaves must learn.
        clusters = [cluster, *self._earlier_clusters()]
        # The members may know better, if this folder was restored from a backup. We offer them
        # nothing yet: a roster that we have signed since then may lack one of their revocations.
        answers = await self._exchange(clusters, RosterNews(), state.revoked)
        known = _rosters_in((answer for _, answer in answers), self._authority.certificate_pem)
        known += [state.newest] if state.newest else []
        last = max(known, key=lambda each: each.rank, default=None)
        names = {name for each in known for name in each.revoked}
        revoked = {name: max(each.revoked.get(name, 0) for each in known) for name in names}
        more = {revoke: revoked.get(revoke, 0) + 1} if revoke else {}
        roster = next_roster(self._authority, last, time.time(), text=text, revoked=revoked | more)
        self._store(roster)
        # Under the earlier revocations, so that the member whom it revokes is told too.
        news = RosterNews(roster.serial, (), roster.signed)
        answers = await self._exchange(clusters, news, revoked)
        holders = {name for name, answer in answers if answer.serial == roster.serial}
        await asyncio.sleep(SPREAD_SECONDS if holders else 0)
        survey = await Client(self._operator(cluster, roster.revoked)).survey()
        before = (last and last.cluster) or self._stored.cluster
        return Publication(roster, before, sorted(holders - {revoke}), survey)

    def _earlier_clusters(self) -> list[Cluster]:
        newest = self._stored.state.newest
        found = [self._stored.cluster, *([newest.cluster] if newest and newest.cluster else [])]
        with suppress(InputError):
            found.append(load_settings(self._folder / OPERATOR).cluster)
        return found

    async def _exchange(
        self, clusters: Iterable[Cluster], news: RosterNews, revoked: Mapping[str, int]
    ) -> list[tuple[str, RosterNews]]:
        """Tell every member, at each address that it has had. Returns who answered, and what."""
        ever = self._stored.state.revoked
        # Our own certificate must pass at members that have the latest revocations, too.
        own = max(revoked.get(OPERATOR, 0), ever.get(OPERATOR, 0))
        calls: dict[tuple[str, frozenset[str]], Client] = {}
        for cluster in clusters:
            client = Client(self._operator(cluster, {**revoked, OPERATOR: own}))
            for name in cluster.members:
                addresses = frozenset(cluster.addresses[at] for at in doors(cluster, name))
                calls[name, addresses] = client
        asked = (_ask(client, name, news) for (name, _), client in calls.items())
        answers = zip(calls, await asyncio.gather(*asked), strict=True)
        return [(name, answer) for (name, _), answer in answers if answer]

    def _operator(self, cluster: Cluster, revoked: Mapping[str, int]) -> Member:
        """With a key made for this call: the operator's own may be the one that is stolen."""
        identity = self._authority.identity(
            OPERATOR, Role.OPERATOR, expires_at=time.time() + 48 * HOUR, revoked=revoked
        )
        return Member(
            folder=self._folder / OPERATOR,
            name=OPERATOR,
            role=Role.OPERATOR,
            cluster=cluster,
            identity=identity,
            proxy=self._proxy,
        )

    def _store(self, roster: Roster) -> None:
        """Before it is handed out, so that no serial is ever given to two rosters."""
        self._stored.save(_with(self._stored.state, roster))
        with suppress(InputError, StoreError):  # it may be kept elsewhere; `status` catches it up
            operator = load_settings(self._folder / OPERATOR).roster_file()
            operator.save(_with(operator.state, roster))


async def caught_up(member: Member, survey: Mapping[str, MemberStatus | str]) -> Member:
    """The operator under the newest roster in the survey. It has no server to hear of one."""
    newest = member.roster.newest
    serial = newest.serial if newest else 0
    ahead = [s for s in survey.values() if not isinstance(s, str) and s.newest_roster > serial]
    if member.role is not Role.OPERATOR or not ahead:
        return member
    source = max(ahead, key=lambda status: status.newest_roster).name
    answer = await _ask(Client(member), source, RosterNews(serial))
    found = _rosters_in([answer], member.identity.authority_pem)
    if not found or found[0].serial <= serial:
        return member
    state = _with(member.roster, found[0])
    with suppress(StoreError):  # a read-only folder fetches it each time
        member.roster_file().save(state)
    return member.under((state.applied and state.applied.cluster) or member.cluster, state)


def _with(state: RosterState, roster: Roster) -> RosterState:
    """For a folder that runs no server, and so waits for nobody's acceptance."""
    state = replace(state, newest=roster)
    if state.pending and roster.cluster:
        return state.applying(roster)
    return state


async def _ask(client: Client, name: str, news: RosterNews) -> RosterNews | None:
    try:
        return await client.exchange(name, news)
    except WindmeshError:
        return None


def _rosters_in(answers: Iterable[RosterNews | None], authority_pem: bytes) -> list[Roster]:
    """Those that our authority has signed, each once."""
    found = []
    for signed in {answer.roster for answer in answers if answer and answer.roster}:
        with suppress(InputError):
            found.append(Roster.verified(signed, authority_pem))
    return found
