"""A member's gRPC server: its links, the Control service, and standard health and reflection."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from windmesh.base.errors import InputError
from windmesh.cluster.member import MEMBER_FILE, Member
from windmesh.protocol.ports import Store
from windmesh_node.control import Control
from windmesh_node.links import Links
from windmesh_node.runner import Runner
from windmesh_proto.calls import CONTROL, MESH
from windmesh_proto.channels import server_credentials, server_options

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Server:
    """The parts of a member that is serving."""

    member: Member
    runner: Runner
    links: Links
    control: Control


@asynccontextmanager
async def serving(member: Member, runner: Runner, store: Store | None) -> AsyncIterator[Server]:
    links = Links(member, runner)
    control = Control(member, runner, links.traffic, store)
    server = grpc.aio.server(options=server_options(member))
    server.add_generic_rpc_handlers([links.handler(), control.handler()])
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    for service in (CONTROL, MESH):
        await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
    services = [CONTROL, MESH, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(services, server)
    try:
        server.add_secure_port(member.listen, server_credentials(member.identity))
    except RuntimeError:
        raise InputError(
            f"can't listen on {member.listen}: the port is in use, or the address is not this "
            f"machine's. Stop what uses it, or set `listen` in {member.folder / MEMBER_FILE}."
        ) from None

    await server.start()
    log.info(f"serving on {member.listen}")
    dialling = asyncio.create_task(links.dial())
    try:
        yield Server(member, runner, links, control)
    finally:
        runner.stop()
        dialling.cancel()
        await server.stop(None)
        await asyncio.wait([dialling])
        log.info("stopped")
