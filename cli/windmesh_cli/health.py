"""`python -m windmesh_cli.health MEMBER_DIR`: exits with 0 if that member's server is serving.

It is the standard gRPC health check, over mutual TLS with the member's own key. Every container
runs it for ever, so it imports neither NumPy, protobuf nor cryptography, and so not `windmesh`.
"""

import base64
import json
import os
import re
import sys
import tomllib
from pathlib import Path

os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc

TIMEOUT_SECONDS = 5.0
# grpc.health.v1 on the wire: a request for the whole server, and the reply `status: SERVING`.
_METHOD, _REQUEST, _SERVING = "/grpc.health.v1.Health/Check", b"", b"\x08\x01"
_WITHOUT_ADDRESS = "127.0.0.1:7400"  # where a farm with no inbound port listens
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
    try:
        member = tomllib.loads((folder / "member.toml").read_text(encoding="utf-8"))
        cluster = tomllib.loads(_cluster_text(folder))
        tables = {farm["name"]: farm for farm in cluster["farm"]} | cluster
        table = tables[member["name"]]
        host, port = table.get("address", _WITHOUT_ADDRESS).strip().rsplit(":", 1)
        is_loopback = re.fullmatch(r"127(\.\d+){3}|\[::1\]|localhost", host)
        otherwise = "[::]" if table.get("inbound", True) else "127.0.0.1"
        return str(member.get("listen", f"{host if is_loopback else otherwise}:{port}")).strip()
    except (ValueError, LookupError, TypeError, AttributeError):
        # The full reader takes more encodings, and explains mistakes.
        from windmesh.cluster.member import load_settings

        return load_settings(folder).listen


def _cluster_text(folder: Path) -> str:
    """Of the roster in force, or of the folder's own file."""
    own, stored = (folder / "cluster.toml").read_bytes().decode(), folder / "state" / "roster.json"
    if not stored.exists():
        return own
    state = json.loads(stored.read_bytes())
    if state["file"] != own:
        raise ValueError("only the full reader can tell which is in force")
    return str(json.loads(state["applied"]["document"])["text"]) if state["applied"] else own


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
    except (OSError, ValueError) as error:
        why = str(error)
    if why:
        sys.exit(f"unhealthy: {why}. `windmesh doctor {sys.argv[1]}` looks for the cause.")
    print("serving")


if __name__ == "__main__":
    main()
