"""Loopback ports that nothing uses."""

import secrets
import socket
from collections.abc import Iterator

# Below the ports that systems hand to outgoing connections, one of which could otherwise take a
# member's port before that member has started.
_PORTS = range(20000, 32000)


def free_ports() -> Iterator[int]:
    # A random start keeps clusters that are made at the same time apart.
    start = secrets.randbelow(len(_PORTS))
    for port in (*_PORTS[start:], *_PORTS[:start]):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        yield port
