"""Puts questions to the farms that can't be dialled, down the streams that they hold open to us."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count

import grpc

from windmesh.base.errors import PeerError
from windmesh.cluster.fleet import Role
from windmesh.cluster.identity import Identity, expiry_of, expiry_warning
from windmesh.cluster.member import Member
from windmesh_node.mesh.access import Rpc, caller, certificate_of, certified, expiry
from windmesh_node.mesh.stream import BROKEN
from windmesh_proto.calls import EXCHANGE, MESH, NOT_DIALLED_IN, Answer, Question
from windmesh_proto.codec import decode, encode


class _FarmStream:
    """One farm's stream. Only the task that serves it writes, so no caller can break it off."""

    def __init__(self, rpc: Rpc) -> None:
        self.certificate = certificate_of(rpc)
        self.expires_at = expiry_of(self.certificate)
        self.is_open = True
        self._rpc = rpc
        self._numbers = count(1)
        self._questions: asyncio.Queue[Question | None] = asyncio.Queue()
        self._waiting: dict[int, asyncio.Future[bytes | None]] = {}

    async def serve(self, own_expiry: float) -> None:
        """Until the stream breaks, or the first of its two certificates expires."""
        tasks = [
            asyncio.create_task(self._read()),
            asyncio.create_task(expiry(min(own_expiry, self.expires_at))),
        ]
        for task in tasks:
            task.add_done_callback(lambda _: self.close())
        try:
            with suppress(*BROKEN):
                while question := await self._questions.get():
                    if question.number in self._waiting:
                        await self._rpc.write(encode(question))
        finally:
            for task in tasks:
                task.cancel()
            self.close()

    async def ask(self, question: Question) -> bytes | None:
        """The serialised Answer, or None if the stream ends first."""
        if not self.is_open:
            return None
        number = next(self._numbers)
        answer: asyncio.Future[bytes | None] = asyncio.Future()
        self._waiting[number] = answer
        self._questions.put_nowait(replace(question, number=number))
        try:
            return await answer
        finally:
            del self._waiting[number]

    def close(self) -> None:
        self.is_open = False
        self._questions.put_nowait(None)
        for number in self._waiting:
            self._settle(number, None)

    async def _read(self) -> None:
        with suppress(*BROKEN, PeerError):
            while isinstance(data := await self._rpc.read(), bytes):
                self._settle(decode(Answer, data).number, data)

    def _settle(self, number: int, data: bytes | None) -> None:
        if (answer := self._waiting.get(number)) and not answer.done():
            answer.set_result(data)


class Switchboard:
    """`member` gives the member as it is now."""

    def __init__(self, member: Callable[[], Member]) -> None:
        self._member = member
        # The last of each farm, which may tell why it ended.
        self._lines: dict[str, _FarmStream] = {}
        methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
            "Standby": grpc.stream_stream_rpc_method_handler(self._accept),
            "Ask": grpc.unary_unary_rpc_method_handler(self._ask),
        }
        self.handler = grpc.method_handlers_generic_handler(MESH, methods)

    async def _accept(self, _: object, rpc: Rpc) -> None:
        # It need not be in our cluster file: we may be the one that lacks a roster.
        identity = self._member().identity
        peer = await certified(rpc, identity)
        if peer.role is not Role.FARM:
            await rpc.abort(grpc.StatusCode.PERMISSION_DENIED, f"{peer.name} is not a farm")
        if earlier := self._lines.get(peer.name):
            earlier.close()
        self._lines[peer.name] = line = _FarmStream(rpc)
        await line.serve(identity.expires_at)

    async def _ask(self, data: bytes, rpc: Rpc) -> bytes:
        member = self._member()
        try:
            question = decode(Question, data)
        except PeerError as error:
            await rpc.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        # The farm answers as it would to us, so the caller must pass here what it would there.
        if question.method == EXCHANGE:
            await certified(rpc, member.identity)
        else:
            await caller(rpc, member)
        answer = await self._put(question, member.identity)
        if isinstance(answer, str):
            await rpc.abort(grpc.StatusCode.FAILED_PRECONDITION, answer)
        return answer

    async def _put(self, question: Question, identity: Identity) -> bytes | str:
        """The serialised Answer, or why there is none."""
        if not (line := self._lines.get(question.farm)):
            return NOT_DIALLED_IN
        if identity.is_revoked(line.certificate):
            line.close()
            return "its certificate is revoked"
        if time.time() >= line.expires_at:
            return expiry_warning(line.expires_at)
        return await line.ask(question) or NOT_DIALLED_IN
