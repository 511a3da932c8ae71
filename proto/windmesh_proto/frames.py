"""A link's framing: numbered frames, with long messages cut into parts that are paced."""

from collections.abc import Iterator
from dataclasses import dataclass

from windmesh.base.errors import PeerError
from windmesh.protocol.messages import Message
from windmesh_proto.channels import MAX_FRAME_BYTES
from windmesh_proto.codec import decode, encode
from windmesh_proto.pacing import MAX_WINDOW_BYTES, MIN_WINDOW_BYTES, Window
from windmesh_proto.short_forms import read_short, write_short
from windmesh_proto.v1 import mesh_pb2

PROTOCOL = 4
PART_BYTES = MAX_WINDOW_BYTES // 2  # at most
MAX_MESSAGE_BYTES = 128 * 2**20  # above the aggregate of the longest fit allowed


@dataclass(frozen=True)
class Hello:
    protocol: int
    fingerprint: str
    certificate_expires_at: int = 0  # earlier versions don't say


@dataclass(frozen=True)
class Part:
    data: bytes
    last: bool


@dataclass(frozen=True)
class Receipt:
    parts: int


_PACING = (Part, Receipt)


@dataclass(frozen=True)
class Frame:
    sequence: int
    body: Hello | Part | Receipt | Message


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
        if len(data) <= MIN_WINDOW_BYTES // 2 or len(data) <= self.window.part_bytes():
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
            yield self._number(Part(part, start == len(data)))

    def abandon(self) -> None:
        """End the message that is being packed with an empty part, if any of it is left."""
        self._abandoned = True

    def receipt(self) -> bytes | None:
        """The frame that is owed for parts received. It goes first, or both ends could wait."""
        parts, self._unreceipted = self._unreceipted, 0
        return self._number(Receipt(parts)) if parts else None

    def unpack(self, data: bytes) -> Hello | Message | None:
        """The message that this frame completes, if any."""
        frame = read_frame(data)
        if frame.sequence != self._received:
            raise PeerError(
                f"frame {frame.sequence} came where {self._received} was due: a replay or a gap"
            )
        self._received += 1
        body = frame.body
        if not isinstance(body, _PACING):
            return body
        self.progress += 1
        if isinstance(body, Receipt):
            self.window.received(body.parts)
            return None
        limit = MAX_MESSAGE_BYTES if self._long_messages else MAX_FRAME_BYTES
        if len(self._parts) + len(body.data) > limit:
            raise PeerError("a message is too long")
        self._unreceipted += 1
        self._parts += body.data
        if not body.last:
            return None
        whole, self._parts = bytes(self._parts), bytearray()
        if not body.data:
            return None
        body = read_frame(whole).body
        if isinstance(body, _PACING):
            raise PeerError("a part holds another part, or a receipt")
        return body

    def _number(self, body: Part | Receipt) -> bytes:
        self._sent += 1
        return write_frame(self._sent - 1, body)


def write_frame(sequence: int, body: Hello | Part | Receipt | Message) -> bytes:
    return write_short(sequence, body) or encode(Frame(sequence, body))


def read_frame(data: bytes) -> Frame:
    """Raises PeerError."""
    return decode(Frame, data, _short_frame)


def _short_frame(frame: mesh_pb2.Frame) -> Frame | None:
    body = read_short(frame)
    return Frame(frame.sequence, body) if body else None
