"""A whole cluster in memory. Everything but the masking secrets follows from the seed."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from random import Random

import numpy as np

from windmesh.base.errors import PeerError, WindmeshError
from windmesh.cluster.authority import Authority
from windmesh.cluster.file import parse_cluster
from windmesh.cluster.fleet import COORDINATOR, DCC, OPERATOR, Cluster, peers
from windmesh.cluster.roster import Roster, next_roster
from windmesh.cluster.roster_file import RosterState
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.privacy.contribution import FarmPrivacy
from windmesh.privacy.offer import Permissions
from windmesh.privacy.record import MemoryRecord
from windmesh.protocol import events
from windmesh.protocol.coordinator import CoordinatorMachine
from windmesh.protocol.fits import JOB_TIMEOUT_SECONDS
from windmesh.protocol.jobs import FitRequest, ModelRecord, Outcome, Result
from windmesh.protocol.machine import new_fit_id
from windmesh.protocol.node import NodeMachine
from windmesh.protocol.ports import MemoryStore
from windmesh.protocol.rosters import RETRY_SECONDS, RosterKeeper, RosterNews
from windmesh.simulation.wires import Wires
from windmesh.status.machine import status_of
from windmesh.status.member import MemberStatus

EPOCH = 1.9e9  # in 2030: a farm offers no actual from its clock's future
CALL_SECONDS = 0.003


class _Seal:
    """A Signer that only hashes, at a hundredth of the cost. Anyone could forge it."""

    def __init__(self, farm: str) -> None:
        self.certificate = farm.encode()
        self.expires_at = math.inf

    def sign(self, data: bytes) -> bytes:
        return hashlib.sha256(self.certificate + data).digest()

    def verify(
        self, farm: str, certificate: bytes, signature: bytes, data: bytes, now: float
    ) -> None:
        if signature != hashlib.sha256(farm.encode() + data).digest():
            raise PeerError("its signature is wrong")


class Network(Wires):
    """A cluster's members on Wires, with their stores, readings and rosters.

    Call `start`, then `fit`; break things with `crash` and `cut`, and change it with `publish`.

    cluster: the file that members start from, or a file's text. Later, the one last published.
    readings, runs, stores, privacy: by member. They may be replaced, and they outlast crashes.
        Readings may hold NaN, for a period that has only a forecast or only an actual. A farm sees
        new ones when time next passes, or at once if it is told by `notice`.
    look_seconds: how often a member looks whether a call about rosters is due.
    files, states: each member's own cluster file and stored rosters, once there is a roster.
    manual: the members whose owners accept each roster by hand.
    generations: that of each member's certificate, if it was renewed after a revocation.
    """

    def __init__(
        self,
        cluster: Cluster | str,
        readings: Mapping[str, Series],
        *,
        seed: int = 0,
        latency_seconds: float = 0.001,
        permissions: Permissions | None = None,
        now: float = EPOCH,
        look_seconds: float = RETRY_SECONDS,
    ) -> None:
        super().__init__(now, latency_seconds)
        self.cluster = parse_cluster(cluster) if isinstance(cluster, str) else cluster
        self.readings = dict(readings)
        self.runs: dict[str, Runs] = {}
        self.stores = {DCC: MemoryStore()}
        self.privacy: dict[str, FarmPrivacy] = {}
        self.roster: Roster | None = None
        self.files: dict[str, Cluster] = {}
        self.states: dict[str, RosterState] = {}
        self.manual: set[str] = set()
        self.generations: dict[str, int] = {}
        self.keepers: dict[str, RosterKeeper] = {}
        self._permissions = permissions or Permissions()
        self._seed = seed
        self._look_seconds = look_seconds
        self._random = Random(seed)
        self._last_read: dict[str, tuple[object, object]] = {}
        for farm in self.cluster.farms:
            self.equip(farm)

    @cached_property
    def authority(self) -> Authority:
        return Authority.create()

    def equip(self, farm: str) -> None:
        """Give a farm an empty store and record."""
        self.stores[farm] = MemoryStore()
        secret = hashlib.sha256(f"{self._seed} {farm}".encode()).digest()
        self.privacy[farm] = FarmPrivacy(MemoryRecord(secret), _Seal(farm), self._permissions)

    def start(self, *names: str) -> "Network":
        """Start these members, or all, from what their stores hold."""
        stopped = [name for name in names or self.cluster.members if name not in self.machines]
        for name in stopped:
            random = Random(self._random.getrandbits(64))
            cluster = self._keeper(name).cluster if self.files else self.cluster
            if name == COORDINATOR:
                self.machines[name] = CoordinatorMachine(cluster, self.now, random)
            else:
                store, privacy = self.stores[name], self.privacy.get(name)
                self.machines[name] = NodeMachine(name, cluster, store, privacy, self.now, random)
            self._last_read.pop(name, None)
            self._handle(name, events.Tick())
        for name in stopped:
            self._dial(name)
        return self

    def crash(self, name: str, noticed_after: float = 0.001) -> None:
        self.keepers.pop(name, None)
        super().crash(name, noticed_after)

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        for name in list(self.machines):
            self.notice(name)
        return super().run(seconds, until)

    def notice(self, name: str) -> None:
        """Have a member see, as its host would, that its clock was set or its files changed."""
        if not (machine := self.machines.get(name)):
            return
        if machine.context.clock_offset != self.skew.get(name, 0.0):
            self._handle(name, events.Tick())
        held = self._last_read.get(name, (None, None))
        is_same = held[0] is self.readings.get(name) and held[1] is self.runs.get(name)
        if machine.context.cluster.outlook_seconds and name in self.privacy and not is_same:
            self.after(0, partial(self._read_files, name))

    def submit(self, request: FitRequest | None = None, via: str = COORDINATOR) -> str:
        fit_id = new_fit_id(self._random)
        self._handle(via, events.Submit(fit_id, OPERATOR, request or FitRequest()))
        return fit_id

    def fit(self, request: FitRequest | None = None, via: str = DCC) -> Model:
        """Run a fit to its end, and return the model that the member `via` then serves."""
        fit_id, gossip = self.submit(request, via), self.machines[via].gossip
        self.run(2 * JOB_TIMEOUT_SECONDS, until=lambda: fit_id in gossip.outcomes)
        self.run(2.0)
        outcome = gossip.outcomes.get(fit_id, Outcome(Result.FAILED, f"{via} heard no outcome"))
        if outcome.failed:
            raise outcome.error()
        return self.model(via)

    def hold(self, record: ModelRecord | None, via: str = DCC) -> None:
        """Hold this model in service. None releases the hold."""
        self._handle(via, events.Hold(record, OPERATOR))

    def model(self, name: str) -> Model:
        if not (record := self.machines[name].gossip.record):
            raise WindmeshError(f"{name} has no model")
        return record.model

    def status(self, name: str) -> MemberStatus:
        keeper = self.keepers.get(name)
        return status_of(self.machines[name]).with_troubles(keeper.troubles() if keeper else ())

    def files_of(self, farm: str) -> events.FilesRead:
        """What a farm finds when it reads its files."""
        series, runs = self.readings[farm], self.runs.get(farm)
        if not (single := np.isnan(series.power).any(axis=1)).any():
            return events.FilesRead(series, runs=runs)
        paired, unpaired = (
            Series(series.times[rows], series.power[rows], series.step_seconds)
            for rows in (~single, single)
        )
        return events.FilesRead(paired, unpaired=unpaired, runs=runs)

    # Rosters. This does for the keepers what `windmesh_node.mesh.rosters` does over gRPC.

    def publish(self, text: str, via: str) -> Roster:
        """Sign a roster and hand it to one member. A new farm gets a folder, but no start."""
        self.use_rosters()
        self.cluster = parse_cluster(text)
        roster = next_roster(self.authority, self.roster, self.now, text=text)
        for farm in self.cluster.farms:
            if farm not in self.files:
                self.files[farm] = self.cluster
                self.states[farm] = RosterState(roster).overruled_by(self.cluster)
            if farm not in self.stores:
                self.equip(farm)
        return self._hand_over(roster, via)

    def revoke(self, name: str, via: str) -> Roster:
        self.use_rosters()
        count = self.roster.revoked.get(name, 0) if self.roster else 0
        roster = next_roster(self.authority, self.roster, self.now, revoked={name: count + 1})
        return self._hand_over(roster, via)

    def renew(self, name: str) -> None:
        """Give a member a certificate that is not revoked."""
        self.generations[name] = self.roster.revoked.get(name, 0) if self.roster else 0
        if machine := self.machines.get(name):
            self._reconfigure(name, machine.context.cluster)

    def accept(self, name: str) -> None:
        """As its owner, accept the newest roster that a running member has."""
        if (keeper := self.keepers.get(name)) and keeper.state.newest:
            before = keeper.state
            keeper.accept(keeper.state.newest.digest)
            self._follow(keeper, before)

    def use_rosters(self) -> "Network":
        """From now on each member has its own file, and a keeper while it runs."""
        if not self.files:
            self.files = dict.fromkeys(self.cluster.members, self.cluster)
            self.states = dict.fromkeys(self.cluster.members, RosterState())
            for name in self.machines:
                self._keeper(name)
        return self

    def _keeper(self, name: str) -> RosterKeeper:
        if name not in self.keepers:
            state, pem = self.states[name], self.authority.certificate_pem
            cluster = (state.applied and state.applied.cluster) or self.files[name]
            save = partial(self.states.__setitem__, name)
            keeper = RosterKeeper(
                name, cluster, state, pem, save, partial(self._clock, name), name in self.manual
            )
            self.keepers[name] = keeper
            self.after(0, partial(self._keep_looking, keeper))
        return self.keepers[name]

    def _clock(self, name: str) -> float:
        return self.now + self.skew.get(name, 0.0)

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
            self._reconfigure(keeper.name, keeper.cluster)
        self._look(keeper)

    def _reconfigure(self, name: str, cluster: Cluster) -> None:
        for peer in self._others(name):
            self._disconnect(name, peer, 0.001)
            self._notice(name, peer, self._ends.get((name, peer)))
        self._handle(name, events.Reconfigure(cluster))
        self._last_read.pop(name, None)
        self.notice(name)
        self._dial(name)

    def _can_call(self, one: str, other: str) -> bool:
        if frozenset((one, other)) in self._cut or not {one, other} <= self.keepers.keys():
            return False
        return all(
            self.generations.get(peer, 0) >= self.keepers[name].state.revoked.get(peer, 0)
            for name, peer in ((one, other), (other, one))
        )

    # Wires

    def _dial(self, name: str) -> None:
        for peer in self._others(name):
            self._connect(name, peer)

    def _others(self, name: str) -> Iterable[str]:
        return [other for other in self.files if other != name] or peers(self.cluster, name)

    def _may_link(self, one: str, other: str) -> bool:
        if one not in self.machines or other not in self.machines:
            return False
        if not self.files:
            return True
        ours, theirs = (self.machines[name].context.cluster for name in (one, other))
        is_agreed = ours.fingerprint == theirs.fingerprint and other in peers(ours, one)
        return is_agreed and self._can_call(one, other)

    def _read_files(self, farm: str) -> None:
        if farm in self.machines:
            self._last_read[farm] = self.readings.get(farm), self.runs.get(farm)
            self._handle(farm, self.files_of(farm))
