"""Work for HTTP requests runs here, so that no number of them can starve the node's links."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from windmesh.base.errors import WindmeshError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

MAX_WAITING = 128
MAX_HEAVY_WAITING = 8


class BusyError(WindmeshError):
    """Too many requests are waiting."""


class BoundedWorker:
    """One thread with a queue of bounded length. The thread starts with the first request."""

    def __init__(self, name: str, length: int) -> None:
        self._thread = ThreadPoolExecutor(1, name)
        self._length = length
        self._waiting = 0

    async def run(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        if self._waiting >= self._length:
            raise BusyError(f"{self._length} requests are waiting. Try again in a second.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(function, *arguments))
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class RequestQueue(BoundedWorker):
    """The lane for ordinary requests.

    heavy: a lane of its own for work of seconds, so that no other request waits behind it.
    """

    def __init__(self) -> None:
        super().__init__("http", MAX_WAITING)
        self.heavy = BoundedWorker("http-heavy", MAX_HEAVY_WAITING)

    def close(self) -> None:
        super().close()
        self.heavy.close()
