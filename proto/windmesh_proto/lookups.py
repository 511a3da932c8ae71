"""Host names, looked up apart from the deadline of a call, and remembered while DNS is down."""

import asyncio
import math
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from ipaddress import ip_address

from windmesh.base.errors import WindmeshError

REFRESH_SECONDS = 0.5  # a restarted container may have a new address
REFRESH_WAIT_SECONDS = 0.1  # after which the last answer is used, and the new one next time
MAX_PENDING = 4


class UnknownHostError(WindmeshError):
    """A name has no address, so far."""


async def ip_addresses(host: str, seconds: float) -> tuple[str, ...]:
    """Waits up to `seconds` for the first answer about `host`. Raises UnknownHostError."""
    with suppress(ValueError):
        return (str(ip_address(host)),)
    return await _name(host).addresses(seconds)


class _Name:
    """One host name: its last known addresses, and the lookups that are under way."""

    def __init__(self, host: str) -> None:
        self._host = host
        self._addresses: tuple[str, ...] = ()
        self._answered = False
        self._asked_at = -math.inf
        self._pending: list[Future[None]] = []

    async def addresses(self, seconds: float) -> tuple[str, ...]:
        # Lookups overlap, since one that began while the name was missing may hang for long.
        self._pending = [lookup for lookup in self._pending if not lookup.done()]
        due = time.monotonic() >= self._asked_at + REFRESH_SECONDS
        if due and len(self._pending) < MAX_PENDING:
            self._asked_at = time.monotonic()
            self._pending.append(self._start())
        if self._pending:
            with suppress(TimeoutError):
                wait = REFRESH_WAIT_SECONDS if self._answered else seconds
                await asyncio.wait_for(asyncio.wrap_future(self._pending[-1]), wait)
        if not self._addresses:
            late = "the host name was not looked up in time"
            raise UnknownHostError("the host name is unknown" if self._answered else late)
        return self._addresses

    def _start(self) -> Future[None]:
        """In its own thread: in a pool, dead names would hold up live ones, and the exit."""
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()  # so that a caller who gives up can't cancel it

        def look_up() -> None:
            with suppress(OSError, UnicodeError):
                found = socket.getaddrinfo(self._host, None, type=socket.SOCK_STREAM)
                self._addresses = tuple(dict.fromkeys(str(entry[4][0]) for entry in found))
            self._answered = True
            done.set_result(None)

        threading.Thread(target=look_up, daemon=True).start()
        return done


_name = cache(_Name)
