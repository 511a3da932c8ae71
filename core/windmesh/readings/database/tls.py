"""PostgreSQL's `sslmode` and its files, for the two drivers that don't know them."""

import os
import ssl
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from windmesh.readings.errors import ReadingsError
from windmesh.readings.source import Source

PARAMETERS = ("sslmode", "sslrootcert", "sslcert", "sslkey")
_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
# Each driver's argument for a context, and its arguments for no TLS at all.
DRIVERS: dict[str, tuple[str, dict[str, bool]]] = {
    "pg8000": ("ssl_context", {"ssl_context": False}),
    "pymysql": ("ssl", {"ssl_disabled": True}),
}


def arguments(driver: str, query: Mapping[str, object], source: Source) -> dict[str, Any]:
    """What to give the driver. With nothing, it encrypts if it can, and checks no certificate."""
    given = {name: str(query[name]) for name in PARAMETERS if name in query}
    if driver == "pg8000":
        found = {name: os.environ.get(f"PG{name.upper()}") for name in PARAMETERS}
        given = {name: value for name, value in found.items() if value} | given
    root = given.get("sslrootcert")
    mode = given.get("sslmode", "verify-full" if root else "prefer")
    if mode not in _MODES:
        remedy = f"Use one of {', '.join(_MODES)}, in `url` or PGSSLMODE."
        raise ReadingsError(f"`sslmode` can't be {mode!r}", remedy, file=source.name)
    name, plain = DRIVERS[driver]
    if mode == "disable" or "unix_sock" in query or "unix_socket" in query:
        return plain
    if mode in ("allow", "prefer") and not root and "sslcert" not in given:
        return {}
    if not root and driver == "pg8000":
        with suppress(OSError, RuntimeError):  # a service's user may have no home
            root = str(Path("~/.postgresql/root.crt").expanduser().resolve(strict=True))
    if not root and mode.startswith("verify"):
        raise ReadingsError(
            f"`sslmode` is {mode}, and no authority is named",
            "Add sslrootcert=FILE to `url`, or sslrootcert=system for a public authority.",
            file=source.name,
        )
    return {name: _context(mode, root, given, source)}


def _context(mode: str, root: str | None, given: dict[str, str], source: Source) -> ssl.SSLContext:
    def beside(name: str) -> Path:
        return source.path.parent / Path(name).expanduser()

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # A public authority signs for anyone, so it proves nothing without the name.
    context.check_hostname = mode == "verify-full" or root == "system"
    what = "`sslrootcert`"
    try:
        if root == "system":
            context.load_default_certs()
        elif root:
            context.load_verify_locations(beside(root))
        else:
            context.verify_mode = ssl.CERT_NONE
        if certificate := given.get("sslcert"):
            what = "`sslcert` or `sslkey`"
            key = beside(given.get("sslkey", certificate))
            context.load_cert_chain(beside(certificate), key, password="")  # never ask for one
    except (OSError, RuntimeError):
        raise ReadingsError(
            f"the file that {what} names can't be read",
            "Check its path and permissions. It must be PEM, with no passphrase.",
            file=source.name,
        ) from None
    return context
