"""A member's gRPC port: its own services, and standard health and reflection."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from windmesh.base.errors import InputError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.member import LISTENING_FILE, Member
from windmesh.cluster.roster_file import write_json
from windmesh.settings.member import MEMBER_FILE
from windmesh_node.runner import now
from windmesh_proto.calls import CONTROL, MESH, ROSTERS
from windmesh_proto.channels import server_credentials, server_options

log = logging.getLogger(__name__)

GRACE_SECONDS = 0.2  # for the answer to the call that brought a roster
RETRY_SECONDS = 10.0
_SERVICES = (CONTROL, MESH, ROSTERS)


class Port(grpc.GenericRpcHandler):
    """It stays open through most rosters. `handlers` gives those that answer now."""

    def __init__(self, handlers: Callable[[], Sequence[grpc.GenericRpcHandler]]) -> None:
        self.trouble: Trouble | None = None
        self._handlers = handlers
        self._server: grpc.aio.Server | None = None
        self._member: Member | None = None
        self._retry_at = 0.0

    def service(
        self, handler_call_details: grpc.HandlerCallDetails
    ) -> "grpc.RpcMethodHandler[Any, Any] | None":
        found = (handler.service(handler_call_details) for handler in self._handlers())
        return next(filter(None, found), None)

    async def open(self, member: Member) -> None:
        server = grpc.aio.server(options=server_options(member))
        server.add_generic_rpc_handlers([self])
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        for service in _SERVICES:
            await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
        reflection.enable_server_reflection(
            [*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
        try:
            server.add_secure_port(member.listen, server_credentials(member.identity))
        except RuntimeError:
            raise InputError(str(_taken(member))) from None
        self._server, self._member = server, member
        await server.start()
        _note_address(member)
        log.info(f"serving on {member.listen}")

    async def follow(self, member: Member) -> None:
        """Open it anew if that is needed. If a new address fails, it stays at the old one."""
        before = self._member
        if self._server and before and _fixed(member) == _fixed(before):
            self.trouble, self._retry_at = None, 0.0
        elif now() >= self._retry_at:
            await self.close(GRACE_SECONDS)
            try:
                await self.open(member)
                self.trouble = None
            except InputError as error:
                log.error(error)
                self.trouble, self._retry_at = _taken(member), now() + RETRY_SECONDS
                with suppress(InputError):
                    await self.open(before or member)

    async def close(self, grace: float | None = None) -> None:
        if self._server:
            await self._server.stop(grace)
            self._server = None


def _note_address(member: Member) -> None:
    """For `windmesh_cli.health`, which runs too often to read the settings and the rosters."""
    with suppress(OSError):  # a full disk must not close the port
        write_json(member.state_folder / LISTENING_FILE, {"version": 1, "address": member.listen})


def _taken(member: Member) -> Trouble:
    return Trouble.of(Code.PORT, address=member.listen, file=member.folder / MEMBER_FILE)


def _fixed(member: Member) -> object:
    """What a gRPC server can't change once it has started."""
    return member.listen, member.identity.certificate, server_options(member)
