"""The drill's eyes inside the cluster's network, where a host such as Docker Desktop has no route.

It runs in a container with the operator's volume. It reads one JSON request a line, and answers
with JSON lines. It stops when its input closes, so it can't outlive the drill.
"""

import asyncio
import json
import os
import sys
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import COORDINATOR
from windmesh.cluster.member import Member, load_member
from windmesh.estimation.problem import FitSettings
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import FitRequest
from windmesh.status.member import FitStatus
from windmesh_cli.compose.first_fit import SETTLE_SECONDS, settle
from windmesh_cli.compose.volumes import service_of
from windmesh_proto.client import Client
from windmesh_proto.routes import NotFoundError, UnreachableError

POLL_SECONDS = 0.05
_FIT_SECONDS = 600.0


class Observer:
    """Each public coroutine answers one request. Members go by the names of their services."""

    def __init__(self, operator: Member) -> None:
        self._operator = operator
        self._cluster = cluster = operator.cluster
        self._client = Client(operator)
        self._members = {service_of(cluster, name): name for name in cluster.members}

    async def farms(self) -> list[str]:
        """The most central first, which is the order in which they become a fit's root."""
        return [service_of(self._cluster, farm) for farm in self._cluster.topology.by_centrality]

    async def settle(self, moved: bool = False) -> None:
        if moved:  # links that members had at their old addresses look alive for this long
            await asyncio.sleep(self._cluster.failure_seconds + 1)
        if lack := await settle(self._operator):
            raise WindmeshError(lack)

    async def models(self, services: list[str]) -> list[str]:
        names = [self._members[service] for service in services if service != COORDINATOR]
        return list(map(Model.to_json, await asyncio.gather(*map(self._model_at, names))))

    async def fit(self, start: int | None, end: int | None, pace: float, farms: list[str]) -> str:
        """Reports each iteration that one of `farms` sees, then answers with the model."""
        witnesses = [self._members[farm] for farm in farms]
        settings = FitSettings(components=self._cluster.components)
        request = FitRequest(start=start, end=end, settings=settings, pace_seconds=pace)
        ours: set[str] = set()

        def note(running: FitStatus, queued: bool) -> None:
            if not queued:
                ours.add(running.id)

        watching = asyncio.create_task(self._watch(witnesses, ours))
        try:
            async with asyncio.timeout(_FIT_SECONDS):
                try:
                    return Model.to_json(await self._client.fit(request, note))
                except WindmeshError:
                    if not ours:
                        raise
                    # After a power cut the members may need longer than a client's patience.
                    return Model.to_json(await self._result(witnesses[0], *ours))
        except TimeoutError:
            raise WindmeshError(f"the fit did not end within {_FIT_SECONDS:g} s") from None
        finally:
            watching.cancel()

    async def _model_at(self, node: str) -> Model:
        """On a busy host, a node that is up may be too slow for one call."""
        deadline = time.monotonic() + SETTLE_SECONDS
        while time.monotonic() < deadline:
            with suppress(UnreachableError):
                return await self._client.model(node)
            await asyncio.sleep(POLL_SECONDS)
        return await self._client.model(node)

    async def _result(self, witness: str, fit_id: str) -> Model:
        """The witness may hear of the fit's end before any node that has its model answers."""
        while True:
            if (fit := await self._fit_at(witness)) and fit.outcome:
                if fit.id == fit_id and fit.outcome.failed:
                    raise WindmeshError(f"the fit failed: {fit.outcome.message}")
                with suppress(NotFoundError, UnreachableError):
                    return await self._client.model(None, fit_id)
                if fit.id != fit_id:
                    raise WindmeshError(f"{fit.requested_by} started another fit in its place")
            await asyncio.sleep(POLL_SECONDS)

    async def _fit_at(self, witness: str) -> FitStatus | None:
        try:
            return (await self._client.status(witness)).fit
        except WindmeshError:
            return None

    async def _watch(self, witnesses: list[str], ours: set[str]) -> None:
        """A farm that comes back during a fit has no part in it, so we move on to one that has."""
        last = 0
        for witness in cycle(witnesses):
            while (fit := await self._fit_at(witness)) and fit.id in ours and fit.stage == "em":
                if fit.iteration not in (0, last):
                    last = fit.iteration
                    _say(iteration=last)
                await asyncio.sleep(POLL_SECONDS)
            await asyncio.sleep(POLL_SECONDS)


def _say(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


async def _serve(observer: Observer) -> None:
    async def answer(ask: str, **arguments: Any) -> None:
        try:
            _say(answer=await getattr(observer, ask)(**arguments))
        except WindmeshError as error:
            _say(error=str(error))
        except Exception as error:  # the drill is waiting for a line, whatever went wrong
            _say(error=f"{error!r}. If the image is of another version, build it again.")

    async with asyncio.TaskGroup() as tasks:
        while line := await asyncio.to_thread(sys.stdin.readline):
            tasks.create_task(answer(**json.loads(line)))
        os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(Observer(load_member(Path(sys.argv[1])))))
