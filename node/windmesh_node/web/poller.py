"""The cluster's status as one node sees it, gathered only while somebody asks."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Cluster
from windmesh.status.member import MemberStatus
from windmesh.status.overview import with_hearsay
from windmesh.status.view import Status

ROUND_SECONDS = 2.0
CALLS_PER_SECOND = 20  # each is a TLS handshake, so a large cluster is asked less often
WAIT_SECONDS = 1.0  # for a round's answers; a frozen member takes several times as long to fail


class StatusPoller:
    """Asks all members for their status, in rounds that every viewer shares.

    Each member is asked apart, so a slow one delays no other.
    """

    def __init__(
        self,
        cluster: Cluster,
        own: Callable[[], MemberStatus],
        ask: Callable[[str], Awaitable[MemberStatus]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._own = own
        self._ask = ask
        self._clock = clock
        self._name = own().name
        self.follow(cluster)
        self._round_at = -math.inf
        self._answers: dict[str, MemberStatus | str] = {}
        self._asking: dict[str, asyncio.Task[None]] = {}
        self._awaited: list[asyncio.Task[None]] = []

    def follow(self, cluster: Cluster) -> None:
        """Ask this cluster's members from the next round on."""
        self._cluster = cluster
        self._others = [name for name in cluster.members if name != self._name]
        self._interval = max(ROUND_SECONDS, len(self._others) / CALLS_PER_SECOND)

    async def view(self) -> Status:
        if self._clock() >= self._round_at + self._interval:
            self._start_round()
        if self._awaited:
            left = self._round_at + WAIT_SECONDS - self._clock()
            await asyncio.wait(self._awaited, timeout=max(left, 0))
        # Ours is read last and listed first: it is live, and wins a tie about the fit's progress.
        answers: dict[str, MemberStatus | str] = {self._name: self._own()}
        for name in self._others:
            answers[name] = self._answers.get(name, f"{name} has not answered yet")
        view = with_hearsay(self._cluster, answers)
        view["served_by"] = self._name
        return view

    async def close(self) -> None:
        for task in self._asking.values():
            task.cancel()
        await asyncio.gather(*self._asking.values(), return_exceptions=True)

    def _start_round(self) -> None:
        if self._clock() > self._round_at + self._interval + self._cluster.failure_seconds:
            self._answers.clear()  # nobody was watching, and anything may have happened since
        self._round_at, self._awaited = self._clock(), []
        for name in self._others:
            if name not in self._asking:
                self._asking[name] = asyncio.create_task(self._learn(name))
                if not isinstance(self._answers.get(name), str):
                    self._awaited.append(self._asking[name])

    async def _learn(self, name: str) -> None:
        try:
            self._answers[name] = await self._ask(name)
        except WindmeshError as error:
            self._answers[name] = str(error)
        finally:
            del self._asking[name]
