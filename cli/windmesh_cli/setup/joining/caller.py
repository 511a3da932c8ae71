"""The owner's calls to the listener, and the check that it is the token's authority."""

import ssl
import time
from functools import cached_property

import msgspec
from cryptography.hazmat.primitives.serialization import Encoding

from windmesh.base.address import Address, Proxy
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.identity import parse_certificate, tls_name
from windmesh_cli.output.terminal import printable
from windmesh_cli.setup.joining.messages import (
    CALL_SECONDS,
    LISTENER_NAME,
    MAX_ANSWER_BYTES,
    Call,
    JoinAnswer,
    line_of,
)
from windmesh_cli.setup.joining.token import Token, authority_fingerprint, expired
from windmesh_proto.tunnel import connect


class CutOffError(WindmeshError):
    """A call was sent, and its answer was lost. The listener may have acted on it."""


class Caller:
    """Dials the address in a token, anew for each call, since an owner may read for long."""

    def __init__(self, token: Token, proxy: Proxy | None) -> None:
        self._token = token
        self._address = Address.parse(token.address)
        self._proxy = proxy

    def call(self, call: Call) -> JoinAnswer:
        """Raises InputError with the listener's words if it refuses."""
        answer = self._exchange(call, self._trusting_the_authority)
        if answer.refusal:
            raise InputError(printable(answer.refusal))
        return answer

    @cached_property
    def _trusting_the_authority(self) -> ssl.SSLContext:
        """Anyone may hand us the authority's certificate, because the token vouches for it."""
        trusting_anyone = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        trusting_anyone.check_hostname = False
        trusting_anyone.verify_mode = ssl.CERT_NONE
        pem = self._exchange(Call("authority"), trusting_anyone).authority_pem
        try:
            is_ours = authority_fingerprint(pem) == self._token.authority
        except InputError:
            is_ours = False
        if not is_ours:
            raise self._stranger()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # That one certificate alone: the text could have more after it.
        context.load_verify_locations(cadata=parse_certificate(pem).public_bytes(Encoding.DER))
        return context

    def _exchange(self, call: Call, context: ssl.SSLContext) -> JoinAnswer:
        with self._open(context) as connection, connection.makefile("rb") as incoming:
            try:
                connection.sendall(line_of(call))
                line = incoming.readline(MAX_ANSWER_BYTES)
            except OSError:
                line = b""
        try:
            return msgspec.json.decode(line, type=JoinAnswer)
        except (ValueError, RecursionError, msgspec.DecodeError):
            if line and call.step == "authority":
                raise self._stranger() from None
            raise CutOffError(
                f"The connection to {self._address} was cut off. Run the same command again."
            ) from None

    def _open(self, context: ssl.SSLContext) -> ssl.SSLSocket:
        try:
            plain = connect(self._address, self._proxy, CALL_SECONDS)
            return context.wrap_socket(plain, server_hostname=tls_name(LISTENER_NAME))
        except OSError as error:
            if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                raise self._stranger() from None
            # Only now, so that a wrong clock on this host keeps nobody from joining.
            if time.time() >= self._token.expires_at:
                raise expired(self._token.expires_at) from None
            if self._proxy:
                route = f" through the proxy {self._proxy.address}"
                hint = "check the proxy, and that it allows CONNECT to that port"
            else:
                route, hint = "", "check the firewall, or name this network's proxy with --proxy"
            raise WindmeshError(
                f"Can't reach `windmesh invite` at {self._address}{route}: "
                f"{printable(str(error.strerror or error))}. It stops once all its tokens are "
                f"used, and then you need a new one. If it is still running, {hint}."
            ) from None

    def _stranger(self) -> InputError:
        return InputError(
            f"What answers at {self._address} is not the authority that made this token, so the "
            "token was not sent. It may be for another cluster, or a proxy may be opening TLS "
            "connections. Ask the administrator."
        )
