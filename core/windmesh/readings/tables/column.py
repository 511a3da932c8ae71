"""The cells of one column, held as one string because a million small ones cost ten times more."""

from dataclasses import dataclass
from typing import TypedDict

from windmesh.base.arrays import Integers
from windmesh.readings.errors import quoted


class Place(TypedDict):
    file: str
    line: int
    found: str


@dataclass(frozen=True, eq=False)
class Column:
    """`text` has one cell on each line, and `lines` says where each is in the file."""

    file: str
    text: str
    lines: Integers

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self) -> list[str]:
        return self.text.split("\n")

    def place(self, row: int) -> Place:
        """The arguments that make a ReadingsError point at a cell."""
        cell = self.text.split("\n", row + 1)[row]
        return Place(file=self.file, line=int(self.lines[row]), found=quoted(cell.strip()))
