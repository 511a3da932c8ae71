"""A farm or the DCC, put together from its folder."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from random import Random

from windmesh.base.errors import InputError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import Member
from windmesh.privacy.contribution import FarmPrivacy
from windmesh.privacy.offer import Permissions
from windmesh.protocol.node import NodeMachine
from windmesh_node.files import FarmFiles
from windmesh_node.runner import Runner, now
from windmesh_node.server import Server, serving
from windmesh_node.store.state import open_state


@asynccontextmanager
async def running_node(member: Member) -> AsyncIterator[Server]:
    if member.role not in (Role.FARM, Role.DCC):
        raise InputError(
            f"{member.folder} is the {member.role}'s folder. `windmesh node` runs a farm or the "
            "DCC, and `windmesh coordinator` the coordinator."
        )
    is_farm = member.role is Role.FARM
    with open_state(member.state_folder, is_farm, member.cluster) as (store, record):
        files = FarmFiles(member, record) if is_farm else None
        # A farm with a model is of use without its files: it serves, relays and shares the work.
        if files and not store.load_models() and (problem := (await files.read()).problem):
            raise InputError(f"{member.name}: {problem}")

        allowed = Permissions(
            member.allow_paper, member.allow_dominant, member.automatic_corrections
        )
        privacy = FarmPrivacy(record, member.identity, allowed) if is_farm else None
        machine = NodeMachine(member.name, member.cluster, store, privacy, now(), Random())
        files_of = partial(FarmFiles, record=record) if is_farm else None
        async with serving(member, Runner(machine, files), files_of) as server:
            yield server
