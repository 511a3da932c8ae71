"""Keeps a running member current: it swaps rosters with its peers, and watches its own folder."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import replace

import grpc

from windmesh.base.errors import InputError, PeerError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.identity import expiry_warning
from windmesh.cluster.member import CERTIFICATE_FILE, Member, load_identity
from windmesh.cluster.roster_file import read_acceptance
from windmesh.protocol.rosters import RosterKeeper, RosterNews
from windmesh.status.member import MemberStatus
from windmesh_node.mesh.access import Rpc, certified
from windmesh_node.runner import now
from windmesh_proto.calls import ROSTERS
from windmesh_proto.client import Client
from windmesh_proto.codec import decode, encode
from windmesh_proto.routes import UnreachableError

log = logging.getLogger(__name__)

WATCH_SECONDS = 1.0


class Rosters:
    """`member` is as the roster in force and the latest certificate make it.

    renew: called with the new member whenever its cluster, revocations or certificate change.
    """

    def __init__(self, member: Member, renew: Callable[[Member], None]) -> None:
        self.keeper = RosterKeeper(
            member.name,
            member.cluster,
            member.roster,
            member.identity.authority_pem,
            member.roster_file().save,
            time.time,
            member.manual_rosters,
        )
        self.keeper.accept(read_acceptance(member.folder))
        self.member = member.under(self.keeper.cluster, self.keeper.state)
        self._renew = renew
        self._certificate_pem = member.identity.certificate_pem
        self._unusable: Trouble | None = None  # the certificate in the folder
        self._refusals: dict[str, Trouble] = {}  # by peer
        self._logged: set[str] = set()
        self._calling: dict[str, asyncio.Task[None]] = {}
        self._news = asyncio.Event()

    def handler(self) -> grpc.GenericRpcHandler:
        exchange: grpc.RpcMethodHandler[bytes, bytes] = grpc.unary_unary_rpc_method_handler(
            self._answer
        )
        return grpc.method_handlers_generic_handler(ROSTERS, {"Exchange": exchange})

    def describe(self, status: MemberStatus) -> MemberStatus:
        """The status, with what concerns the roster and the certificate."""
        return replace(
            status.with_troubles(self._troubles()),
            roster=self.keeper.state.serial,
            newest_roster=self.keeper.serial,
            awaited=tuple(self.keeper.awaited()),
        )

    async def look(self, links: set[str]) -> None:
        """Look at the folder, call the peers that are due, and wait for news or the next look."""
        self._news.clear()
        if self.keeper.state.newest and self.member.name not in self.keeper.state.accepted:
            self.keeper.accept(read_acceptance(self.member.folder))
        self._follow()
        self._check_certificate()
        for peer, news in self.keeper.calls(now(), links):
            if peer not in self._calling:
                self._calling[peer] = asyncio.create_task(self._call(peer, news))
        problems = set(map(str, self._troubles()))
        for problem in sorted(problems - self._logged):
            log.warning(problem)
        self._logged = problems
        timer = asyncio.get_running_loop().call_later(WATCH_SECONDS, self._news.set)
        try:
            await self._news.wait()
        finally:
            timer.cancel()

    async def close(self) -> None:
        tasks = list(self._calling.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _answer(self, data: bytes, rpc: Rpc) -> bytes:
        peer = (await certified(rpc, self.member.identity)).name
        try:
            self._hear(peer, decode(RosterNews, data))
        except (InputError, PeerError) as error:
            log.warning(f"refused a roster from {peer}: {error}")
            await rpc.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        return encode(self.keeper.news_for(peer))

    async def _call(self, peer: str, news: RosterNews) -> None:
        try:
            if peer in self.member.cluster.members:  # a roster may have come since it was due
                self._hear(peer, await Client(self.member).exchange(peer, news))
                self._refusals.pop(peer, None)
        except UnreachableError:
            pass
        except WindmeshError as error:
            self._refusals[peer] = Trouble.of(Code.ROSTER, why=error)
        finally:
            del self._calling[peer]

    def _hear(self, peer: str, news: RosterNews) -> None:
        before = self.keeper.state
        self.keeper.hear(peer, news)
        if self.keeper.state is not before:
            self._follow()
            self._news.set()

    def _follow(self) -> None:
        cluster, state, member = self.keeper.cluster, self.keeper.state, self.member
        if cluster != member.cluster or state.revoked != member.identity.revoked:
            self._become(member.under(cluster, state))

    def _check_certificate(self) -> None:
        member, path = self.member, self.member.folder / CERTIFICATE_FILE
        self._unusable = None
        try:
            if (pem := path.read_bytes()) == self._certificate_pem:
                return
            identity = load_identity(member, pem)
            if identity.authority_pem != member.identity.authority_pem:
                raise InputError("It is from another authority, which takes a restart.")
        except OSError as error:
            self._unusable = Trouble.of(Code.NO_CERTIFICATE, file=path, why=error.strerror)
        except InputError as error:
            self._unusable = Trouble.of(Code.CERTIFICATE, why=error)
        else:
            self._become(replace(member, identity=identity))
            self._certificate_pem = pem
            log.info("took up a new certificate")

    def _become(self, member: Member) -> None:
        self.member = member
        self._refusals.clear()
        self._renew(member)

    def _troubles(self) -> list[Trouble]:
        identity = self.member.identity
        found = [self._unusable]
        if self.member.name in identity.revoked and identity.is_revoked(identity.certificate_pem):
            found.append(Trouble.of(Code.REVOKED))
        else:
            found.append(next(iter(self._refusals.values()), None))  # all usually have one cause
            found.append(Trouble.passing_on(Code.EXPIRY, expiry_warning(identity.expires_at)))
        return [*self.keeper.troubles(), *filter(None, found)]
