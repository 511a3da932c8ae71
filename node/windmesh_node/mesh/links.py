"""One long-lived stream with each peer, reopened whenever it breaks."""

import asyncio
import logging
import time
from typing import Any

import grpc

from windmesh.base.errors import PeerError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import COORDINATOR, Cluster, peers
from windmesh.cluster.identity import expiry_of
from windmesh.cluster.member import Member
from windmesh.data.series import iso_time
from windmesh.protocol.events import LinkDown, LinkUp, Received, Transferring
from windmesh.protocol.messages import Message
from windmesh_node.mesh.access import Rpc, caller, certificate_of, expiry
from windmesh_node.mesh.stream import BROKEN, MessageStream, Stream, Traffic
from windmesh_node.runner import Runner
from windmesh_proto.calls import MESH
from windmesh_proto.channels import reach
from windmesh_proto.frames import PROTOCOL, Framer, Hello
from windmesh_proto.lookups import UnknownHostError
from windmesh_proto.pacing import Window

log = logging.getLogger(__name__)

REDIAL_SECONDS, MAX_REDIAL_SECONDS = 0.1, 0.7
REFUSED_REDIAL_SECONDS = 1.0
# The part of the failure time that long messages may keep a ping waiting. The ping has 3/4 of it,
# and needs the rest for retransmissions.
QUEUE_SHARE = 1 / 4

_REFUSALS = (grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.INVALID_ARGUMENT)


def dials(cluster: Cluster, name: str, peer: str) -> bool:
    """A farm with no inbound port goes first, then the coordinator, then the order of names."""

    def rank(member: str) -> tuple[bool, bool, str]:
        return member not in cluster.outbound_only, member != COORDINATOR, member

    return rank(name) < rank(peer)


