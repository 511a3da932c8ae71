"""The HTTP port. It is taken before the node starts, so that a mistake stops nothing half-way."""

import errno
import socket

from windmesh.base.address import Address
from windmesh.base.errors import InputError

LOOPBACK = "127.0.0.1"
_CAUSES = {
    errno.EADDRINUSE: "the port is in use. Stop what uses it, or give {option} another port.",
    errno.EADDRNOTAVAIL: "that is not an address of this machine. Give {option} one that is.",
    errno.EACCES: "this user may not open that port. Give {option} one above 1023.",
}


def http_address(text: str) -> Address:
    """HOST:PORT, or a bare port, which is on loopback."""
    rest = text.removeprefix(":")
    try:
        return Address.parse(text if ":" in rest else f"{LOOPBACK}:{rest}")
    except InputError:
        raise InputError(
            f"--http takes a port from 1 to 65535, or HOST:PORT such as 0.0.0.0:8080, not {text!r}."
        ) from None


def listen(address: Address, option: str = "--http", what: str = "HTTP") -> socket.socket:
    """An error names the command's `option` that gave the address, and `what` it is for."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        # IPv4 first: `localhost` also names ::1, which containers often lack.
        family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = family == socket.AF_INET6 and address.is_wildcard and socket.has_dualstack_ipv6()
        return socket.create_server(place, family=family, dualstack_ipv6=both)
    except (socket.gaierror, UnicodeError):
        cause = f"the host name is unknown. Give {option} an address of this machine."
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0, f"{error.strerror}.").format(option=option)
    raise InputError(f"can't serve {what} on {address}: {cause}")
