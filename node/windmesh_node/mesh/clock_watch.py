"""Tells when this host's clock is wrong, by those of a few other members."""

import asyncio
import logging
import time
from collections.abc import Callable

from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead, own_lead
from windmesh.cluster.fleet import peers
from windmesh.cluster.member import Member
from windmesh.data.series import iso_time
from windmesh_node.runner import clock_offset, now
from windmesh_proto.channels import proxy_to
from windmesh_proto.remote_clock import clock_lead

log = logging.getLogger(__name__)

WITNESSES = 4
LOOK_SECONDS = 1.0  # at our own clock, for a step
DOUBT_SECONDS, CALM_SECONDS = 10.0, 600.0  # between comparisons


class ClockWatch:
    """`member` gives the member as it is now. `trouble` is for its status."""

    def __init__(self, member: Callable[[], Member]) -> None:
        self.trouble: Trouble | None = None
        self._member = member

    async def run(self) -> None:
        while True:
            offset, lead = clock_offset(), await self._lead()
            self._say(self._describe(lead))
            due = now() + (DOUBT_SECONDS if lead is None or self.trouble else CALM_SECONDS)
            while now() < due and abs(clock_offset() - offset) < TOLERANCE_SECONDS / 10:
                await asyncio.sleep(LOOK_SECONDS)

    async def _lead(self) -> float | None:
        member = self._member()
        cluster = member.cluster
        linked = peers(cluster, member.name) if member.name in cluster.members else ()
        unasked = {member.name, *cluster.outbound_only}
        others = [n for n in dict.fromkeys((*linked, *cluster.members)) if n not in unasked]

        async def lead_of(name: str) -> float | None:
            proxy = proxy_to(member, name)
            return await clock_lead(cluster.addresses[name], cluster.failure_seconds, proxy)

        leads: list[float] = []
        # The next few are asked only if too many of the first are down.
        for start in range(0, min(len(others), 3 * WITNESSES), WITNESSES):
            answers = await asyncio.gather(*map(lead_of, others[start : start + WITNESSES]))
            leads += [lead for lead in answers if lead is not None]
            if len(leads) > WITNESSES / 2:
                break
        return own_lead(leads)

    def _describe(self, lead: float | None) -> Trouble | None:
        if lead:
            return Trouble.of(Code.CLOCK, lead=describe_lead(lead))
        if (clock := time.time()) < (valid_from := self._member().identity.valid_from):
            return Trouble.of(Code.NOT_YET_VALID, clock=iso_time(clock), start=iso_time(valid_from))
        return None

    def _say(self, trouble: Trouble | None) -> None:
        if trouble and not (self.trouble and self.trouble.code == trouble.code):
            log.error(trouble)
        elif self.trouble and not trouble:
            log.info("its clock is right again")
        self.trouble = trouble
