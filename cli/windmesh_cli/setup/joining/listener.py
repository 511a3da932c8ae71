"""The administrator's side: makes the tokens, and signs the key of each owner who brings one."""

import asyncio
import secrets
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from windmesh.base.address import Address
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.authority import CERTIFICATE_DAYS, Request, key_fingerprint
from windmesh.cluster.fleet import Role
from windmesh_cli.setup import credentials
from windmesh_cli.setup.joining.messages import (
    CALL_SECONDS,
    LISTENER_NAME,
    MAX_CALL_BYTES,
    Call,
    JoinAnswer,
    JoinOffer,
    line_of,
)
from windmesh_cli.setup.joining.token import Token, authority_fingerprint, expired, secret_digest
from windmesh_cli.setup.member_folder import Handout

SECRET_BYTES = 16
# Calls are answered in turn, so this bounds all callers' guesses together, and locks nobody out.
WRONG_TOKEN_SECONDS = 0.25
LAST_CALLS_SECONDS = 2.0  # for the calls that are still open at the end


@dataclass
class Invitation:
    """What the listener remembers of one token.

    key: the fingerprint of the key that was signed with it, once one has been.
    has_joined: the owner has said that the folder is written.
    """

    name: str
    key: str | None = None
    has_joined: bool = False


class Listener:
    """Its invitations are in memory only, so stopping it withdraws every token.

    home: the authority's folder.
    address: where the owners dial it.
    notify: tells the administrator of each key that is signed, and of each member that has joined.
    """

    def __init__(
        self, home: Path, address: Address, seconds: float, notify: Callable[[str], None]
    ) -> None:
        self.expires_at = int(time.time() + seconds)
        self._home = home
        self._address = address
        self._notify = notify
        self._authority = credentials.load_authority(home)
        self._tls = self._make_tls()
        self._invitations: dict[str, Invitation] = {}  # by the digest of the token's secret
        self._turn = asyncio.Lock()
        self._all_joined = asyncio.Event()
        self._open_calls: set[asyncio.Task[None]] = set()

    @property
    def awaited(self) -> list[str]:
        """The members that were invited and have not joined."""
        return [each.name for each in self._invitations.values() if not each.has_joined]

    def invite(self, name: str) -> Token:
        credentials.role_in_cluster(self._home, name)
        secret = secrets.token_bytes(SECRET_BYTES)
        self._invitations[secret_digest(secret)] = Invitation(name)
        fingerprint = authority_fingerprint(self._authority.certificate_pem)
        return Token(name, str(self._address), fingerprint, secret, self.expires_at)

    async def serve(self, port: socket.socket) -> None:
        """Answer calls until all have joined, or the tokens have expired."""
        server = await asyncio.start_server(
            self._accept,
            sock=port,
            limit=MAX_CALL_BYTES,
            ssl=self._tls,
            ssl_handshake_timeout=CALL_SECONDS,
        )
        with closing(server):
            # The loop's own clock stands still while a laptop sleeps, so look at the real one.
            while self.awaited and time.time() < self.expires_at:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._all_joined.wait(), 1)
        if self._open_calls:
            await asyncio.wait(self._open_calls, timeout=LAST_CALLS_SECONDS)

    def _make_tls(self) -> ssl.SSLContext:
        """With a key that is made for this run. Python reads one only from a file."""
        identity = self._authority.identity(LISTENER_NAME, Role.OPERATOR)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        with TemporaryDirectory(prefix=".", dir=self._home) as scratch:
            pair = Path(scratch, "listener.pem")
            pair.write_bytes(identity.key_pem + identity.certificate_pem)
            context.load_cert_chain(pair)
        return context

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(self._converse(reader, writer))
        self._open_calls.add(task)
        task.add_done_callback(self._open_calls.discard)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """A caller that is too slow, says too much or is no `join` is dropped without a word."""
        with closing(writer), suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
            async with asyncio.timeout(CALL_SECONDS):
                call = msgspec.json.decode(await reader.readline(), type=Call)
                answer = await self._answer(call, writer.get_extra_info("peername")[0])
                writer.write(line_of(answer))
                await writer.drain()

    async def _answer(self, call: Call, caller: str) -> JoinAnswer:
        if call.step == "authority":
            return JoinAnswer(authority_pem=self._authority.certificate_pem)
        async with self._turn:
            invitation = self._invitations.get(secret_digest(call.secret))
            if not invitation:
                await asyncio.sleep(WRONG_TOKEN_SECONDS)
                return JoinAnswer(
                    "This token is not valid: it is wrong, or from an earlier `windmesh invite`. "
                    "Ask the administrator for a new one."
                )
            try:
                return self._take_step(invitation, call, caller)
            except (WindmeshError, OSError) as error:
                self._notify(f"Refused {invitation.name} at {caller}: {error}")
                return JoinAnswer(str(error))

    def _take_step(self, invitation: Invitation, call: Call, caller: str) -> JoinAnswer:
        name, request = invitation.name, Request.parse(call.request_pem)
        key = key_fingerprint(request.key)
        if time.time() >= self.expires_at:
            raise expired(self.expires_at)
        if request.name != name:
            raise InputError(f"This token is for {name}, and for no other member.")
        if invitation.key not in (None, key):
            raise InputError(
                f"This token has been used, for the key {invitation.key}. If {name}'s owner did "
                f"not do that, the administrator must run `windmesh cert revoke` for {name}. For "
                "another folder, a new token is needed."
            )
        if call.step == "offer":
            is_new = name in credentials.members_without_certificate(self._home)
            is_member = not (is_new or invitation.key or name == Role.OPERATOR)
            return JoinAnswer(offer=JoinOffer(Handout.from_authority(self._home), is_member))
        if call.step == "certificate":
            certificate = credentials.sign_request(self._home, name, request, CERTIFICATE_DAYS)
            invitation.key = key
            self._notify(f"Signed the key {key} of {name}, at {caller}.")
            return JoinAnswer(certificate_pem=certificate)
        if invitation.key and not invitation.has_joined:
            invitation.has_joined = True
            self._notify(f"{name} has joined.")
            if not self.awaited:
                self._all_joined.set()
        return JoinAnswer()
