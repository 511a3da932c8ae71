"""Adds the outlook's warnings to a member's status, and notes how long each trouble has lasted."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from windmesh.base.errors import WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.member import Member
from windmesh.status.alarms import Onsets
from windmesh.status.member import MemberStatus
from windmesh.status.outlook import outlook_warnings
from windmesh_node.control import Control
from windmesh_node.outlooks import NoOutlookYetError
from windmesh_node.runner import now
from windmesh_proto.client import NotFoundError

LOOK_SECONDS = 2.0
# An outlook takes tens of milliseconds, and its warnings depend on the clock as well as the totals.
RENEW_SECONDS = 60.0


class TroubleWatch:
    """`member` and `control` give them as they are now. `clock` is the members' shared one."""

    def __init__(
        self,
        member: Callable[[], Member],
        control: Callable[[], Control],
        clock: Callable[[], float],
    ) -> None:
        self._member, self._control, self._clock = member, control, clock
        self._onsets = Onsets()
        self._warnings: tuple[Trouble, ...] = ()
        self._judged: object = None
        self._verdict: tuple[Trouble, ...] = ()

    def describe(self, status: MemberStatus) -> MemberStatus:
        status = replace(status, warnings=self._warnings)
        return self._onsets.mark(self._member().cluster, status, now())

    async def run(self) -> None:
        while True:
            try:
                self._warnings = await self._judge_outlook()
            except NoOutlookYetError:
                self._warnings = (Trouble.of(Code.NO_OUTLOOK),)
            except NotFoundError:  # the cluster has none, or this is the coordinator
                self._warnings = ()
            except WindmeshError as error:  # whoever asks for the outlook gets this too
                self._warnings = (Trouble(Code.NO_OUTLOOK.value, str(error)),)
            self._control().status()  # which passes through `describe`
            await asyncio.sleep(LOOK_SECONDS)

    async def _judge_outlook(self) -> tuple[Trouble, ...]:
        outlooks, reach = self._control().outlooks, self._member().cluster.outlook_seconds or 0
        (model, totals), scores, moment = outlooks.basis(), outlooks.track_record, self._clock()
        if (state := (model, totals, scores, reach, moment // RENEW_SECONDS)) != self._judged:
            arguments = model, totals, scores, reach, moment
            self._verdict = await asyncio.to_thread(outlook_warnings, *arguments)
            self._judged = state
        return *self._verdict, *await asyncio.to_thread(outlooks.troubles)