class Links:
    """Of two peers, one dials and the other accepts: `dials` says which.

    A link ends with the first of its two certificates. Otherwise a farm would count as up while
    all refuse what it signs, and no sum could finish.
    """

    def __init__(self, member: Member, runner: Runner, traffic: Traffic) -> None:
        self._member = member
        self._runner = runner
        self._hello = Hello(PROTOCOL, member.cluster.fingerprint, int(member.identity.expires_at))
        self._open: dict[str, MessageStream] = {}
        self._closed = False
        self.peers = peers(member.cluster, member.name)
        self.traffic = traffic

    def handler(self) -> grpc.GenericRpcHandler:
        link: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(
            self._accept
        )
        return grpc.method_handlers_generic_handler(MESH, {"Link": link})

    async def dial(self) -> None:
        ours = [peer for peer in self.peers if dials(self._member.cluster, self._member.name, peer)]
        await asyncio.gather(*map(self._keep_dialling, ours))

    def close(self) -> None:
        """End every link, and open no more. The task that runs `dial` is its owner's to cancel."""
        self._closed = True
        for link in list(self._open.values()):
            self._drop(link)
        for peer in self.peers:
            self._report(peer, None)

    async def _keep_dialling(self, peer: str) -> None:
        pause = REDIAL_SECONDS
        while True:
            try:
                # A new channel each time, since the peer's name may have a new address.
                async with await reach(self._member, peer) as channel:
                    pause = await self._call(peer, channel) or min(1.5 * pause, MAX_REDIAL_SECONDS)
            except UnknownHostError:
                pause = MAX_REDIAL_SECONDS
            await asyncio.sleep(pause)

    async def _call(self, peer: str, channel: grpc.aio.Channel) -> float | None:
        """Carry one stream to its end. Returns the pause before the next, if the peer answered."""
        method: Any = channel.stream_stream(f"/{MESH}/Link")
        stream, heard, pause = method(), self.traffic.received_bytes[peer], REDIAL_SECONDS
        try:
            await self._carry(peer, stream)
        except PeerError:
            pause = REFUSED_REDIAL_SECONDS
        except asyncio.CancelledError:
            # gRPC also raises this from a stream that it has cancelled itself.
            if (task := asyncio.current_task()) and task.cancelling():
                raise
        if stream.done() and await stream.code() in _REFUSALS:
            self._report(peer, Trouble.of(Code.LINK_REFUSED, peer=peer, why=await stream.details()))
            return REFUSED_REDIAL_SECONDS
        return pause if self.traffic.received_bytes[peer] > heard else None

    async def _accept(self, _: object, rpc: Rpc) -> None:
        peer = (await caller(rpc, self._member)).name
        if peer not in self.peers:
            why = f"{peer} is not a neighbour of {self._member.name}"
            log.warning(f"refused a link: {why}")
            await rpc.abort(grpc.StatusCode.PERMISSION_DENIED, why)
        try:
            await self._carry(peer, rpc, expiry_of(certificate_of(rpc)))
        except PeerError as error:
            await rpc.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))

    async def _carry(self, peer: str, stream: Stream, expires_at: float | None = None) -> None:
        """Run a stream until it ends. Raises PeerError if that was the peer's doing.

        expires_at: of the peer's certificate. The end that dials has only the peer's word for it.
        """
        if time.time() >= self._member.identity.expires_at:
            return  # a peer whose clock is behind ours has let the certificate pass
        cluster = self._member.cluster
        between_farms = peer in cluster.farms and self._member.name in cluster.farms
        framer = Framer(between_farms, Window(QUEUE_SHARE * cluster.failure_seconds))
        link = MessageStream(
            peer, stream, framer, self.traffic, lambda: self._runner.handle(Transferring(peer))
        )
        watch = None
        try:
            # To connect has the failure time, and the Hellos as long again.
            async with asyncio.timeout(2 * cluster.failure_seconds):
                hello = self._checked(peer, await link.greet(self._hello))
            ends = {
                self._member.name: self._member.identity.expires_at,
                peer: expires_at or hello.certificate_expires_at,
            }
            if self._closed:
                return
            watch = asyncio.create_task(_close_at_expiry(link, ends))
            self._drop(self._open.get(peer))  # the peer has given that one up, or has restarted
            self._open[peer], self._runner.senders[peer] = link, link.send
            self._report(peer, None)
            log.info(f"linked with {peer}")
            self._runner.handle(LinkUp(peer))
            await link.listen(lambda message: self._runner.handle(Received(peer, message)))
        except BROKEN:
            pass
        except PeerError as error:
            self.traffic.refusals[peer] += 1
            self._report(peer, Trouble.of(Code.LINK, peer=peer, why=error))
            raise
        except Exception:
            log.exception(f"dropped the link with {peer} after an internal error")
            raise PeerError("a message could not be handled") from None
        finally:
            if watch:
                watch.cancel()
            self._drop(link)

    def _checked(self, peer: str, hello: Hello | Message) -> Hello:
        name = self._member.name
        if not isinstance(hello, Hello):
            raise PeerError("a link must begin with Hello")
        if hello.protocol != PROTOCOL:
            raise PeerError(
                f"{peer} speaks protocol {hello.protocol} and {name} speaks {PROTOCOL}. "
                "Upgrade the older one."
            )
        if hello.fingerprint != self._hello.fingerprint:
            raise PeerError(
                f"{peer} and {name} have different cluster files. `windmesh status` shows who has "
                "which roster, and `windmesh publish` gives all the same."
            )
        return hello

    def _drop(self, link: MessageStream | None) -> None:
        if link and self._open.get(link.peer) is link:
            link.close()
            del self._open[link.peer], self._runner.senders[link.peer]
            log.info(f"lost the link with {link.peer}")
            self._runner.handle(LinkDown(link.peer))

    def _report(self, peer: str, trouble: Trouble | None) -> None:
        self._runner.machine.context.report(f"link {peer}", trouble)


async def _close_at_expiry(link: MessageStream, ends: dict[str, float]) -> None:
    first = min(ends, key=ends.__getitem__)
    await expiry(ends[first])
    log.warning(
        f"closing the link with {link.peer}: the certificate of {first} expired at "
        f"{iso_time(ends[first])}"
    )
    link.close()
