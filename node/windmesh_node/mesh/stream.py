"""The messages of one gRPC stream with a peer, from the exchange of Hello until it ends."""

import asyncio
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import grpc

from windmesh.base.errors import PeerError
from windmesh.protocol.messages import SUM, Abort, Accept, Down, Invite, Message, Up
from windmesh_proto.frames import Framer, Hello

MAX_QUEUED = 1000  # the protocol has a few messages in flight; this many means nobody is reading
# How either end of a stream reports that the connection has gone.
BROKEN = (EOFError, TimeoutError, grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError)


class Stream(Protocol):
    """Either end of a gRPC stream of bytes."""

    def read(self) -> Awaitable[Any]: ...

    def write(self, message: bytes, /) -> Awaitable[None]: ...


@dataclass
class Traffic:
    """Totals by peer since the start. Bytes are those of frames, before HTTP/2 and TLS."""

    sent_bytes: Counter[str] = field(default_factory=Counter)
    received_bytes: Counter[str] = field(default_factory=Counter)
    sent_messages: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)


class MessageStream:
    """`greet` first, then `listen` until the end. `send` never waits and never raises.

    on_progress: called as the parts of a long message cross the line, in either direction.
    """

    def __init__(
        self,
        peer: str,
        stream: Stream,
        framer: Framer,
        traffic: Traffic,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.peer = peer
        self._stream = stream
        self._framer = framer
        self._traffic = traffic
        self._on_progress = on_progress
        self._queue: deque[Hello | Message] = deque()
        self._frames: Iterator[bytes] = iter(())  # of the message that is on its way
        self._sending: Hello | Message | None = None
        self._writing: Coroutine[asyncio.Future[Any], None, None] | None = None
        self._reader: asyncio.Task[None] | None = None
        self._ended: asyncio.Future[Exception | None] = asyncio.Future()

    async def greet(self, hello: Hello) -> Hello | Message:
        """Send ours, and return the peer's first message."""
        self._queue.append(hello)
        while data := self._next_frame():
            await self._write(data)
        return await self._read()

    async def listen(self, deliver: Callable[[Message], None]) -> None:
        """Deliver messages until the stream is closed, or raise why it broke."""

        async def reading() -> None:
            try:
                while not isinstance(message := await self._read(), Hello):
                    deliver(message)
                raise PeerError("a second Hello")
            except Exception as error:
                self.close(error)
            finally:
                self.close()

        self._reader = asyncio.create_task(reading())
        try:
            if error := await self._ended:
                raise error
        finally:
            self.close()

    def send(self, message: Message) -> None:
        if len(self._queue) >= MAX_QUEUED:
            self.close()
        if not self._ended.done():
            if self._sending and _outdates(message, self._sending):
                self._framer.abandon()
            self._queue.append(message)
            self._flush()

    def close(self, error: Exception | None = None) -> None:
        self._queue.clear()
        self._frames = iter(())
        if self._reader:
            self._reader.cancel()
        if not self._ended.done():
            self._ended.set_result(error)

    def _flush(self) -> None:
        if not self._writing and not self._ended.done():
            self._resume()

    def _resume(self, _: object = None) -> None:
        """Run the writer up to its next wait.

        A task would start only on the loop's next turn, after this node's own arithmetic, and
        Python 3.11 has no eager tasks.
        """
        self._writing = self._writing or self._drain()
        try:
            self._writing.send(None).add_done_callback(self._resume)
        except StopIteration:
            self._writing = None

    async def _drain(self) -> None:
        try:
            while not self._ended.done() and (data := self._next_frame()):
                await self._write(data)
        except asyncio.CancelledError:  # how gRPC reports a stream that it has cancelled itself
            self.close()
        except Exception as error:
            self.close(error)

    def _next_frame(self) -> bytes | None:
        """None if there is nothing to send, or no room on the line until a receipt comes."""
        data = self._framer.receipt()
        while not data and self._framer.window.is_open:
            if data := next(self._frames, None):
                break
            self._sending = None
            if not self._queue:
                break
            self._traffic.sent_messages[self.peer] += 1
            self._sending = self._queue.popleft()
            self._frames = self._framer.pack(self._sending)
        return data

    def _write(self, data: bytes) -> Awaitable[None]:
        self._traffic.sent_bytes[self.peer] += len(data)
        return self._stream.write(data)

    async def _read(self) -> Hello | Message:
        while isinstance(data := await self._stream.read(), bytes):
            self._traffic.received_bytes[self.peer] += len(data)
            progress, message = self._framer.progress, self._framer.unpack(data)
            if self._framer.progress != progress:
                self._flush()
                self._on_progress()
            if message is not None:
                return message
        raise EOFError


def _outdates(message: Message, earlier: Hello | Message) -> bool:
    """On a slow line, the rest of a dead attempt's sum would hold up the next for minutes."""
    if not isinstance(earlier, Down | Up):
        return False
    if isinstance(message, Abort):
        return message.attempt == earlier.attempt
    if not isinstance(message, Invite | Accept) or message.attempt == earlier.attempt:
        return False
    return (message.attempt.fit_id == SUM) == (earlier.attempt.fit_id == SUM)
