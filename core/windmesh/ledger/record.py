"""A farm's own list of what it has released: the one thing that it can't rebuild."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries, Table
from windmesh.ledger.ledger import Ledger
from windmesh.ledger.steps import carried_over


@dataclass(frozen=True)
class Release:
    """Periods that went to a sum over `farms`, with values that are not kept.

    Version 1 of the record held only these. With no `farms`, the set is not known either.
    """

    farms: tuple[str, ...]
    periods: Periods


@dataclass(frozen=True)
class Terms:
    """The consent under which a farm released: its cluster file's, its owner's and the request's.

    unmasked: the values went to the paper's filter.
    """

    fingerprint: str = ""
    settle_seconds: float | None = None
    outlook_seconds: float | None = None
    deadline_seconds: float | None = None
    updates_seconds: int | None = None
    without: tuple[str, ...] = ()
    automatic_corrections: bool = False
    unmasked: bool = False


@dataclass(frozen=True, eq=False)
class Sending:
    """What a farm put into one batch of a sum, at the time `at`. Each is kept for its owner.

    ahead: the periods whose forecast went before the farm had their actual.
    news: for a round, its periods with the set of the farms that had a new run for each.
    """

    at: int
    tables: tuple[Table, ...]
    terms: Terms = field(default_factory=Terms)
    ahead: Periods = field(default_factory=Periods)
    news: Entries | None = None

    @property
    def step_seconds(self) -> int:
        return self.tables[0].entries.step_seconds


@dataclass(frozen=True, eq=False)
class Standing:
    """What the record knows of itself.

    last_round: the time of the latest round that the farm released to, or may have.
    restored: it came from a backup, and has yet to catch up.
    caught_up: the revision up to which it has accounted for what it may have forgotten.
    no_rounds: the periods for which it may have released in a round that it has forgotten.
    inherited_until: for earlier periods, windmesh 0.2 may have begun a sum over an unbalanced set.
    """

    last_round: int = 0
    restored: bool = False
    caught_up: int = 0
    no_rounds: Periods = field(default_factory=Periods)
    inherited_until: int = 0


@dataclass(frozen=True, eq=False)
class Released:
    """The whole record, as it bears on sums at one step.

    values: the first forecasts and errors that the farm sent under masks, and to which sets.
    allowed: the changed values that the owner has agreed to send.
    rounds: the latest later forecast that it sent for each period. Its set is that of the first,
        so the entry has the set of the farms that had news.
    ahead: the periods whose forecast went before their actual. Those forecasts are final.
    forgotten: what it released by version 1, before a repair, or at another step.
    """

    values: Book
    allowed: Book
    rounds: Entries
    ahead: Periods = field(default_factory=Periods)
    forgotten: tuple[Release, ...] = ()
    standing: Standing = field(default_factory=Standing)

    @classmethod
    def empty(cls, step_seconds: int) -> "Released":
        return cls(Book.empty(step_seconds), Book.empty(step_seconds), Entries.empty(step_seconds))

    @property
    def revision(self) -> int:
        return max(self.values.revision, self.rounds.revision, self.standing.caught_up)

    def is_behind(self, ledger: Ledger, farm: str) -> bool:
        """Whether the farm may have released what this record lacks."""
        if self.standing.restored:
            return True
        return ledger.last_revision > self.revision and ledger.revision_with(farm) > self.revision

    def adding(self, sending: Sending) -> "Released":
        if news := sending.news:
            [table] = sending.tables
            latest = replace(table.entries, farms=news.farms, members=news.members)
            standing = replace(self.standing, last_round=max(self.standing.last_round, table.round))
            return replace(self, rounds=self.rounds.merged(latest), standing=standing)
        values = self.values.merged(Book.among(sending.tables, sending.step_seconds))
        return replace(self, values=values, ahead=self.ahead | sending.ahead)

    def allowing(self, values: Book) -> "Released":
        return replace(self, allowed=self.allowed.merged(values.revised(self.allowed.revision + 1)))

    def beside(self, others: Sequence[Book]) -> "Released":
        """With what was released at the other steps: carried over, or else forgotten."""
        if not others:
            return self
        forecast, error = self.values
        if forecast.step_seconds:
            forecast = forecast.merged(carried_over(others, forecast))
        forgotten = list(self.forgotten)
        for book in others:
            lost = [Release(r.farms, r.periods - forecast.periods) for r in by_set(book.forecast)]
            forgotten += (*lost, *by_set(book.error))
        return replace(self, values=Book(forecast, error), forgotten=_united(forgotten))


class PrivacyRecord(Protocol):
    """A write is durable by the time it returns. Methods raise StoreError."""

    def read(self, step_seconds: int) -> Released: ...

    def check_room(self) -> None:
        """Raise if a write would fail now. It changes nothing."""

    def save_values(self, sending: Sending) -> None: ...

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        """`forgotten` counts as released from now on, to unknown sets."""

    def allow(self, values: Book) -> None:
        """Add to `Released.allowed`."""

    def sendings(self) -> Iterator[Sending]:
        """All since windmesh 0.3, oldest first."""


class MemoryRecord:
    """A PrivacyRecord that survives simulated crashes."""

    def __init__(self) -> None:
        self._by_step: dict[int, Released] = {}
        self._forgotten: tuple[Release, ...] = ()
        self._ahead, self._standing = Periods(), Standing()
        self._sendings: list[Sending] = []

    def read(self, step_seconds: int) -> Released:
        others = [r.values for step, r in self._by_step.items() if step != step_seconds]
        own = self._by_step.get(step_seconds) or Released.empty(step_seconds)
        own = replace(own, ahead=self._ahead, forgotten=self._forgotten, standing=self._standing)
        return own.beside(others)

    def check_room(self) -> None:
        return

    def save_values(self, sending: Sending) -> None:
        after = self.read(sending.step_seconds).adding(sending)
        self._by_step[sending.step_seconds] = after
        self._ahead, self._standing = after.ahead, after.standing
        self._sendings.append(sending)

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        self._standing = standing
        self._forgotten = _united([*self._forgotten, Release((), forgotten)])

    def allow(self, values: Book) -> None:
        self._by_step[values.step_seconds] = self.read(values.step_seconds).allowing(values)

    def sendings(self) -> Iterator[Sending]:
        return iter(self._sendings)

    def releases(self) -> tuple[Release, ...]:
        """Every period released, by its set."""
        return self.read(0).forgotten

    def save(self, release: Release) -> None:
        """Add to the forgotten periods of this set."""
        self._forgotten = _united([*self._forgotten, release])


def by_set(entries: Entries) -> list[Release]:
    """The entries' periods, without their values."""
    checks, releases = entries.set_checks(), []
    order = np.argsort(checks, kind="stable")
    _, firsts = np.unique(checks[order], return_index=True)
    for rows in np.split(order, firsts)[1:]:
        inside = entries[rows[:1]].sets(entries.farms)[0]
        farms = tuple(farm for farm, flag in zip(entries.farms, inside, strict=True) if flag)
        releases.append(Release(farms, entries[rows].periods))
    return releases


def _united(releases: Sequence[Release]) -> tuple[Release, ...]:
    """One for each set."""
    periods: dict[tuple[str, ...], Periods] = {}
    for release in releases:
        periods[release.farms] = periods.get(release.farms, Periods()) | release.periods
    return tuple(Release(*item) for item in periods.items() if item[1])
