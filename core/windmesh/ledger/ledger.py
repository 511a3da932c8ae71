"""A farm's copy of the ledger: a map from keys to entries. Two copies merge by union."""

import json
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError
from windmesh.data.detailed import DetailedSeries
from windmesh.data.periods import Periods
from windmesh.data.runs import Runs
from windmesh.ledger.entries import WATTS_PER_MW, Book, Entries, Key, Quantity, Table
from windmesh.ledger.spans import Spans
from windmesh.ledger.steps import at_step


@dataclass(frozen=True, order=True)
class Exclusion:
    """An operator's order to leave [start, end) out of fits, or with `undo` to take it back in.

    Where two overlap, the later revision wins.
    """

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
    """Some of a ledger or all of it, as it is sent and stored. No two tables have the same key."""

    tables: tuple[Table, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()

    def books(self) -> list[Book]:
        """Its first forecasts and errors, for each step that has any."""
        steps = {table.key.step_seconds for table in self.tables if not table.round}
        return [Book.among(self.tables, step) for step in sorted(steps)]


class Page(NamedTuple):
    """The unit in which copies are stored and compared: a page of one step's book, or a round."""

    step_seconds: int
    round: int
    number: int


@dataclass(frozen=True, eq=False)
class Contents:
    """A ledger's table of contents, which tells where two copies differ.

    pages: (k, 3) each with the fields of `Page`.
    checks: (k,) a checksum of each.
    """

    pages: Integers
    checks: Integers
    exclusions: tuple[Exclusion, ...]

    def __post_init__(self) -> None:
        if self.checks.ndim != 1 or self.pages.shape != (len(self.checks), len(Page._fields)):
            raise InputError("a ledger's contents need a checksum for each page")

    def unlike(self, other: "Contents") -> list[Page]:
        """The pages of these contents that `other` lacks, or has in another form."""
        theirs = other._by_page()
        return [page for page, check in self._by_page().items() if theirs.get(page) != check]

    def _by_page(self) -> dict[Page, int]:
        return dict(zip(map(Page._make, self.pages.tolist()), self.checks.tolist(), strict=True))


class Ledger:
    """All the totals that a farm knows of.

    It holds every step that the cluster has had, so that revisions stay comparable. What takes
    no key is about `step_seconds`, the present one. `add` is the only way to change it.

    revision: rises with every sum or exclusion that can change a fit.
    last_revision: rises with every sum or exclusion.
    """

    def __init__(self, step_seconds: int, start: Excerpt | None = None) -> None:
        self.step_seconds = step_seconds
        self.exclusions: tuple[Exclusion, ...] = ()
        self.excluded = Periods()
        self.revision = self.last_revision = 0
        self._books: dict[int, Book] = {}
        self._rounds: dict[Key, Spans] = {}  # in their short form, since a year has thousands
        self._last_rounds: Counter[int] = Counter()
        # Of each page's forecasts and errors, and their sums for each step. They are kept up to
        # date, so that a new period costs the same however long the history is.
        self._checks: dict[Page, tuple[int, int]] = {}
        self._sums: Counter[tuple[int, Quantity]] = Counter()
        self.add(start or Excerpt())

    def __getitem__(self, key: Key) -> Entries:
        if key.round:
            spans = self._rounds.get(key)
            return spans.entries() if spans else Entries.empty(key.step_seconds)
        return self.book_at(key.step_seconds)[key.quantity]

    @property
    def book(self) -> Book:
        return self.book_at(self.step_seconds)

    def book_at(self, step_seconds: int) -> Book:
        return self._books.get(step_seconds) or Book.empty(step_seconds)

    def other_books(self) -> list[Book]:
        return [book for step, book in sorted(self._books.items()) if step != self.step_seconds]

    @property
    def last_round(self) -> int:
        """The time of the latest round at the present step, or 0."""
        return self._last_rounds[self.step_seconds]

    def has_rounds_after(self, time: float) -> bool:
        """Whether there was a round after this time, at any step."""
        return any(last > time for last in self._last_rounds.values())

    def add(self, new: Excerpt) -> list[Page]:
        """Merge `new` into the ledger, and return the pages that have changed."""
        if not set(new.exclusions) <= set(self.exclusions):
            self.exclusions = tuple(sorted({*self.exclusions, *new.exclusions}))
            self.excluded = Periods()
            for exclusion in self.exclusions:
                self.excluded = exclusion.applied(self.excluded)
            self.revision = max(self.revision, self.exclusions[-1].revision)
        checks = {}
        for book in new.books():
            step = book.step_seconds
            whole = self._books[step] = self.book_at(step).merged(book)
            healed = book.forecast[whole.error.find(book.forecast.times)[0]]
            self.revision = max(self.revision, book.error.revision, healed.revision)
            for number in book.page_numbers():
                checks[Page(step, 0, number)] = _page_checks(whole.page(number))
        for key, entries in ((table.key, table.entries) for table in new.tables if table.round):
            step, merged = key.step_seconds, self[key].merged(entries)
            self._rounds[key] = Spans.of(merged)
            self._last_rounds[step] = max(self._last_rounds[step], key.round)
            checks[Page(step, key.round, 0)] = _check(merged), 0
        revisions = (table.entries.revision for table in new.tables)
        self.last_revision = max([self.last_revision, self.revision, *revisions])
        changed = [page for page, check in checks.items() if self._checks.get(page) != check]
        for page in changed:
            before, self._checks[page] = self._checks.get(page, (0, 0)), checks[page]
            for quantity, old, now in zip(Quantity, before, checks[page], strict=True):
                self._sums[page.step_seconds, quantity] += now - old
        return changed

    @property
    def digest(self) -> int:
        """A checksum of the whole ledger, by which farms see that their copies are the same."""
        sums = ((3 if key[1] is Quantity.ERROR else 5) * value for key, value in self._sums.items())
        return _wrap(sum(sums) + self._exclusions_check())

    @property
    def fit_digest(self) -> int:
        """A checksum of what can change a fit. A forecast with no error yet is not in it."""
        return _wrap(self._sums[self.step_seconds, Quantity.ERROR] + self._exclusions_check())

    def rows_digest(self, start: int, end: int) -> int:
        """A checksum of the periods that `rows` would give for [start, end)."""
        forecast, error = self.paired(start, end)
        return _wrap(3 * _check(error) + 5 * _check(forecast))

    def contents(self) -> Contents:
        pages = sorted(self._checks)
        checks = [_wrap(3 * self._checks[page][0] + self._checks[page][1]) for page in pages]
        table = np.array(pages, np.int64).reshape(-1, len(Page._fields))
        return Contents(table, np.array(checks, np.int64), self.exclusions)

    def excerpt(self, pages: Iterable[Page] | None = None) -> Excerpt:
        """These pages, whole, with the exclusions. With None, all pages."""
        books: dict[int, list[Book]] = {}
        rounds = []
        for step, time, number in sorted(self._checks.keys() if pages is None else set(pages)):
            if time:
                entries = self[Key(step, Quantity.FORECAST, time)]
                rounds.append(Table(Quantity.FORECAST, entries, time))
            else:
                books.setdefault(step, []).append(self.book_at(step).page(number))
        firsts = (table for parts in books.values() for table in Book.joined(parts).tables())
        return Excerpt((*firsts, *rounds), self.exclusions)

    def revision_with(self, farm: str) -> int:
        """The revision of the latest sum that this farm took part in, or 0."""
        last = self[Key(self.step_seconds, Quantity.FORECAST, self.last_round)]
        return max(int(e.revisions[e.includes(farm)].max(initial=0)) for e in (*self.book, last))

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

    def rows(
        self,
        start: int | None,
        end: int | None,
        capacity_mw: float,
        reach_seconds: float = 0,
        rounds_from: int = 0,
    ) -> DetailedSeries:
        """The actual and forecast of `paired`, each period scaled to this capacity.

        With the outlook's `reach_seconds`, it also has the rounds' totals, for the periods from
        `rounds_from` on.
        """
        first, errors = book = self.paired(start, end)
        forecast, error = (scaled_watts(entries, capacity_mw) / WATTS_PER_MW for entries in book)
        is_exact = first.is_exact & errors.is_exact
        power = within_limits(forecast, error, capacity_mw, is_exact)
        runs = None
        if reach_seconds and len(first):
            earliest = max(int(first.times[0]), rounds_from)
            runs = self._runs(earliest, int(first.times[-1]) + 1, reach_seconds)
        went_ahead = np.where(first.issued <= first.times, first.issued, 0)
        shares = errors.coverage, first.coverage
        runs = runs and runs.scaled(capacity_mw)
        return DetailedSeries(first.times, power, self.step_seconds, runs, *shares, went_ahead)

    def latest(self, start: int, end: int, reach_seconds: float) -> Entries:
        """The latest total forecast of each period in [start, end) that has a first.

        One that a change of step carried over keeps the last round that it had at the earlier step.
        """
        latest = self._latest_at(self.step_seconds, start, end, reach_seconds)
        for step in (
            step for step, last in self._last_rounds.items() if last > start - reach_seconds
        ):
            if step != self.step_seconds and len(carried := latest[latest.issued == 0]):
                earlier = self._latest_at(step, start - step, end + step, reach_seconds)
                earlier = at_step(earlier, self.step_seconds)
                kept = earlier[carried.find(earlier.times)[0]]
                latest = latest[~kept.find(latest.times)[0]].merged(kept)
        return latest

    def _latest_at(self, step: int, start: int, end: int, reach_seconds: float) -> Entries:
        first = self.book_at(step).forecast.between(start, end)
        later = Entries.joined([first, *self._rounds_for(step, start, end, reach_seconds)])
        _, from_end = np.unique(later.times[::-1], return_index=True)
        latest = later[len(later) - 1 - from_end]
        return latest[first.find(latest.times)[0]]

    def _runs(self, start: int, end: int, reach_seconds: float) -> Runs | None:
        """The rounds' totals, per unit. They are many, so only three columns are kept."""
        parts = [
            (entries.issued.copy(), entries.times.copy(), scaled_watts(entries, 1) / WATTS_PER_MW)
            for entries in self._rounds_for(self.step_seconds, start, end, reach_seconds)
            if len(entries)
        ]
        return Runs(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def _rounds_for(
        self, step: int, start: int, end: int, reach_seconds: float
    ) -> Iterable[Entries]:
        """Each round's totals for the periods in [start, end), oldest round first.

        A round ends with the clock hour that is `reach_seconds` ahead.
        """
        earliest = start - reach_seconds - HOUR
        keys = (k for k in self._rounds if earliest <= k.round < end + step)
        return (self[key].between(start, end) for key in sorted(keys) if key.step_seconds == step)

    def _exclusions_check(self) -> int:
        return zlib.crc32(json.dumps(list(map(astuple, self.exclusions))).encode())


def scaled_watts(entries: Entries, capacity_mw: Floats | float) -> Floats:
    """(n,) each entry's watts, scaled from its own capacity to this one."""
    return entries.watts * (capacity_mw / entries.capacity_mw)


def within_limits(
    forecast: Floats, error: Floats, capacity_mw: Floats | float, is_exact: Flags
) -> Floats:
    """(n, 2) the actual and the forecast in MW, from (n,) forecasts and errors.

    Stand-ins can carry a total past what wind can do, so provisional ones are clipped.
    """
    forecast = np.where(is_exact, forecast, forecast.clip(0, capacity_mw))
    actual = forecast + error
    return np.column_stack([np.where(is_exact, actual, actual.clip(0, capacity_mw)), forecast])


def _wrap(number: int) -> int:
    return number % 2**63


def _page_checks(page: Book) -> tuple[int, int]:
    """Two checksums of a page: of its forecasts, and of all in it that can change a fit.

    That is the errors, and their provisional forecasts, which may heal without them.
    """
    provisional = page.forecast[~page.forecast.is_exact]
    paired = provisional[page.error.find(provisional.times)[0]]
    return _check(page.forecast), _check(page.error) + _check(paired)


def _check(entries: Entries) -> int:
    return int(entries.checks().sum()) if len(entries) else 0
