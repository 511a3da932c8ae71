"""How the connection to a PostgreSQL or MySQL server is encrypted, and whom it trusts.

An owner says so in the URL, with PostgreSQL's `sslmode` and its files. Where the URL is silent,
a server on another host must prove its name before it gets the password. PostgreSQL's driver does
the rest itself. MySQL's takes a context from Python's `ssl`.
"""

import os
import ssl
from collections.abc import Mapping
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from sqlalchemy import URL

from windmesh.base.errors import InputError

# From the weakest to the strictest.
_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_FILES = ("sslrootcert", "sslcert", "sslkey")

# How the manuals of MySQL and of its driver spell the same things.
_MYSQL_FILES = {"ssl_ca": "sslrootcert", "ssl_cert": "sslcert", "ssl_key": "sslkey"}
_MYSQL_MODES = {
    "ssl_mode=disabled": "disable",
    "ssl_mode=preferred": "prefer",
    "ssl_mode=required": "require",
    "ssl_mode=verify_ca": "verify-ca",
    "ssl_mode=verify_identity": "verify-full",
    "ssl_disabled=true": "disable",
    "ssl_verify_cert=true": "verify-ca",
    "ssl_verify_identity=true": "verify-full",
    "ssl_check_hostname=false": "verify-ca",
    "ssl_check_hostname=true": "verify-full",
} | {f"sslmode={mode}": mode for mode in _MODES}


def for_postgresql(url: URL, folder: Path) -> tuple[URL, dict[str, Any]]:
    """The URL and the arguments to give psycopg. Files are named from `folder`."""
    given = {}
    for name in ("sslmode", *_FILES):
        if value := url.query.get(name) or os.environ.get(f"PG{name.upper()}"):
            given[name] = str(value)
    arguments = _completed(given, _is_on_loopback(url), folder)
    if arguments.get("sslrootcert") == "system":
        # The driver brings an OpenSSL of its own, which doesn't know where this host keeps them.
        arguments["sslrootcert"] = ssl.get_default_verify_paths().cafile or "system"
    # Without one, libpq would ask at the terminal for the passphrase of a locked key.
    return url, arguments | {"sslpassword": "none"}


def for_mysql(url: URL, folder: Path) -> tuple[URL, dict[str, Any]]:
    """The URL and the arguments to give PyMySQL. Files are named from `folder`."""
    options = {name: str(value) for name, value in url.query.items() if name.startswith("ssl")}
    is_local = _is_on_loopback(url) or "unix_socket" in url.query
    settled = _completed(_in_postgresql_words(options), is_local, folder)
    # PyMySQL would let any of these replace the context, and with it the checks.
    url = url.difference_update_query(options)
    if settled["sslmode"] == "disable":
        return url, {"ssl_disabled": True}
    if settled in ({"sslmode": "allow"}, {"sslmode": "prefer"}):
        return url, {}  # it encrypts if the server can
    return url, {"ssl": _context(settled)}


def _in_postgresql_words(options: Mapping[str, str]) -> dict[str, str]:
    given, modes = {}, []
    for spelling, value in options.items():
        name = spelling.replace("-", "_")
        if name in _FILES or name in _MYSQL_FILES:
            given[_MYSQL_FILES.get(name, name)] = value
        elif mode := _MYSQL_MODES.get(f"{name}={value.lower()}"):
            modes.append(mode)
        else:
            raise InputError(
                f"`url` has a `{spelling}` that is not understood. Use one of {', '.join(_MODES)} "
                "as `sslmode`, and name files with `sslrootcert`, `sslcert` and `sslkey`"
            )
    if modes:
        given["sslmode"] = max(modes, key=_MODES.index)
    return given


def _completed(given: Mapping[str, str], is_local: bool, folder: Path) -> dict[str, str]:
    """The owner's options, with the mode filled in and the files' whole paths."""
    root = given.get("sslrootcert")
    mode = given.get("sslmode", "prefer" if is_local and not root else "verify-full")
    if mode not in _MODES:
        raise InputError(f"`sslmode` can't be {mode!r}. Use one of {', '.join(_MODES)}")
    if mode == "disable":
        return {"sslmode": mode}
    options = {"sslmode": mode}
    for name in _FILES:
        if name == "sslrootcert" and root == "system":
            # A public authority signs for anyone, so it proves nothing without the name.
            options |= {"sslmode": "verify-full", name: "system"}
        elif name in given:
            options[name] = str(folder / Path(given[name]).expanduser())
            # libpq would go on without a missing file, and so without its check.
            if not os.access(options[name], os.R_OK):
                raise InputError(f"the file that `{name}` names can't be read. Check its path")
    if "sslcert" in options:
        options.setdefault("sslkey", options["sslcert"])
    return options


def _is_on_loopback(url: URL) -> bool:
    """Whether every host that the URL names is this one. No name is looked up."""
    options = url.normalized_query
    hosts = [*options.get("host", ()), *options.get("hostaddr", ())]
    hosts += filter(None, (url.host, os.environ.get("PGHOSTADDR")))
    try:
        return bool(hosts) and all(
            host.lower() == "localhost" or ip_address(host).is_loopback for host in hosts
        )
    except ValueError:
        return False


def _context(options: Mapping[str, str]) -> ssl.SSLContext:
    """As in libpq, an authority that is named is checked in any mode."""
    mode, root = options["sslmode"], options.get("sslrootcert")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusts_system = root == "system" or (root is None and mode.startswith("verify"))
    context.check_hostname = mode == "verify-full" or trusts_system
    try:
        if trusts_system:
            context.load_default_certs()
        elif root:
            context.load_verify_locations(root)
        else:
            context.verify_mode = ssl.CERT_NONE
        if "sslcert" in options:
            context.load_cert_chain(options["sslcert"], options["sslkey"], password="")
    except OSError:
        raise InputError(
            "`sslrootcert`, `sslcert` or `sslkey` names a file that can't be used. Each must be "
            "PEM, with no passphrase"
        ) from None
    return context
