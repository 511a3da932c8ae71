"""A farm's own list of what it has released: the one thing that it can't rebuild.

The rule that a farm gives one value for each period rests on it, so each value is written here
before it is sent. A `PrivacyRecord` is the store. Each write to it is a `Sending`, and what they
add up to is read back as `Released`. That includes the record's `Standing`: whether it can be
trusted to be complete.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from windmesh.data.periods import Periods
from windmesh.ledger.entries import Book, Entries, Table, union
from windmesh.ledger.ledger import Ledger
from windmesh.ledger.steps import carried_over
from windmesh.privacy.fleets import Service
from windmesh.privacy.stand_ins import SECRET_BYTES, SizeKey, StandInSize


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

    tables: its own values, before stand-ins and masks.
    ahead: the periods whose forecast was fixed before the farm had their actual.
    news: for a round, its periods with the set of the farms that had a new run for each.
    pinned: forecasts that were not sent, and may no longer change: an error was taken against
        them, or another period of their hour went out.
    sizes: of stand-ins, where this batch was the first to need them.
    """

    at: int
    tables: tuple[Table, ...]
    terms: Terms = field(default_factory=Terms)
    ahead: Periods = field(default_factory=Periods)
    news: Entries | None = None
    pinned: Entries | None = None
    sizes: tuple[StandInSize, ...] = ()

    @property
    def step_seconds(self) -> int:
        return self.tables[0].entries.step_seconds

    @property
    def first_values(self) -> Book:
        """The first forecasts and errors that it fixes."""
        forecast, error = Book.among(self.tables, self.step_seconds)
        return Book(forecast.merged(self.pinned) if self.pinned else forecast, error)


@dataclass(frozen=True, eq=False)
class Standing:
    """What the record knows of itself, and of the fleet's past.

    last_round: the time of the latest round that the farm released to, or may have.
    restored: it came from a backup, and has yet to catch up.
    caught_up: the revision up to which it has accounted for what it may have forgotten.
    no_rounds: the periods of the rounds that it may have released to, and has no record of.
    services: the farms' ratings in the last cluster file that it saw.
    former: the past of those that a later file has dropped or lowered.
    """

    last_round: int = 0
    restored: bool = False
    caught_up: int = 0
    no_rounds: Periods = field(default_factory=Periods)
    services: tuple[Service, ...] = ()
    former: tuple[Service, ...] = ()


@dataclass(frozen=True, eq=False)
class Released:
    """The whole record, as it bears on sums at one step.

    secret: the key to the farm's stand-ins. It is random, and never leaves the record.
    values: its first forecasts and errors. Each has its fleet, the revision of the last sum that it
        went to, and as its set all the farms that it has ever been summed with.
    allowed: the changed values that the owner has agreed to send.
    rounds: the latest later forecast that it sent for each period. Its set is that of the farms
        that had news.
    ahead: the periods whose forecast went before their actual. Those forecasts are final.
    forgotten: what it released by version 1, or may have before a repair or a restore.
    other_steps: its values at each step that the cluster has had before.
    """

    secret: bytes = field(repr=False)
    values: Book
    allowed: Book
    rounds: Entries
    ahead: Periods = field(default_factory=Periods)
    forgotten: tuple[Release, ...] = ()
    standing: Standing = field(default_factory=Standing)
    sizes: Mapping[SizeKey, StandInSize] = field(default_factory=dict)
    other_steps: tuple[Book, ...] = ()

    @property
    def revision(self) -> int:
        books = self.values, *self.other_steps
        return max(self.rounds.revision, self.standing.caught_up, *(b.revision for b in books))

    def is_behind(self, ledger: Ledger, farm: str) -> bool:
        """Whether the farm may have released what this record lacks."""
        if self.standing.restored:
            return True
        return ledger.last_revision > self.revision and ledger.revision_with(farm) > self.revision

    def adding(self, sending: Sending) -> "Released":
        """The record as it is after this sending."""
        if news := sending.news:
            [table] = sending.tables
            rounds = self.rounds.merged(table.entries.with_farms_of(news))
            standing = replace(self.standing, last_round=max(self.standing.last_round, table.round))
            return replace(self, rounds=rounds, standing=standing)
        return replace(
            self,
            values=Book(*map(_with_values, self.values, sending.first_values)),
            ahead=self.ahead | sending.ahead,
            sizes={**self.sizes, **{size.key: size for size in sending.sizes}},
        )

    def allowing(self, values: Book) -> "Released":
        """The record as it is once the owner has allowed these changed values."""
        return replace(self, allowed=self.allowed.merged(values.revised(self.allowed.revision + 1)))

    def beside(self, others: Sequence[Book]) -> "Released":
        """With what was released at the other steps, whose open forecasts are carried over."""
        forecast, error = self.values
        if others:
            forecast = forecast.merged(carried_over(others, forecast))
        return replace(self, values=Book(forecast, error), other_steps=tuple(others))


def _with_values(recorded: Entries, new: Entries) -> Entries:
    """The recorded entries with the new ones, each with every farm it was ever summed with.

    A farm that was restored from a backup learns from these sets what it may have released.
    """
    found, rows = recorded.find(new.times)
    if new.absent.any() and found.any():
        farms = union(recorded.farms, new.farms)
        new = new.over(farms)
        members = new.members.copy()
        members[found] |= recorded[rows].over(farms).members & new.absent[found]
        new = replace(new, members=members, absent=new.absent & ~members)
    # With nothing missing, the later of two entries stands.
    return recorded.merged(replace(new, missing_mw=np.zeros(len(new))))


class PrivacyRecord(Protocol):
    """Where a farm keeps its record. Writes are durable, and methods raise StoreError."""

    def read(self, step_seconds: int) -> Released: ...

    def check_room(self) -> None:
        """Raise if a write would fail now. It changes nothing."""

    def save_values(self, sending: Sending) -> None: ...

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        """`forgotten` counts as released from now on, to unknown sets."""

    def allow(self, values: Book) -> None:
        """Add to `Released.allowed`."""

    def sendings(self) -> Iterator[Sending]:
        """Every sending since windmesh 0.3, oldest first."""


class MemoryRecord:
    """A PrivacyRecord that survives simulated crashes."""

    def __init__(self, secret: bytes | None = None) -> None:
        self._by_step: dict[int, Released] = {}
        self._last = _empty(secret or os.urandom(SECRET_BYTES), 1)  # for what no step has alone
        self._sendings: list[Sending] = []

    def read(self, step_seconds: int) -> Released:
        others = [r.values for step, r in self._by_step.items() if step != step_seconds]
        own = self._by_step.get(step_seconds) or _empty(b"", step_seconds)
        whole = replace(self._last, values=own.values, allowed=own.allowed, rounds=own.rounds)
        return whole.beside(others)

    def check_room(self) -> None:
        return

    def save_values(self, sending: Sending) -> None:
        step = sending.step_seconds
        self._last = self._by_step[step] = self.read(step).adding(sending)
        self._sendings.append(sending)

    def save_standing(self, standing: Standing, forgotten: Periods) -> None:
        added = [Release((), forgotten)] if forgotten else []
        releases = *self._last.forgotten, *added
        self._last = replace(self._last, standing=standing, forgotten=releases)

    def allow(self, values: Book) -> None:
        self._by_step[values.step_seconds] = self.read(values.step_seconds).allowing(values)

    def sendings(self) -> Iterator[Sending]:
        return iter(self._sendings)


def _empty(secret: bytes, step: int) -> Released:
    return Released(secret, Book.empty(step), Book.empty(step), Entries.empty(step))
