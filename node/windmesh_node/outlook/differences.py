"""Bytes as their difference from earlier bytes: what to copy from those, and what is new.

zlib can take earlier bytes as a dictionary, but only 32 kB of them, and the totals alone are more.

A difference is a zlib stream of: the number of steps; for each step, how many new bytes to take,
and the start and length of the earlier bytes to copy after them; then all the new bytes. The
numbers are little-endian and 32 bits long. Audit trails hold this format, so it never changes.
"""

import zlib

import numpy as np

_BLOCK = 16  # a shorter match would cost more than it saves
_NUMBER = np.dtype("<u4")


def difference(old: bytes, new: bytes) -> bytes:
    blocks = {old[at : at + _BLOCK]: at for at in reversed(range(0, len(old), _BLOCK))}
    steps: list[int] = []
    fresh, done, at = bytearray(), 0, 0
    while at + _BLOCK <= len(new):
        if (source := blocks.get(new[at : at + _BLOCK])) is None:
            at += 1
            continue
        while at > done and source and old[source - 1] == new[at - 1]:
            at, source = at - 1, source - 1
        length = _shared_length(old, source, new, at)
        steps += at - done, source, length
        fresh += new[done:at]
        done = at = at + length
    steps += len(new) - done, 0, 0
    head = np.array([len(steps) // 3, *steps], _NUMBER).tobytes()
    return zlib.compress(head + fresh + new[done:])


def patched(old: bytes, change: bytes) -> bytes:
    """The `new` of which `change` is the difference from `old`."""
    data = zlib.decompress(change)
    numbers = 3 * int.from_bytes(data[:4], "little")
    pieces, at = list[bytes](), 4 * (1 + numbers)
    for fresh, source, length in np.frombuffer(data, _NUMBER, numbers, 4).reshape(-1, 3).tolist():
        pieces += data[at : at + fresh], old[source : source + length]
        at += fresh
    return b"".join(pieces)


def _shared_length(old: bytes, source: int, new: bytes, at: int) -> int:
    """By doubling and halving, so that a short match in long data costs little."""
    length, stride, most = 0, _BLOCK, min(len(old) - source, len(new) - at)
    while stride and length < most:
        end = min(length + stride, most)
        if old[source + length : source + end] == new[at + length : at + end]:
            length, stride = end, 2 * stride
        else:
            stride //= 2
    return length
