"""Loopback ports that nothing uses."""

import secrets
import socket
from collections.abc import Iterator
from functools import cache
from itertools import cycle, islice

# Below the ports that systems hand to outgoing connections, one of which could otherwise take a
# member's port before that member has started.
_PORTS = range(20000, 32000)


def free_ports() -> Iterator[int]:
    """Each call goes on where the last one stopped, whose ports may not be in use yet."""
    for port in islice(_in_turn(), len(_PORTS)):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        yield port


@cache
def _in_turn() -> Iterator[int]:
    # A random start keeps clusters that are made at the same time apart.
    start = secrets.randbelow(len(_PORTS))
    return cycle([*_PORTS[start:], *_PORTS[:start]])
