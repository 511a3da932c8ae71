"""How a farm that nobody can dial is asked for its status, model, outlook and roster.

It holds a stream open to each of its peers, whose switchboard sends questions down it. The streams
are apart from the links, so they outlast a roster and work while cluster files differ.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import grpc

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import Role, peers
from windmesh.cluster.identity import Peer
from windmesh.cluster.member import Member
from windmesh_node.mesh.access import AbortedError, PassedOn
from windmesh_node.mesh.stream import BROKEN
from windmesh_proto.calls import MESH, QUESTIONS, Answer, Question
from windmesh_proto.channels import reach
from windmesh_proto.codec import decode, encode

log = logging.getLogger(__name__)

REDIAL_SECONDS = 0.7


class _CallDetails(NamedTuple):
    """What gRPC gives a service to look up a method's handler, here for a passed-on question."""

    method: str
    invocation_metadata: tuple[()] = ()


class Standby:
    """`member` gives the member as it is now, and `services` are those of its own port."""

    def __init__(self, member: Callable[[], Member], services: grpc.GenericRpcHandler) -> None:
        self._member = member
        self._services: Any = services
        self._changed = asyncio.Event()

    def member_changed(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        """Follow the member's peers and certificate, for ever."""
        lines: dict[tuple[str, object], asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                wanted = self._wanted()
                for line in lines.keys() - wanted:
                    lines.pop(line).cancel()
                for line in wanted - lines.keys():
                    lines[line] = group.create_task(self._keep_dialling(line[0]))
                await self._changed.wait()
                self._changed.clear()

    def _wanted(self) -> set[tuple[str, object]]:
        """Each peer, with what a stream to it was opened under and must not outlast."""
        member = self._member()
        cluster, identity = member.cluster, member.identity
        if member.name not in cluster.outbound_only:
            return set()
        return {
            (peer, (cluster.addresses[peer], identity.server_name(peer), identity.certificate))
            for peer in peers(cluster, member.name)
        }

    async def _keep_dialling(self, peer: str) -> None:
        while True:
            member = self._member()
            if peer in member.cluster.addresses and (role := member.cluster.role_of(peer)):
                try:
                    async with await reach(member, peer) as channel:
                        await self._listen(channel, peer, role)
                except (*BROKEN, WindmeshError):
                    pass
                except asyncio.CancelledError:
                    # gRPC also raises this from a stream that it has cancelled itself.
                    if (task := asyncio.current_task()) and task.cancelling():
                        raise
            await asyncio.sleep(REDIAL_SECONDS)

    async def _listen(self, channel: grpc.aio.Channel, name: str, role: Role) -> None:
        method: Any = channel.stream_stream(f"/{MESH}/Standby")
        stream, writing = method(), asyncio.Lock()
        answering: set[asyncio.Task[None]] = set()

        async def answer(question: Question) -> None:
            data = encode(await self._answer(question, Peer(name, role)))
            with suppress(*BROKEN):
                async with writing:
                    await stream.write(data)

        try:
            while isinstance(data := await stream.read(), bytes):
                # Each in a task of its own, so that a long outlook holds up no status.
                task = asyncio.create_task(answer(decode(Question, data)))
                answering.add(task)
                task.add_done_callback(answering.discard)
        finally:
            for task in answering:
                task.cancel()

    async def _answer(self, question: Question, peer: Peer) -> Answer:
        reply, code, details = b"", grpc.StatusCode.OK, ""
        try:
            if question.method not in QUESTIONS:
                why = f"{question.method} can't be asked through another member"
                raise AbortedError(grpc.StatusCode.PERMISSION_DENIED, why)
            handler = self._services.service(_CallDetails(question.method))
            reply = await handler.unary_unary(question.request, PassedOn(peer))
        except AbortedError as error:
            code, details = error.args
        except Exception:
            log.exception(f"could not answer {question.method} after an internal error")
            code, details = grpc.StatusCode.INTERNAL, "it had an internal error: see its log"
        return Answer(question.number, reply, code.value[0], details, time.time())
