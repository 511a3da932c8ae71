"""A link's framing: numbered frames, with long messages cut into parts that are paced."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from windmesh.base.errors import PeerError
from windmesh.protocol.messages import Message
from windmesh_proto.channels import MAX_FRAME_BYTES
from windmesh_proto.codec import decode, encode
from windmesh_proto.pacing import MIN_WINDOW_BYTES, Window
from windmesh_proto.short_forms import read_short, write_short
from windmesh_proto.v1 import mesh_pb2

PROTOCOL = 5
MAX_MESSAGE_BYTES = 128 * 2**20  # above the aggregate of the longest fit allowed
# Lists of farms and their reports shrink to a fraction, which spares a large fleet's routine sum
# the parts and their receipts. What is longer than this is mostly masked values, which don't.
MAX_DEFLATED_BYTES = 2**16


@dataclass(frozen=True)
class Hello:
    """What each end of a link says first. Both must have one protocol and one cluster file."""

    protocol: int
    fingerprint: str
    certificate_expires_at: int


@dataclass(frozen=True)
class FramePart:
    """A piece of a serialised frame that would hold up the line if it were sent at once."""

    data: bytes
    last: bool


@dataclass(frozen=True)
class FrameReceipt:
    """How many parts have arrived since the last receipt. The sender paces itself by these."""

    parts: int


@dataclass(frozen=True)
class Deflated:
    """A serialised frame, compressed."""

    data: bytes


@dataclass(frozen=True)
class Frame:
    """One message on the stream. They are numbered, so that a replay or a gap shows."""

    sequence: int
    body: Hello | FramePart | FrameReceipt | Deflated | Message


class Framer:
    """One end of one stream. Only a farm's links to other farms carry `long_messages`.

    progress: rises as parts cross the line, in either direction.
    """

    def __init__(self, long_messages: bool, window: Window | None = None) -> None:
        self.window = window or Window()
        self.progress = 0
        self._long_messages = long_messages
        self._sent = self._received = 0
        self._parts = bytearray()
        self._unreceipted = 0
        self._abandoned = False

    def pack(self, message: Hello | Message) -> Iterator[bytes]:
        """Each frame is cut and numbered as it is taken. Take one only while `window` is open."""
        data = write_frame(self._sent, message)
        if not self._goes_whole(data) and len(data) <= MAX_DEFLATED_BYTES:
            data = min(data, write_frame(self._sent, Deflated(zlib.compress(data, 1))), key=len)
        if self._goes_whole(data):
            self._sent += 1
            yield data
            return
        start, self._abandoned = 0, False
        while start < len(data):
            if self._abandoned:
                data = data[:start]
            part = data[start : start + self.window.part_bytes()]
            start += len(part)
            self.window.sent(len(part))
            yield self._number(FramePart(part, start == len(data)))

    def abandon(self) -> None:
        """End the message that is being packed with an empty part, if any of it is left."""
        self._abandoned = True

    def receipt(self) -> bytes | None:
        """The frame that is owed for parts received. It goes first, or both ends could wait."""
        parts, self._unreceipted = self._unreceipted, 0
        return self._number(FrameReceipt(parts)) if parts else None

    def unpack(self, data: bytes) -> Hello | Message | None:
        """The message that this frame completes, if any."""
        frame = read_frame(data)
        if frame.sequence != self._received:
            raise PeerError(
                f"frame {frame.sequence} came where {self._received} was due: a replay or a gap"
            )
        self._received += 1
        body = frame.body
        if isinstance(body, FrameReceipt):
            self.progress += 1
            self.window.received(body.parts)
            return None
        if isinstance(body, FramePart):
            if not (whole := self._gather(body)):
                return None
            body = read_frame(whole).body
        if isinstance(body, Deflated):
            body = read_frame(_inflate(body.data)).body
        if isinstance(body, FramePart | FrameReceipt | Deflated):
            raise PeerError("a part holds another part, or a receipt")
        return body

    def _goes_whole(self, data: bytes) -> bool:
        return len(data) <= MIN_WINDOW_BYTES // 2 or len(data) <= self.window.part_bytes()

    def _gather(self, part: FramePart) -> bytes:
        """The frame that this part ends. Nothing if there is more to come, or it was abandoned."""
        limit = MAX_MESSAGE_BYTES if self._long_messages else MAX_FRAME_BYTES
        if len(self._parts) + len(part.data) > limit:
            raise PeerError("a message is too long")
        self.progress += 1
        self._unreceipted += 1
        self._parts += part.data
        if not part.last:
            return b""
        whole, self._parts = bytes(self._parts), bytearray()
        return whole if part.data else b""

    def _number(self, body: FramePart | FrameReceipt) -> bytes:
        self._sent += 1
        return write_frame(self._sent - 1, body)


def write_frame(
    sequence: int, body: Hello | FramePart | FrameReceipt | Deflated | Message
) -> bytes:
    return write_short(sequence, body) or encode(Frame(sequence, body))


def read_frame(data: bytes) -> Frame:
    """Raises PeerError."""
    return decode(Frame, data, _short_frame)


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    with suppress(zlib.error):
        whole = inflater.decompress(data, MAX_DEFLATED_BYTES + 1)
        if inflater.eof:
            return whole
    raise PeerError("a compressed message is damaged or too long")


def _short_frame(frame: mesh_pb2.Frame) -> Frame | None:
    body = read_short(frame)
    return Frame(frame.sequence, body) if body else None
