"""Bytes to text, a few lines at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from windmesh.readings.errors import ReadingsError, setting

CODE_PAGE = "cp1252"
# A table has too few words to tell the other code pages apart, so they take a setting.
_DETECTED = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_DETECTED.append(CODE_PAGE)
_MESS = 0.5  # a short table has more symbols than the prose that the default is meant for
_BLOCK = 1 << 20
# Joined files have marks in the middle, some exports pad with NUL, and DOS ends with Ctrl-Z.
_STRAYS = "\ufeff\0\x1a"
OTHER_CODE_PAGE = (
    f'set {setting("encoding")} to the file\'s code page, such as "cp1250" (Central European), '
    '"cp1251" (Cyrillic), "cp932" (Japanese) or "gbk" (Chinese)'
)


def detect_encoding(data: bytes, file: str = "") -> str:
    if data.isascii() and b"\0" not in data:  # as most files are; UTF-16 would have NULs
        return "utf-8"
    import charset_normalizer

    matches = charset_normalizer.from_bytes(data, cp_isolation=_DETECTED, threshold=_MESS)
    if not matches:
        cause = "the file is not text in Unicode or Windows-1252, or is cut short"
        raise ReadingsError(cause, f"Save it as UTF-8, or {OTHER_CODE_PAGE}.", file=file)
    # UTF-8 is never valid by chance, but the library may rank it second in a short file.
    found = next((match for match in matches if match.encoding == "utf_8"), matches[0])
    return codecs.lookup(found.encoding).name


def count_bytes(data: bytes, byte: bytes) -> int:
    """Several times faster than bytes.count."""
    if byte not in data:
        return 0
    octets = np.frombuffer(data, np.uint8)
    starts = range(0, len(data), _BLOCK)
    return sum(int(np.count_nonzero(octets[i : i + _BLOCK] == ord(byte))) for i in starts)


def decode_lines(data: bytes, encoding: str, *, file: str = "") -> Iterator[str]:
    """The lines of a file, decoded a few at a time, so that a large one is never held twice."""
    return chain.from_iterable(_blocks_of_lines(data, encoding, file))


def _blocks_of_lines(data: bytes, encoding: str, file: str) -> Iterator[list[str]]:
    stream = io.BytesIO(data)
    if data.startswith(codecs.BOM_UTF8):
        stream.seek(len(codecs.BOM_UTF8))
    try:
        text = io.TextIOWrapper(stream, encoding)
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
    return "".join(decode_lines(data, encoding or detect_encoding(data, file), file=file))
