"""How a roster spreads, and when a member puts it in force.

Members with different cluster files have no link, so rosters don't travel on links. Two members
swap news in one call, and each keeps the higher roster and the union of its acceptances. When
`cluster` or the revocations change, the host closes its links and tells the state machine.

A roster that weakens some farms' privacy comes into force nowhere until all of those have accepted
it. If the rest went ahead, they would sum under settings that such a farm had never agreed to. One
that takes a farm out, or rates it lower, waits for that farm or else for all that stay.
"""

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from windmesh.base.errors import StoreError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.consent import lowerings, unagreed_lowerings, weakenings
from windmesh.cluster.fleet import Cluster, peers
from windmesh.cluster.roster import Roster, SignedRoster
from windmesh.cluster.roster_file import RosterState

# After a failed call, and with a peer that has no link: another roster may be the reason.
RETRY_SECONDS = 5.0
REFRESH_SECONDS = 300.0  # with the others, in case they have news and can't dial us

_log = logging.getLogger("windmesh.protocol")


@dataclass(frozen=True)
class RosterNews:
    """The sender's highest serial, who accepts that roster, and the roster unless it is known.

    digest: of that roster. A restored authority may sign two with one serial.
    """

    serial: int = 0
    accepted: tuple[str, ...] = ()
    roster: SignedRoster | None = None
    digest: str = ""


