"""Compares this machine's clock with its peers'. It needs no certificate."""

import asyncio
from collections.abc import Sequence

from windmesh.cluster.clocks import SET_THE_CLOCK, TOLERANCE_SECONDS, describe_lead, own_lead
from windmesh.cluster.fleet import Cluster
from windmesh_cli.doctor.findings import Finding, Level
from windmesh_proto.remote_clock import clock_lead


async def compare_clocks(cluster: Cluster, names: Sequence[str]) -> list[Finding]:
    asking = (clock_lead(cluster.addresses[name], cluster.failure_seconds) for name in names)
    answers = zip(names, await asyncio.gather(*asking), strict=True)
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
