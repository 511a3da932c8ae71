"""What the reader noticed in a file. Nothing here quotes it, so all of it may be passed on."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from windmesh.base.arrays import Integers

_MOST_SPANS = 8
_MANY_FILES = 2  # beside the first


@dataclass(frozen=True, eq=False)
class Omission:
    """Rows of a file that are not used. A routine one is shown by `check` but is no warning.

    more_files, more_rows: others that are left out for the same reason.
    """

    file: str
    reason: str
    lines: Integers
    routine: bool = False
    more_files: int = 0
    more_rows: int = 0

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
        return f"{'lines' if len(self.lines) > 1 else 'line'} {text}{more}"

    def __str__(self) -> str:
        rows = f"{len(self.lines):,} rows" if len(self.lines) > 1 else "1 row"
        return f"{self.file}: left out {rows} ({self.where()}){self.elsewhere()}: {self.reason}."

    def elsewhere(self) -> str:
        if not self.more_files:
            return ""
        return f", and {self.more_rows:,} in {self.more_files:,} more files"


def alike_together(omissions: Iterable[Omission]) -> list[Omission]:
    """Where many files lose rows for one reason, the first stands for them all."""
    by_reason: dict[str, list[Omission]] = {}
    for omission in omissions:
        by_reason.setdefault(omission.reason, []).append(omission)
    shown = []
    for first, *rest in by_reason.values():
        if (more := len({other.file for other in rest} - {first.file})) < _MANY_FILES:
            shown += [first, *rest]
        else:
            rows = sum(len(other.lines) for other in rest)
            shown.append(replace(first, more_files=more, more_rows=rows))
    return shown


def once_each(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """From files' names and the warnings that begin with them. What many share is said once."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for file, warning in warnings:
        text = warning.removeprefix(file)
        alike.setdefault(re.sub(r"[,(] ?lines? \d[^:)]*", "", text), []).append((file, text))
    shown = []
    for (file, text), *rest in alike.values():
        if len(rest) < _MANY_FILES:
            shown += [file + text, *map("".join, rest)]
        else:
            shown.append(f"{file} (and {len(rest):,} more files){text}")
    return shown


class OneRunWarning(str):
    """A warning that holds only where the series' one run is used, and not all the runs."""


def relevant(warnings: Iterable[str], *, uses_runs: bool) -> list[str]:
    """Those of the reader's warnings that hold for a caller who does or doesn't use all runs."""
    return [text for text in warnings if not (uses_runs and isinstance(text, OneRunWarning))]


@dataclass
class Findings:
    """The omissions and warnings of one file, collected as it is read, merged and screened.

    chose_a_run: of several forecasts for a period, one was taken with no setting to say which.
    """

    file: str
    omissions: list[Omission] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    chose_a_run: bool = False

    def copy(self) -> "Findings":
        """One that merging and screening can add to, leaving this one as it is."""
        return replace(self, omissions=[*self.omissions], warnings=[*self.warnings])

    def warn(self, text: str) -> None:
        if (warning := f"{self.file}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def leave_out(self, lines: Integers, reason: str, *, routine: bool = False) -> None:
        if len(lines):
            self.omissions.append(Omission(self.file, reason, lines, routine))
