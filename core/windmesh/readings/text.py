"""Bytes to text: byte-order marks, UTF-16 and UTF-32, code pages and line ends."""

import codecs

from windmesh.readings.errors import ReadingsError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGE = "cp1252"


def detect_encoding(data: bytes) -> str:
    """The encoding that the bytes mark or imply. Whatever is not Unicode is taken as CODE_PAGE."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so in UTF-16 most of every second byte is zero.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return CODE_PAGE
    return "utf-8"


def decode_text(data: bytes, encoding: str | None = None, *, file: str = "") -> str:
    """The text of a file, with no byte-order mark and with "\\n" for every kind of line end."""
    chosen = encoding or detect_encoding(data)
    try:
        if encoding is None and chosen == CODE_PAGE:
            text = data.removeprefix(codecs.BOM_UTF8).decode(chosen, errors="replace")
        else:
            text = data.decode(chosen)
    except LookupError:
        raise ReadingsError(
            f"there is no encoding called {chosen!r}", 'Set `encoding` to one such as "cp1250".'
        ) from None
    except UnicodeError:
        raise ReadingsError(
            f"the file is cut short or is not {chosen} text", "Save it again as UTF-8.", file=file
        ) from None
    # Files that were joined end to end have marks in the middle. DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text
