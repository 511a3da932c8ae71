"""Adds the outlook's warnings to a member's status, and notes how long each trouble has lasted."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from windmesh.base.errors import WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.status.alarms import Onsets
from windmesh.status.member import MemberStatus
from windmesh.status.outlook import outlook_warnings
from windmesh_node.outlook.outlooks import NoOutlookYetError, Outlooks
from windmesh_node.runner import now
from windmesh_proto.routes import NotFoundError

LOOK_SECONDS = 2.0
# An outlook takes tens of milliseconds, and its warnings depend on the clock as well as the totals.
RENEW_SECONDS = 60.0


class TroubleWatch:
    """Judges a node's outlook every few seconds, so that a status needs no computing.

    status: gives the member's status, which passes through `describe`.
    """

    def __init__(self, outlooks: Outlooks, status: Callable[[], MemberStatus]) -> None:
        self._outlooks, self._status = outlooks, status
        self._onsets = Onsets()
        self._warnings: tuple[Trouble, ...] = ()
        self._judged: object = None
        self._verdict: tuple[Trouble, ...] = ()

    def describe(self, status: MemberStatus) -> MemberStatus:
        status = replace(status, warnings=self._warnings)
        return self._onsets.mark(self._outlooks.member.cluster, status, now())

    async def run(self) -> None:
        while True:
            try:
                self._warnings = await self._judge_outlook()
            except NoOutlookYetError:
                self._warnings = (Trouble.of(Code.NO_OUTLOOK, awaited=self._outlooks.awaited()),)
            except NotFoundError:  # the cluster has none, or this is the coordinator
                self._warnings = ()
            except WindmeshError as error:  # whoever asks for the outlook gets this too
                self._warnings = (Trouble(Code.NO_OUTLOOK.value, str(error)),)
            self._status()  # so that `describe` sees troubles come and go, though nobody asks
            await asyncio.sleep(LOOK_SECONDS)

    async def _judge_outlook(self) -> tuple[Trouble, ...]:
        outlooks = self._outlooks
        (model, totals), scores, latest = outlooks.basis(), outlooks.track_record, outlooks.latest
        reach, moment = outlooks.member.cluster.outlook_seconds or 0, outlooks.clock()
        state = model, totals, scores, latest, reach, moment // RENEW_SECONDS
        if state != self._judged:
            arguments = model, totals, scores, reach, moment, latest
            self._verdict = await asyncio.to_thread(outlook_warnings, *arguments)
            self._judged = state
        return *self._verdict, *await asyncio.to_thread(outlooks.troubles)
