"""A farm's copy of the ledger. Entries are only added, and two ledgers merge by union."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.protocol.ledger.entries import Book, Entries
from windmesh.protocol.masks import WATTS_PER_MW


@dataclass(frozen=True, order=True)
class Exclusion:
    """Leaves [start, end) out of fits, or with `undo` takes it back in. A later revision wins."""

    revision: int
    start: int
    end: int
    undo: bool = False

    def __post_init__(self) -> None:
        if not Periods.between(self.start, self.end):
            raise InputError("--from must be earlier than --to")

    def applied(self, excluded: Periods) -> Periods:
        span = Periods.between(self.start, self.end)
        return excluded - span if self.undo else excluded | span


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some of a ledger, or all of it."""

    book: Book
    exclusions: tuple[Exclusion, ...] = ()


@dataclass(frozen=True, eq=False)
class Contents:
    """Tells where two ledgers differ: (k,) page numbers, and (k,) a checksum of each."""

    pages: Integers
    checks: Integers
    exclusions: tuple[Exclusion, ...]

    def __post_init__(self) -> None:
        if self.pages.ndim != 1 or self.pages.shape != self.checks.shape:
            raise InputError("a ledger's contents need a checksum for each page")

    def unlike(self, other: "Contents") -> list[int]:
        """The pages of these contents that `other` lacks, or has in another form."""
        theirs = dict(zip(other.pages.tolist(), other.checks.tolist(), strict=True))
        ours = zip(self.pages.tolist(), self.checks.tolist(), strict=True)
        return [page for page, check in ours if theirs.get(page) != check]


@dataclass(eq=False)
class Ledger:
    """For one step. `add` is the only way to change it."""

    step_seconds: int
    book: Book = field(init=False)
    exclusions: tuple[Exclusion, ...] = field(init=False, default=())
    excluded: Periods = field(init=False, default_factory=Periods)
    # By page, of its forecasts and of its errors. Kept up to date, so that a new hour costs the
    # same however long the history is.
    _checks: dict[int, tuple[int, int]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.book = Book.empty(self.step_seconds)

    def add(self, new: Excerpt) -> list[int]:
        """Returns the pages that have changed."""
        self.book = self.book.merged(new.book)
        if not set(new.exclusions) <= set(self.exclusions):
            self.exclusions = tuple(sorted({*self.exclusions, *new.exclusions}))
            self.excluded = Periods()
            for exclusion in self.exclusions:
                self.excluded = exclusion.applied(self.excluded)
        changed = []
        for number in new.book.page_numbers():
            forecast, error = (int(entries.checks().sum()) for entries in self.book.page(number))
            if self._checks.get(number) != (forecast, error):
                self._checks[number] = forecast, error
                changed.append(number)
        return changed

    @property
    def revision(self) -> int:
        """Rises with every sum or exclusion that can change a fit."""
        return max([self.book.error.revision, *(e.revision for e in self.exclusions)])

    @property
    def digest(self) -> int:
        """Equal for equal ledgers."""
        return _wrap(self.fit_digest + 3 * sum(forecast for forecast, _ in self._checks.values()))

    @property
    def fit_digest(self) -> int:
        """As `digest`, but a forecast that has no error yet leaves it as it is."""
        exclusions = zlib.crc32(json.dumps(list(map(astuple, self.exclusions))).encode())
        return _wrap(sum(error for _, error in self._checks.values()) + exclusions)

    def contents(self) -> Contents:
        pages = sorted(self._checks)
        checks = [_wrap(3 * self._checks[page][0] + self._checks[page][1]) for page in pages]
        return Contents(np.array(pages, np.int64), np.array(checks, np.int64), self.exclusions)

    def excerpt(self, pages: Iterable[int]) -> Excerpt:
        books = [self.book.page(number) for number in sorted(set(pages))]
        return Excerpt(Book.joined([Book.empty(self.step_seconds), *books]), self.exclusions)

    def usable(self, clock: float) -> Periods:
        """The periods that a fit can use. Version 1 also summed rows dated in the future."""
        step = self.step_seconds
        past = Periods.between(None, int(clock) // step * step)
        whole = (self.book.forecast.periods & self.book.error.periods & past) - self.excluded
        return Periods.of(whole.times(step), step) if self.excluded else whole

    def paired(self, start: int | None, end: int | None) -> Book:
        """The periods in [start, end) that have both quantities and are not excluded."""
        forecast, error = self.book.between(start, end)
        error = error[~self.excluded.touches(error.times, self.step_seconds)]
        found, rows = forecast.find(error.times)
        return Book(forecast[rows], error[found])

    def rows(self, start: int | None, end: int | None, capacity_mw: float) -> Series:
        """The actual and forecast of `paired`, each period scaled to this capacity."""
        book = self.paired(start, end)
        forecast, error = (scaled_watts(entries, capacity_mw) for entries in book)
        power = np.column_stack([forecast + error, forecast]) / WATTS_PER_MW
        return Series(book.error.times, power, self.step_seconds)


def scaled_watts(entries: Entries, capacity_mw: Floats | float) -> Floats:
    """The same share of this capacity as each entry is of its own."""
    return entries.watts * (capacity_mw / entries.capacity_mw)


def _wrap(number: int) -> int:
    return number % 2**63
