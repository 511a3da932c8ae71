"""Which `Host` headers are answered.

Any web site can point its own name at our address, and so read us through a visitor's browser.
It can't do that with `localhost` or with an IP address, so those are always safe, as are the
names that the node's own people gave it.
"""

import re
import socket
from collections.abc import Collection
from ipaddress import ip_address

from windmesh.base.address import Address
from windmesh.base.errors import InputError
from windmesh.cluster.member import Member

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


def own_names(member: Member, served_on: Address) -> frozenset[str]:
    """Of the machine, of the member, and in its addresses. It may wait for a name server."""
    names = [socket.gethostname(), socket.getfqdn(), member.name, served_on.host]
    if address := member.cluster.addresses.get(member.name):
        names.append(Address.parse(address).host)
    return frozenset(name.lower().rstrip(".") for name in names)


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
