"""Text that is safe to print, and plain columns of it."""

import codecs
import io
import sys
from collections.abc import Sequence

_PLAIN = {
    "−": "-",
    "–": "-",
    "─": "-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "…": "...",
    "→": "->",
    "’": "'",
}


def tolerate_any_encoding() -> None:
    """Redirected output on Windows has no minus sign, and a file's name may not be UTF-8."""
    codecs.register_error("windmesh-plain", _plain)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="windmesh-plain")


def _plain(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    chars = error.object[error.start : error.end]
    return "".join(_PLAIN.get(char) or ascii(char)[1:-1] for char in chars), error.end


def printable(text: str) -> str:
    """Text from a file or a peer, with no control code left for the terminal to obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows as left-aligned columns."""
    cells = [[printable(cell.replace("\n", " ")) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
