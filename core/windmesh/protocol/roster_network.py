"""The in-memory network with rosters. Each member has the cluster that its keeper puts in force.

It does for the keepers what `windmesh_node.rosters` does over gRPC.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from windmesh.cluster.authority import Authority
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import OPERATOR, Cluster
from windmesh.cluster.roster import Roster, next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh.data.series import Series
from windmesh.protocol.machine import peers
from windmesh.protocol.rosters import RETRY_SECONDS, RosterKeeper, RosterNews
from windmesh.protocol.simulation import Network

CALL_SECONDS = 0.003


class RosterNetwork(Network):
    """Starts from a cluster file's text. `cluster` is always the one last published.

    look_seconds: how often a member looks whether a call is due. News is passed on at once.
    files, states: each member's own cluster file and stored rosters, which outlast crashes.
    manual: the members whose owners accept each roster by hand.
    generations: that of each member's certificate, if it was renewed after a revocation.
    """

    def __init__(
        self,
        text: str,
        readings: Mapping[str, Series],
        *,
        look_seconds: float = RETRY_SECONDS,
        **options: Any,
    ) -> None:
        super().__init__(parse_cluster(text), readings, **options)
        self.authority = Authority.create()
        self.roster: Roster | None = None
        self.files = dict.fromkeys(self.cluster.members, self.cluster)
        self.states = dict.fromkeys(self.cluster.members, RosterState())
        self.manual: set[str] = set()
        self.generations: dict[str, int] = {}
        self.keepers: dict[str, RosterKeeper] = {}
        self._look_seconds = look_seconds

    def publish(self, text: str, via: str) -> Roster:
        """Sign a roster and hand it to one member. A new farm gets a folder, but no start."""
        self.cluster = parse_cluster(text)
        roster = next_roster(self.authority, self.roster, self.now, text=text)
        for farm in self.cluster.farms:
            if farm not in self.files:
                self.files[farm] = self.cluster
                self.states[farm] = RosterState(roster).overruled_by(self.cluster)
            if farm not in self.stores:
                self._equip(farm)
        return self._hand_over(roster, via)

    def revoke(self, name: str, via: str) -> Roster:
        count = self.roster.revoked.get(name, 0) if self.roster else 0
        roster = next_roster(self.authority, self.roster, self.now, revoked={name: count + 1})
        return self._hand_over(roster, via)

    def renew(self, name: str) -> None:
        """Give a member a certificate that is not revoked."""
        self.generations[name] = self.roster.revoked.get(name, 0) if self.roster else 0
        if name in self.machines:
            self._rebuild(name)

    def accept(self, name: str) -> None:
        """As its owner, accept the newest roster that a running member has."""
        if (keeper := self.keepers.get(name)) and keeper.state.newest:
            before = keeper.state
            keeper.accept(keeper.state.newest.digest)
            self._follow(keeper, before)

    def crash(self, name: str, noticed_after: float = 0.001) -> None:
        self.keepers.pop(name, None)
        super().crash(name, noticed_after)

    def _cluster_at_start(self, name: str) -> Cluster:
        if name not in self.keepers:
            state, pem = self.states[name], self.authority.certificate_pem
            cluster = (state.applied and state.applied.cluster) or self.files[name]
            save = partial(self.states.__setitem__, name)
            keeper = RosterKeeper(name, cluster, state, pem, save, name in self.manual)
            self.keepers[name] = keeper
            self.after(0, partial(self._keep_looking, keeper))
        return self.keepers[name].cluster

    def _reachable(self, name: str) -> tuple[str, ...]:
        return tuple(other for other in self.files if other != name)

    def _connect(self, one: str, other: str) -> None:
        if self._can_call(one, other):
            ours, theirs = self.keepers[one].cluster, self.keepers[other].cluster
            if ours.fingerprint == theirs.fingerprint and other in peers(ours, one):
                super()._connect(one, other)

    def _can_call(self, one: str, other: str) -> bool:
        if frozenset((one, other)) in self._cut or not {one, other} <= self.keepers.keys():
            return False
        return all(
            self.generations.get(peer, 0) >= self.keepers[name].state.revoked.get(peer, 0)
            for name, peer in ((one, other), (other, one))
        )

    def _hand_over(self, roster: Roster, via: str) -> Roster:
        self.roster = roster
        self._hear(self.keepers[via], OPERATOR, RosterNews(roster.serial, (), roster.signed))
        return roster

    def _keep_looking(self, keeper: RosterKeeper) -> None:
        if self._look(keeper):
            self.after(self._look_seconds, partial(self._keep_looking, keeper))

    def _look(self, keeper: RosterKeeper) -> bool:
        """False once the keeper's process has ended."""
        if self.keepers.get(name := keeper.name) is not keeper:
            return False
        for peer, news in keeper.calls(self.now, self.machines[name].context.links):
            self.after(CALL_SECONDS, partial(self._call, name, peer, news, True))
        return True

    def _call(self, sender: str, receiver: str, news: RosterNews, answered: bool) -> None:
        if self._can_call(sender, receiver):
            self._hear(keeper := self.keepers[receiver], sender, news)
            if answered:
                answer = keeper.news_for(sender)
                self.after(CALL_SECONDS, partial(self._call, receiver, sender, answer, False))

    def _hear(self, keeper: RosterKeeper, sender: str, news: RosterNews) -> None:
        before = keeper.state
        keeper.hear(sender, news)
        self._follow(keeper, before)

    def _follow(self, keeper: RosterKeeper, before: RosterState) -> None:
        if keeper.state is before:
            return
        running = self.machines[keeper.name].context.cluster
        if keeper.cluster != running or keeper.state.revoked != before.revoked:
            self._rebuild(keeper.name)
        self._look(keeper)

    def _rebuild(self, name: str) -> None:
        """The state machine starts again from its stores. The keeper goes on."""
        super().crash(name)
        self.start(name)
