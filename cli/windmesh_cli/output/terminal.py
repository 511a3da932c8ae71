"""Text that is safe to print, and plain columns of it."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from a file or a peer, with no control code left for the terminal to obey."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows as left-aligned columns."""
    cells = [[printable(cell.replace("\n", " ")) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
