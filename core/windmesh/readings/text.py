"""Bytes to text: byte-order marks, UTF-16 and UTF-32, code pages and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from windmesh.readings.errors import ReadingsError, setting

CODE_PAGE = "cp1252"
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 20
# Joined files have marks in the middle, some exports pad with NUL, and DOS ends with Ctrl-Z.
_STRAYS = "\ufeff\0\x1a"


def detect_encoding(data: bytes) -> str:
    """The encoding that the bytes mark or imply. Whatever is not Unicode is taken as CODE_PAGE."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so in UTF-16 most of every second byte is zero.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.isascii():
        return "utf-8"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeDecodeError:
        return CODE_PAGE
    return "utf-8"


def count_bytes(data: bytes, byte: bytes) -> int:
    """Several times faster than bytes.count."""
    octets = np.frombuffer(data, np.uint8)
    starts = range(0, len(data) * (byte in data), _BLOCK)
    return sum(int(np.count_nonzero(octets[i : i + _BLOCK] == ord(byte))) for i in starts)


def decode_opening(data: bytes, encoding: str) -> str:
    """Enough of a file to tell what it is. Reading it all will say what is wrong with it."""
    try:
        return data[:4000].removeprefix(codecs.BOM_UTF8).decode(encoding, "ignore").lstrip(_STRAYS)
    except LookupError:
        return ""


def decode_lines(data: bytes, encoding: str, *, file: str = "") -> Iterator[str]:
    """The lines of a file, decoded a few at a time, so that a large one is never held twice."""
    return chain.from_iterable(_blocks_of_lines(data, encoding, file))


def _blocks_of_lines(data: bytes, encoding: str, file: str) -> Iterator[list[str]]:
    stream = io.BytesIO(data)
    if data.startswith(codecs.BOM_UTF8):
        stream.seek(len(codecs.BOM_UTF8))
    # Five bytes have no meaning in the code page, but do in others whose digits it reads well.
    errors = "replace" if encoding == CODE_PAGE else "strict"
    try:
        text = io.TextIOWrapper(stream, encoding, errors)
        while lines := text.readlines(1 << 14):
            if any(map("".join(lines).__contains__, _STRAYS)):
                lines = [re.sub(f"[{_STRAYS}]", "", line) for line in lines]
            yield lines
    except LookupError:
        raise ReadingsError(
            f"there is no encoding called {encoding!r}",
            f'Set {setting("encoding")} to one such as "cp1250".',
        ) from None
    except UnicodeError:
        raise ReadingsError(
            f"the file is cut short or is not {encoding} text", "Save it again as UTF-8.", file=file
        ) from None


def decode_text(data: bytes, encoding: str | None = None, *, file: str = "") -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every kind of line end."""
    return "".join(decode_lines(data, encoding or detect_encoding(data), file=file))
