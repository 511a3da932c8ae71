"""What the reader noticed in a file. Nothing here quotes it, so all of it may be passed on."""

from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.readings.errors import setting

_MOST_SPANS = 8


@dataclass(frozen=True, eq=False)
class Omission:
    """Rows of a file that are not used. A routine one is shown by `check` but is no warning."""

    file: str
    reason: str
    lines: Integers
    routine: bool = False

    def spans(self) -> list[tuple[int, int]]:
        """The lines as (first, last) of each unbroken stretch."""
        lines = np.unique(self.lines)
        breaks = np.diff(lines) > 1
        firsts, lasts = lines[np.r_[True, breaks]], lines[np.r_[breaks, True]]
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))

    def where(self) -> str:
        spans = self.spans()
        text = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in spans[:_MOST_SPANS])
        more = f" and {len(spans) - _MOST_SPANS:,} more places" if len(spans) > _MOST_SPANS else ""
        return f"line{'s' * (len(self.lines) > 1)} {text}{more}"

    def __str__(self) -> str:
        rows = f"{len(self.lines):,} row{'s' * (len(self.lines) > 1)}"
        return f"{self.file}: left out {rows} ({self.where()}): {self.reason}."


@dataclass
class Findings:
    """Collected while one file is read.

    settled: settings that the file's content proves.
    assumed: settings that were needed and that nothing in the file proves.
    likely: those of them that several files, taken together, would prove.
    """

    file: str
    settled: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    omissions: list[Omission] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    likely: dict[str, str] = field(default_factory=dict)

    def settle(self, name: str, value: str) -> str:
        self.settled[name] = value
        return value

    def assume(self, name: str, value: str, remark: str) -> str:
        self.assumed[name] = value
        self.warn(f"{remark}. Set {setting(name)} to confirm or change that.")
        return value

    def withdraw(self, name: str) -> None:
        """Forget an assumption, and its warning, that later evidence has replaced."""
        if self.assumed.pop(name, None):
            self.warnings = [w for w in self.warnings if f"Set {setting(name)} to confirm" not in w]

    def copy(self) -> "Findings":
        """One that merging and screening can add to, leaving this one as it is."""
        return replace(self, omissions=[*self.omissions], warnings=[*self.warnings])

    def warn(self, text: str) -> None:
        if (warning := f"{self.file}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def leave_out(self, lines: Integers, reason: str, *, routine: bool = False) -> None:
        if len(lines):
            self.omissions.append(Omission(self.file, reason, lines, routine))
