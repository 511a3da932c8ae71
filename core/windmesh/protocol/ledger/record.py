"""A farm's own list of what it has released: the one thing that it can't rebuild."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from windmesh.data.periods import Periods
from windmesh.protocol.ledger.entries import Book


@dataclass(frozen=True)
class Release:
    """Periods that went to a sum over `farms`, with values that are not kept.

    Version 1 of the record held only these. With no `farms`, the set is not known either.
    """

    farms: tuple[str, ...]
    periods: Periods


@dataclass(frozen=True, eq=False)
class Released:
    """The whole record, as it bears on sums at one step.

    values: what the farm sent under masks, and to which sets.
    ahead: the periods whose forecast went before their error. Those forecasts are final.
    allowed: the changed values that the owner has agreed to send.
    forgotten: what it released by version 1, before a repair, or at another step.
    """

    values: Book
    allowed: Book
    ahead: Periods = field(default_factory=Periods)
    forgotten: tuple[Release, ...] = ()

    @classmethod
    def empty(cls, step_seconds: int) -> "Released":
        return cls(Book.empty(step_seconds), Book.empty(step_seconds))

    def adding(self, values: Book, ahead: Periods) -> "Released":
        return replace(self, values=self.values.merged(values), ahead=self.ahead | ahead)

    def allowing(self, values: Book) -> "Released":
        return replace(self, allowed=self.allowed.merged(values.revised(self.allowed.revision + 1)))


class PrivacyRecord(Protocol):
    """A write is durable by the time it returns. Methods raise StoreError."""

    def read(self, step_seconds: int) -> Released: ...

    def save_values(self, values: Book, ahead: Periods) -> None:
        """Add to `Released.values` and `Released.ahead`."""

    def allow(self, values: Book) -> None:
        """Add to `Released.allowed`."""


class MemoryRecord:
    """A PrivacyRecord that survives simulated crashes."""

    def __init__(self) -> None:
        self._by_step: dict[int, Released] = {}
        self._forgotten: dict[tuple[str, ...], Release] = {}

    def read(self, step_seconds: int) -> Released:
        others = [r.values for step, r in self._by_step.items() if step != step_seconds]
        forgotten = (*self._forgotten.values(), *(r for book in others for r in by_set(book)))
        return replace(self._at(step_seconds), forgotten=forgotten)

    def save_values(self, values: Book, ahead: Periods) -> None:
        self._by_step[values.step_seconds] = self._at(values.step_seconds).adding(values, ahead)

    def allow(self, values: Book) -> None:
        self._by_step[values.step_seconds] = self._at(values.step_seconds).allowing(values)

    def releases(self) -> tuple[Release, ...]:
        """Every period released, by its set."""
        return self.read(0).forgotten

    def save(self, release: Release) -> None:
        """Replace the forgotten periods of this set."""
        self._forgotten[release.farms] = release

    def _at(self, step_seconds: int) -> Released:
        return self._by_step.get(step_seconds) or Released.empty(step_seconds)


def by_set(book: Book) -> list[Release]:
    """The book's periods, without their values."""
    periods: dict[tuple[str, ...], Periods] = {}
    for entries in book:
        checks = entries.set_checks()
        order = np.argsort(checks, kind="stable")
        _, firsts = np.unique(checks[order], return_index=True)
        for rows in np.split(order, firsts)[1:]:
            inside = entries[rows[:1]].sets(entries.farms)[0]
            farms = tuple(farm for farm, flag in zip(entries.farms, inside, strict=True) if flag)
            periods[farms] = periods.get(farms, Periods()) | entries[rows].periods
    return [Release(*item) for item in periods.items()]
