"""The points that no setting declares: those that a table proves, and those that are open."""

from dataclasses import dataclass, field
from typing import Any

from windmesh.readings.column import Place
from windmesh.readings.errors import ReadingsError


@dataclass
class Points:
    """Collected while one table's format is guessed.

    proven: settings that its cells leave no doubt about, which `check` offers to save.
    open: questions without whose answers it can't be read.
    assumed: questions whose answers only move the rows in time. `check` shows figures under an
        assumption for these, and a farm releases nothing.
    """

    file: str
    proven: dict[str, Any] = field(default_factory=dict)
    open: list[ReadingsError] = field(default_factory=list)
    assumed: list[ReadingsError] = field(default_factory=list)

    def prove(self, name: str, value: str) -> str:
        self.proven[name] = value
        return value

    def ask(self, cause: str, remedy: str, place: Place | None = None, *, found: str = "") -> None:
        place = place or Place(file=self.file, line=0, found=found)
        self.open.append(ReadingsError(cause, remedy, **place))

    def assume(self, cause: str, remedy: str) -> None:
        self.assumed.append(ReadingsError(cause, remedy, file=self.file))
