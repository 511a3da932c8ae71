"""Work for HTTP requests runs here, so that no number of them can starve the node's links."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

from windmesh.base.errors import WindmeshError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

MAX_WAITING = 128


class BusyError(WindmeshError):
    """Too many requests are waiting."""


class RequestQueue:
    """One thread with a queue of bounded length. The thread starts with the first request."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "http")
        self._waiting = 0

    async def run(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        if self._waiting >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} requests are waiting. Try again in a second.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(function, *arguments))
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
