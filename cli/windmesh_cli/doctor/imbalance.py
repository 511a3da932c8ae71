"""Checks the file of past imbalance that a member's [system] table names."""

from collections.abc import Iterator

from windmesh.base.errors import InputError
from windmesh.cluster.member import MEMBER_FILE, MemberSettings
from windmesh_cli.doctor.findings import Finding, Level, explained

SUBJECT = "imbalance"


def examine(member: MemberSettings) -> Iterator[Finding]:
    if not (member.system and member.system.imbalance):
        return
    try:
        rest, warnings = member.system.read(member.cluster.step_seconds)
    except InputError as error:
        yield explained(SUBJECT, error, f"Mend the file, or correct [system] in {MEMBER_FILE}.")
        return
    yield Finding(Level.OK, SUBJECT, f"{rest.past.periods if rest.past else 0:,} past periods")
    for warning in warnings:
        yield explained(SUBJECT, warning, "Check the file.", Level.WARNING)
