"""One call to one member: at its address, or through a peer if it has no inbound port."""

import asyncio
import time
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import grpc

from windmesh.base.address import Address
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import COORDINATOR, DCC, Cluster, peers
from windmesh.cluster.identity import expiry_warning
from windmesh.cluster.member import Member
from windmesh_proto.calls import MESH, NOT_DIALLED_IN, Answer, Question
from windmesh_proto.channels import proxy_to, reach
from windmesh_proto.codec import decode, encode
from windmesh_proto.lookups import UnknownHostError

# The part of the failure time for which one peer is given a question before the next is too.
HEAD_START_SHARE = 1 / 8

_CODES = {code.value[0]: code for code in grpc.StatusCode}


class Silence(StrEnum):
    """Why a member gave no answer."""

    TIMEOUT = "no answer in time"
    NOT_LISTENING = "nothing listens there"
    UNKNOWN_HOST = "the host name is unknown"
    NO_ROUTE = "there is no route to the host"
    WRONG_NAME = "another member's certificate answers there"
    UNTRUSTED = "its certificate has expired or is from another authority"
    REVOKED = "its certificate is revoked"
    CLOSED = "it closed the connection: it has stopped, or refuses our certificate"
    CLOCK = "TLS failed, and its clock"
    NO_PROXY = "the proxy can't be reached"
    NO_TUNNEL = "the proxy did not connect us"
    NO_PEER = "none of its peers got an answer from it"


# gRPC gives all of these as UNAVAILABLE, and tells them apart only in its text.
_SIGNS = {
    "http proxy returned": Silence.NO_TUNNEL,
    "connection refused": Silence.NOT_LISTENING,
    "errors resolving": Silence.UNKNOWN_HOST,
    "dns resolution": Silence.UNKNOWN_HOST,
    "certificate_verify_failed": Silence.UNTRUSTED,
    "verification check failed": Silence.WRONG_NAME,
    "no route to host": Silence.NO_ROUTE,
    "network is unreachable": Silence.NO_ROUTE,
    "socket closed": Silence.CLOSED,
    "connection reset": Silence.CLOSED,
    # Its timers for connecting end with the call's deadline, and any of them may be first.
    "timed out": Silence.TIMEOUT,
    "handshaker shutdown": Silence.TIMEOUT,
    "endpoint closing": Silence.TIMEOUT,
}


class UnreachableError(WindmeshError):
    """A member gave no answer. Another may. `silence` is the cause, if it is a known one."""

    def __init__(self, message: object = "", silence: Silence | None = None) -> None:
        super().__init__(message)
        self.silence = silence


class NotFoundError(WindmeshError):
    """A member doesn't hold what was asked for. Another may."""


class _NotThereError(UnreachableError):
    """A peer answered, and said why it can't ask the farm."""


def doors(cluster: Cluster, name: str) -> tuple[str, ...]:
    """The members that are dialled to ask `name`: itself, or else its peers."""
    if name not in cluster.outbound_only:
        return (name,)
    return tuple(sorted(peers(cluster, name), key=lambda peer: peer not in (COORDINATOR, DCC)))


