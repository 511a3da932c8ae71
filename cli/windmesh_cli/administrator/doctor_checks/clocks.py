"""Compares this machine's clock with its peers'. Only a farm with no inbound port needs our key."""

import asyncio
from collections.abc import Sequence

from windmesh.base.troubles import SET_THE_CLOCK
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead, own_lead
from windmesh.cluster.member import MemberSettings
from windmesh_cli.administrator.doctor_checks.findings import Finding, Level
from windmesh_proto.channels import proxy_to
from windmesh_proto.client import Client
from windmesh_proto.remote_clock import clock_lead


async def compare_clocks(
    member: MemberSettings, names: Sequence[str], client: Client | None = None
) -> list[Finding]:
    cluster = member.cluster

    async def lead_of(name: str) -> float | None:
        if name in cluster.outbound_only:
            return await client.clock_lead(name) if client else None
        return await clock_lead(
            cluster.addresses[name], cluster.failure_seconds, proxy_to(member, name)
        )

    answers = zip(names, await asyncio.gather(*map(lead_of, names)), strict=True)
    leads = {name: lead for name, lead in answers if lead is not None}
    if not leads:
        return [Finding(Level.SKIPPED, "clock", "no peer told its time")]
    if ours := own_lead(list(leads.values())):
        text = f"this machine's is {describe_lead(ours)} its peers'"
        return [Finding(Level.PROBLEM, "clock", text, SET_THE_CLOCK)]
    fix = "Have the clock that is wrong set, with time sync on. Nothing needs a restart."
    wrong = [
        Finding(
            Level.PROBLEM, "clock", f"that of {name} is {describe_lead(lead)} this machine's", fix
        )
        for name, lead in leads.items()
        if abs(lead) > TOLERANCE_SECONDS
    ]
    text = f"within {TOLERANCE_SECONDS / 60:g} minutes of each peer that answered"
    return wrong or [Finding(Level.OK, "clock", text)]
