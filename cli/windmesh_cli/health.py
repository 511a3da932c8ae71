"""`python -m windmesh_cli.health MEMBER_DIR`: exits with 0 if that member's server is serving.

It is the standard gRPC health check, over mutual TLS with the member's own key. Every container
runs it for ever, so it imports neither NumPy, protobuf nor cryptography, and so not `windmesh`.
"""

import base64
import json
import os
import re
import sys
from pathlib import Path

os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc

TIMEOUT_SECONDS = 5.0
# grpc.health.v1 on the wire: a request for the whole server, and the reply `status: SERVING`.
_METHOD, _REQUEST, _SERVING = "/grpc.health.v1.Health/Check", b"", b"\x08\x01"
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "[::]": "localhost"}


def problem(folder: Path) -> str:
    """Why the member's server is not healthy, or nothing."""
    authority, key, certificate = (
        (folder / name).read_bytes() for name in ("authority.pem", "key.pem", "certificate.pem")
    )
    host, _, port = _listen(folder).rpartition(":")
    address = f"{_LOOPBACK_FOR.get(host, host)}:{port}"
    credentials = grpc.ssl_channel_credentials(authority, key, certificate)
    options: list[tuple[str, int | str]] = [
        ("grpc.ssl_target_name_override", _tls_name(certificate)),
        ("grpc.enable_http_proxy", 0),
    ]
    with grpc.secure_channel(f"dns:///{address}", credentials, options) as channel:
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(_METHOD)
        try:
            reply = check(_REQUEST, timeout=TIMEOUT_SECONDS)
        except grpc.RpcError as error:
            return f"{address} gives no answer ({error.code().name})"
    return "" if reply == _SERVING else f"{address} is not serving"


def _listen(folder: Path) -> str:
    """The address that the server noted when it opened its port."""
    try:
        return str(json.loads((folder / "state" / "listening.json").read_bytes())["address"])
    except FileNotFoundError:  # it has never run, or can't write there
        from windmesh.cluster.member import load_settings

        return load_settings(folder).listen


def _tls_name(certificate_pem: bytes) -> str:
    """The one DNS name in a member's certificate. TLS verifies it; this only has to find it."""
    der = base64.b64decode(re.sub(rb"-----.*?-----", b"", certificate_pem))
    if not (name := re.search(rb"m[0-9a-f]{40}\.windmesh\.invalid", der)):
        raise ValueError("certificate.pem is not that of a windmesh member")
    return name[0].decode()


def main() -> None:
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        print("Usage: python -m windmesh_cli.health MEMBER_DIR", file=sys.stderr)
        sys.exit(2)
    try:
        why = problem(Path(sys.argv[1]))
    except (OSError, ValueError, KeyError) as error:
        why = str(error)
    if why:
        sys.exit(f"unhealthy: {why}. `windmesh doctor {sys.argv[1]}` looks for the cause.")
    print("serving")


if __name__ == "__main__":
    main()