class RosterKeeper:
    """One member's rosters: it swaps them with peers, and decides when one comes into force.

    cluster: the one in force.
    save: makes a state durable, or raises StoreError.
    clock: the time of day, since the date on a roster is only what its signer says.
    manual: the owner accepts every change by hand, not only those that weaken its privacy.
    """

    def __init__(
        self,
        name: str,
        cluster: Cluster,
        state: RosterState,
        authority_pem: bytes,
        save: Callable[[RosterState], None],
        clock: Callable[[], float],
        manual: bool = False,
    ) -> None:
        self.name = name
        self.cluster = cluster
        self.state = state
        self._authority_pem = authority_pem
        self._save = save
        self._clock = clock
        self._manual = manual
        self._unsaved = ""
        self._known: dict[str, RosterNews] = {}
        self._called_at: dict[str, float] = {}
        self._advance(state)

    @property
    def serial(self) -> int:
        """That of the highest roster seen, or 0."""
        return self.state.newest.serial if self.state.newest else 0

    @property
    def _digest(self) -> str:
        return self.state.newest.digest if self.state.newest else ""

    def calls(self, now: float, links: Collection[str]) -> list[tuple[str, RosterNews]]:
        """Whom to call now, and with what. Each answer goes to `hear`."""
        if self._unsaved:
            self._store()
        due = []
        for peer in peers(self.cluster, self.name):
            pause = REFRESH_SECONDS if peer in links and self._is_told(peer) else RETRY_SECONDS
            if now >= self._called_at.get(peer, -math.inf) + pause:
                self._called_at[peer] = now
                due.append((peer, self.news_for(peer)))
        return due

    def news_for(self, peer: str) -> RosterNews:
        newest, known = self.state.newest, self._known.get(peer, RosterNews())
        is_other = known.serial == self.serial and known.digest not in ("", self._digest)
        roster = newest.signed if newest and (known.serial < newest.serial or is_other) else None
        return RosterNews(self.serial, tuple(sorted(self.state.accepted)), roster, self._digest)

    def hear(self, peer: str, news: RosterNews) -> None:
        """Take a peer's news. An older roster is ignored.

        Raises InputError for a roster that our authority did not sign.
        """
        state = self.state
        if news.roster:
            roster = Roster.verified(news.roster, self._authority_pem)
            if not state.newest or roster.rank > state.newest.rank:
                self._note(f"took roster {roster.serial} from {peer}")
                state = replace(state, newest=roster, accepted=self._carried_over(roster))
        self._known[peer] = replace(news, roster=None)
        if (newest := state.newest) and newest.cluster and news.digest == newest.digest:
            # Nobody else speaks for our owner.
            others = set(news.accepted).intersection(self._members(newest.cluster)) - {self.name}
            state = replace(state, accepted=state.accepted | others)
        self._advance(state)

    def accept(self, digest: str) -> None:
        """The owner accepts the roster with this digest. It counts only if that is the newest."""
        if self.state.newest and self.state.newest.digest == digest:
            self._advance(replace(self.state, accepted=self.state.accepted | {self.name}))

    def awaited(self) -> list[str]:
        """Whose acceptance the newest roster needs before it comes into force here."""
        return self._awaited(self.state)

    def troubles(self) -> list[Trouble]:
        found = [Trouble(Code.STORE.value, self._unsaved)] if self._unsaved else []
        if not (roster := self.state.pending):
            return found
        if not roster.cluster:
            found.append(Trouble.of(Code.UNREADABLE_ROSTER, serial=roster.serial))
        elif self.name in self.awaited():
            found.append(Trouble.of(Code.NEEDS_ACCEPTANCE, serial=roster.serial))
        elif not roster.cluster.role_of(self.name):
            found.append(Trouble.of(Code.NOT_LISTED, serial=roster.serial))
        return found

    def _is_told(self, peer: str) -> bool:
        """Whether the peer is known to have our newest roster and all its acceptances."""
        if not (known := self._known.get(peer)):
            return False
        is_same = known.serial == self.serial and known.digest in ("", self._digest)
        return is_same and self.state.accepted - {peer} <= set(known.accepted)

    def _carried_over(self, roster: Roster) -> frozenset[str]:
        """Who accepted our newest roster accepts a later one that asks no more of them.

        So a farm that is down holds up nobody with what it has already agreed to.
        """
        old, new = self.state.newest and self.state.newest.cluster, roster.cluster
        if not old or not new:
            return frozenset()
        asked = old.farms if lowerings(old, new, self._date(roster)) else weakenings(old, new)
        returning = set(new.farms).difference(old.farms)  # these had accepted only to leave
        kept = self.state.accepted.intersection(self._members(new)).difference(asked, returning)
        return kept - {self.name} if self._manual and new != old else kept

    def _date(self, roster: Roster) -> float:
        return min(roster.issued_at, self._clock())

    def _members(self, new: Cluster) -> set[str]:
        """Those of either file, since a farm that leaves still has a say."""
        return {*new.members, *self.cluster.members}

    def _concerned(self, state: RosterState, roster: Roster, new: Cluster) -> set[str]:
        """The farms whose own owners must accept, or be outvoted."""
        now = self._date(roster)
        # A farm whose service has ended may have been switched off for good.
        serving = {s.name for s in new.sites if s.end is None or s.end > now}
        weakened = serving.intersection(weakenings(self.cluster, new))
        return weakened.union(unagreed_lowerings(self.cluster, new, now, state.accepted))

    def _needs_owner(self, state: RosterState, roster: Roster, new: Cluster) -> bool:
        if self._manual:
            return new != self.cluster
        # While a lowered farm has not accepted, the acceptance of one that stays is a vote.
        has_vote = unagreed_lowerings(self.cluster, new, self._date(roster), state.accepted)
        is_weakened = self.name in weakenings(self.cluster, new)
        return is_weakened or bool(has_vote and self.name in self.cluster.farms)

    def _awaited(self, state: RosterState) -> list[str]:
        if not (roster := state.pending) or not (new := roster.cluster):
            return []
        needed = self._concerned(state, roster, new)
        if new.role_of(self.name) and (self._manual or self.name in weakenings(self.cluster, new)):
            needed.add(self.name)
        return sorted(needed - state.accepted)

    def _advance(self, state: RosterState) -> None:
        """Take this state, accept what needs no owner, and apply a roster that waits for nobody."""
        if (roster := state.newest) and (new := roster.cluster) and new.role_of(self.name):
            if self.name not in state.accepted and not self._needs_owner(state, roster, new):
                state = replace(state, accepted=state.accepted | {self.name})
            if state.pending and not self._awaited(state):
                state = state.applying(roster)
                self.cluster = new
                self._note(f"roster {roster.serial} is in force")
        if state != self.state:
            self.state = state
            self._called_at = {p: at for p, at in self._called_at.items() if self._is_told(p)}
            self._store()

    def _store(self) -> None:
        """A full disk must not keep a revocation from holding, so we carry on from memory."""
        try:
            self._save(self.state)
        except StoreError as error:
            self._unsaved = str(error)
        else:
            self._unsaved = ""

    def _note(self, text: str) -> None:
        _log.info(text, extra={"member": self.name, "fit_id": ""})