class Routes:
    """Acts with one member's identity. Each call opens its own connection."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._cluster = member.cluster

    def is_direct(self, name: str) -> bool:
        """If not, it can only be asked what `calls.QUESTIONS` lists."""
        return name not in self._cluster.outbound_only or name == self._member.name

    async def call(self, name: str, method: str, request: bytes, seconds: float) -> bytes:
        if not self.is_direct(name):
            return (await self.ask(Question(name, method, request), seconds)).reply
        try:
            return await self._unary(name, method, request, seconds, self._address(name))
        except grpc.aio.AioRpcError as error:
            raise self.failure(name, error) from None

    async def ask(self, question: Question, seconds: float) -> Answer:
        """The first answer that one of the farm's peers gets from it."""
        farm, head_start = question.farm, HEAD_START_SHARE * self._cluster.failure_seconds
        untried = sorted(doors(self._cluster, farm), key=lambda peer: peer != self._member.name)
        asking: set[asyncio.Task[Answer | WindmeshError]] = set()
        errors: list[WindmeshError] = []
        try:
            while untried or asking:
                if untried:
                    asking.add(asyncio.create_task(self._ask_at(untried.pop(0), question, seconds)))
                done, asking = await asyncio.wait(
                    asking, timeout=head_start if untried else None, return_when="FIRST_COMPLETED"
                )
                for result in (task.result() for task in done):
                    if isinstance(result, Answer):
                        return _checked(farm, result)
                    errors.append(result)
        finally:
            for task in asking:
                task.cancel()
            await asyncio.gather(*asking, return_exceptions=True)
        raise _unasked(farm, errors)

    async def channel(self, name: str) -> grpc.aio.Channel:
        return await self._reach(name, self._address(name))

    def failure(self, name: str, error: grpc.aio.AioRpcError, address: str = "") -> WindmeshError:
        details = error.details() or error.code().name
        if refusal := _refusal(name, error.code(), details):
            return refusal
        silence = _silence(error)
        if silence is Silence.WRONG_NAME and name in self._member.identity.revoked:
            silence = Silence.REVOKED
        where = address or self._address(name)
        if proxy := proxy_to(self._member, name):
            where += f" through the proxy {proxy.address}"
            if silence in (Silence.NOT_LISTENING, Silence.UNKNOWN_HOST, Silence.NO_ROUTE):
                silence = Silence.NO_PROXY  # the proxy is all that we dial ourselves
        return UnreachableError(f"{name} at {where}: {silence or details}", silence)

    async def diagnosed(self, name: str, error: UnreachableError) -> UnreachableError:
        """The error, or a better one if TLS failed for a wrong clock or an expired certificate."""
        from windmesh_proto.remote_clock import clock_lead, shown_certificate

        if not self.is_direct(name) or error.silence not in (Silence.CLOSED, Silence.UNTRUSTED):
            return error
        address, seconds = self._address(name), self._cluster.failure_seconds
        proxy = proxy_to(self._member, name)
        lead, certificate = await asyncio.gather(
            clock_lead(address, seconds, proxy), shown_certificate(address, seconds, proxy)
        )
        if lead is not None and abs(lead) > TOLERANCE_SECONDS:
            why = f"{Silence.CLOCK} is {describe_lead(lead)} this machine's"
            return UnreachableError(f"{name} at {address}: {why}", Silence.CLOCK)
        if (end := self._member.identity.expiry_of(name, certificate)) and end <= time.time():
            return UnreachableError(f"{name} at {address}: {expiry_warning(end)}")
        return error

    async def _ask_at(
        self, peer: str, question: Question, seconds: float
    ) -> Answer | WindmeshError:
        # A router may not let a member dial its own advertised address.
        address = self._home() if peer == self._member.name else self._address(peer)
        try:
            data = await self._unary(peer, f"/{MESH}/Ask", encode(question), seconds, address)
            return decode(Answer, data)
        except grpc.aio.AioRpcError as error:
            if error.code() is grpc.StatusCode.FAILED_PRECONDITION:
                return _NotThereError(error.details())
            return self.failure(peer, error, address)
        except WindmeshError as error:
            return error

    async def _unary(
        self, name: str, method: str, request: bytes, seconds: float, address: str
    ) -> bytes:
        async with await self._reach(name, address) as channel:
            call: Any = channel.unary_unary(method)
            reply: bytes = await call(request, timeout=seconds)
        return reply

    async def _reach(self, name: str, address: str) -> grpc.aio.Channel:
        try:
            return await reach(self._member, name, address)
        except UnknownHostError as error:
            raise UnreachableError(f"{name} at {address}: {error}", Silence.UNKNOWN_HOST) from None

    def _address(self, name: str) -> str:
        """Of a member that `is_direct`."""
        cluster = self._cluster
        return self._home() if name in cluster.outbound_only else cluster.addresses[name]

    def _home(self) -> str:
        return str(Address.parse(self._member.listen).from_own_host)


def _silence(error: grpc.aio.AioRpcError) -> Silence | None:
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return Silence.TIMEOUT
    details = (error.details() or "").lower()
    return next((silence for sign, silence in _SIGNS.items() if sign in details), None)


def _refusal(name: str, code: grpc.StatusCode | None, details: str) -> WindmeshError | None:
    match code:
        case grpc.StatusCode.INVALID_ARGUMENT:
            return InputError(details)
        case grpc.StatusCode.NOT_FOUND:
            return NotFoundError(details)
        case grpc.StatusCode.PERMISSION_DENIED | grpc.StatusCode.FAILED_PRECONDITION:
            return WindmeshError(f"{name} refused: {details}")
    return None


def _checked(farm: str, answer: Answer) -> Answer:
    if (code := _CODES.get(answer.code)) is grpc.StatusCode.OK:
        return answer
    raise _refusal(farm, code, answer.details) or _behind_firewall(farm, answer.details)


def _unasked(farm: str, errors: Sequence[WindmeshError]) -> WindmeshError:
    """What says most, of the reasons that each of the farm's peers gave."""
    if said := [str(error) for error in errors if isinstance(error, _NotThereError)]:
        why = min(said, key=lambda why: why == NOT_DIALLED_IN)
        return _behind_firewall(farm, why, Silence.REVOKED if why == Silence.REVOKED else None)
    refusals = (error for error in errors if not isinstance(error, UnreachableError))
    silent = _behind_firewall(farm, f"{Silence.NO_PEER} ({errors[0]})", Silence.NO_PEER)
    return next(refusals, silent)


def _behind_firewall(farm: str, why: str, silence: Silence | None = None) -> UnreachableError:
    return UnreachableError(f"{farm} with no inbound port: {why}", silence)
