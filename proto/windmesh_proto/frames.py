"""A link's framing: numbered frames, with long messages cut into parts."""

from collections.abc import Iterator
from dataclasses import dataclass

from windmesh.base.errors import PeerError
from windmesh.protocol.messages import Message
from windmesh_proto.codec import decode, encode
from windmesh_proto.short_forms import read_short, write_short
from windmesh_proto.v1 import mesh_pb2

PROTOCOL = 2
PART_BYTES = 2**20
MAX_MESSAGE_BYTES = 128 * 2**20  # above the aggregate of the longest fit allowed


@dataclass(frozen=True)
class Hello:
    protocol: int
    fingerprint: str


@dataclass(frozen=True)
class Part:
    data: bytes
    last: bool


@dataclass(frozen=True)
class Frame:
    sequence: int
    body: Hello | Part | Message


class Framer:
    """One end of one stream. Only a farm's links to other farms carry `long_messages`."""

    def __init__(self, long_messages: bool) -> None:
        self._long_messages = long_messages
        self._sent = self._received = 0
        self._parts = bytearray()

    def pack(self, message: Hello | Message) -> Iterator[bytes]:
        data = write_frame(self._sent, message)
        if len(data) <= PART_BYTES or not self._long_messages:
            self._sent += 1
            yield data
            return
        for start in range(0, len(data), PART_BYTES):
            end = start + PART_BYTES
            self._sent += 1
            yield write_frame(self._sent - 1, Part(data[start:end], end >= len(data)))

    def unpack(self, data: bytes) -> Hello | Message | None:
        """The message that this frame completes, if any."""
        frame = read_frame(data)
        if frame.sequence != self._received:
            raise PeerError(
                f"frame {frame.sequence} came where {self._received} was due: a replay or a gap"
            )
        self._received += 1
        body = frame.body
        if not isinstance(body, Part):
            return body
        if not self._long_messages or len(self._parts) + len(body.data) > MAX_MESSAGE_BYTES:
            raise PeerError("a message is too long")
        self._parts += body.data
        if not body.last:
            return None
        whole, self._parts = bytes(self._parts), bytearray()
        body = read_frame(whole).body
        if isinstance(body, Part):
            raise PeerError("a part holds another part")
        return body


def write_frame(sequence: int, body: Hello | Part | Message) -> bytes:
    return write_short(sequence, body) or encode(Frame(sequence, body))


def read_frame(data: bytes) -> Frame:
    """Raises PeerError."""
    return decode(Frame, data, _short_frame)


def _short_frame(frame: mesh_pb2.Frame) -> Frame | None:
    body = read_short(frame)
    return Frame(frame.sequence, body) if body else None
