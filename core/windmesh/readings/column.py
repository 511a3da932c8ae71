"""The cells of one column, held as one string because a million small ones cost ten times more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from windmesh.base.arrays import Flags, Integers
from windmesh.readings.errors import quoted


class Place(TypedDict):
    """Where an error points, and what it quotes to the owner."""

    file: str
    line: int
    found: str


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. `text` has one cell on each line, and `lines` says where each is."""

    file: str
    text: str
    lines: Integers

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self) -> list[str]:
        return self.text.split("\n")

    def where(self, test: Callable[[str], bool]) -> Flags:
        """The rows whose cells pass the test, which is tried once for each different cell."""
        cells = self.cells()
        passing = set(filter(test, set(cells)))
        return np.fromiter(map(passing.__contains__, cells), bool, len(cells))

    def place(self, row: int) -> Place:
        """The arguments that make a ReadingsError point at a cell."""
        cell = self.text.split("\n", row + 1)[row]
        return Place(file=self.file, line=int(self.lines[row]), found=quoted(cell.strip()))
