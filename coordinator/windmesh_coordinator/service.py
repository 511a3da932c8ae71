"""The coordinator, put together from its folder. It stores only the roster."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from random import Random

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import Member
from windmesh.protocol.coordinator import CoordinatorMachine
from windmesh_node.runner import Runner, now
from windmesh_node.server import Server, serving


@asynccontextmanager
async def running_coordinator(member: Member) -> AsyncIterator[Server]:
    if member.role is not Role.COORDINATOR:
        raise InputError(
            f"{member.folder} is the folder of {member.name}, not of the coordinator. "
            "`windmesh node` runs a farm or the DCC."
        )
    machine = CoordinatorMachine(member.cluster, now(), Random())
    async with serving(member, Runner(machine)) as server:
        yield server
