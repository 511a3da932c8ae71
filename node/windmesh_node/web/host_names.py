"""Which `Host` headers are answered.

Any web site can point its own name at our address, and so read us through a visitor's browser.
It can't do that with `localhost` or with an IP address, so those are always safe.
"""

import re
from collections.abc import Collection
from ipaddress import ip_address

from windmesh.base.errors import InputError

_NAME = re.compile(r"[\w-]+(\.[\w-]+)*", re.ASCII)


def host_names(text: str) -> frozenset[str]:
    """The names in a list with commas."""
    names = frozenset(filter(None, (name.strip().lower().rstrip(".") for name in text.split(","))))
    for name in sorted(names):
        if not _NAME.fullmatch(name) and not _is_ip_address(name):
            raise InputError(
                f"--http-names takes host names with commas between them, such as "
                f"dcc.example.org,dcc. Write {name!r} with no scheme, port or wildcard."
            )
    return names


def is_allowed(host: str, names: Collection[str]) -> bool:
    """`host` is the header, with or without a port."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    name = name.lower().rstrip(".")
    return name in names or name.rpartition(".")[2] == "localhost" or _is_ip_address(name)


def _is_ip_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
