"""One quantity for each period, with the set of farms that it covers.

The ledger holds totals in this form, and a farm's privacy record its own values.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, cached_property, lru_cache

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers, Octets
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods

PAGE = 1024  # periods; the unit in which ledgers are stored, compared and fetched


@dataclass(frozen=True, eq=False)
class Entries:
    """Never changed once made. Each array has a row for each period.

    times: starts of the periods in seconds since 1970 UTC; ascending multiples of the step.
    watts: the quantity, in whole watts, so that sums are exact.
    capacity_mw: that of the farms whose power it is, in that period.
    revisions: the sum that gave it. Only a repeat or an owner's correction gives a later one.
    members: a bit for each of `farms`, set if that farm is in the period's set.
    missing_mw: that of the farms that were in service when it was summed, and are not in its set.
    issued: of a total, when it was summed. Of a farm's own forecast, when its run came out. It is 0
        for what windmesh 0.2 or earlier released.
    """

    step_seconds: int
    times: Integers
    watts: Integers
    capacity_mw: Floats
    revisions: Integers
    farms: tuple[str, ...]
    members: Octets
    missing_mw: Floats
    issued: Integers

    @classmethod
    def of(
        cls,
        step_seconds: int,
        times: Integers,
        farms: tuple[str, ...] = (),
        sets: Flags | bool = True,
        watts: Integers | int = 0,
        capacity_mw: Floats | float = 1.0,
        revision: int = 0,
        missing_mw: Floats | float = 0.0,
        issued: Integers | int = 0,
    ) -> "Entries":
        """`sets` is (n, farms). A single value stands for all periods."""
        count = len(times)
        flags = np.empty((count, len(farms)), bool)
        flags[:] = sets
        return cls(
            step_seconds,
            times,
            np.full(count, watts, np.int64),
            np.full(count, capacity_mw, np.float64),
            np.full(count, revision, np.int64),
            farms,
            np.packbits(flags, axis=1),
            np.full(count, missing_mw, np.float64),
            np.full(count, issued, np.int64),
        )

    @classmethod
    @cache
    def empty(cls, step_seconds: int) -> "Entries":
        return cls.of(step_seconds, np.empty(0, np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        """The rows of all parts, one after another."""
        filled = [part for part in parts if len(part)] or [parts[0]]
        if len(filled) == 1:
            return filled[0]
        farms = _union(*{part.farms for part in filled})
        return cls(
            filled[0].step_seconds,
            np.concatenate([part.times for part in filled]),
            np.concatenate([part.watts for part in filled]),
            np.concatenate([part.capacity_mw for part in filled]),
            np.concatenate([part.revisions for part in filled]),
            farms,
            np.concatenate([part._members_over(farms) for part in filled]),
            np.concatenate([part.missing_mw for part in filled]),
            np.concatenate([part.issued for part in filled]),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Flags | Integers) -> "Entries":
        return Entries(
            self.step_seconds,
            self.times[rows],
            self.watts[rows],
            self.capacity_mw[rows],
            self.revisions[rows],
            self.farms,
            self.members[rows],
            self.missing_mw[rows],
            self.issued[rows],
        )

    @cached_property
    def periods(self) -> Periods:
        return Periods.of(self.times, self.step_seconds)

    @cached_property
    def revision(self) -> int:
        return int(self.revisions.max(initial=0))

    @property
    def coverage(self) -> Floats:
        """The share of the fleet's capacity that is in each period's set."""
        return self.capacity_mw / (self.capacity_mw + self.missing_mw)

    def bare(self) -> "Entries":
        """Its periods and their sets, with nothing else."""
        return Entries.of(self.step_seconds, self.times, self.farms, self.sets(self.farms))

    def revised(self, revision: int) -> "Entries":
        return replace(self, revisions=np.full(len(self), revision, np.int64))

    def between(self, start: int | None, end: int | None) -> "Entries":
        """The periods that start in [start, end). None leaves that side open."""
        if not len(self.times):
            return self
        first = 0 if start is None else int(self.times.searchsorted(start))
        last = len(self) if end is None else int(self.times.searchsorted(end))
        return self if last - first == len(self) else self[first:last]

    def find(self, times: Integers) -> tuple[Flags, Integers]:
        """Which of these ascending times are here, and the rows of those that are."""
        if not len(self.times) or not len(times):
            return np.zeros(len(times), bool), times[:0]
        if times.tobytes() == self.times[: len(times)].tobytes():  # a record and its ledger
            return np.ones(len(times), bool), np.arange(len(times))
        rows = self.times.searchsorted(times)
        found = self.times.take(rows, mode="clip") == times
        return found, rows[found]

    def values_at(self, times: Integers) -> Floats:
        """The watts for each time, and NaN where there is no entry."""
        found, rows = self.find(times)
        values = np.full(len(times), np.nan)
        values[found] = self.watts[rows]
        return values

    def sets(self, farms: tuple[str, ...]) -> Flags:
        """(n, farms) whether each of these farms is in each period's set."""
        own = np.unpackbits(self.members, axis=1, count=len(self.farms)).view(bool)
        if farms == self.farms:
            return own
        places = {farm: place for place, farm in enumerate(self.farms)}
        padded = np.column_stack([own, np.zeros(len(self), bool)])
        return padded[:, [places.get(farm, -1) for farm in farms]]

    def includes(self, farm: str) -> Flags:
        """Whether the farm is in each period's set."""
        if farm not in self.farms:
            return np.zeros(len(self), bool)
        byte, bit = divmod(self.farms.index(farm), 8)
        inside: Flags = self.members[:, byte] & (0x80 >> bit) != 0
        return inside

    def sizes(self) -> Integers:
        """The number of farms in each period's set."""
        sizes: Integers = np.bitwise_count(self.members.T, order="C").sum(axis=0, dtype=np.int64)
        return sizes

    def same_sets(self, other: "Entries") -> Flags:
        """Row by row."""
        farms = _union(self.farms, other.farms)
        same: Flags = np.asarray(
            (self._members_over(farms) == other._members_over(farms)).all(axis=1)
        )
        return same

    def set_checks(self) -> Integers:
        """A checksum of each period's set, whatever other farms the table names."""
        checks = np.zeros(len(self), np.int64)
        for table, column in zip(_check_tables(self.farms), self.members.T, strict=True):
            checks += table.take(column)
        return checks

    def checks(self) -> Integers:
        """A checksum of each row. Members are honest, so it need only tell accidents apart."""
        mixed = self.set_checks().view(np.uint64)
        # Folded in, so that an entry without the last two columns keeps the checksum that it had.
        capacities = self.capacity_mw.view(np.int64) + 3 * self.missing_mw.view(np.int64)
        for column in (self.times, self.watts, capacities, self.revisions + (self.issued << 24)):
            mixed = (mixed ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        return mixed.view(np.int64)

    def merged(self, other: "Entries") -> "Entries":
        """The union, the same in any order. Of two entries for a period, the later one stands."""
        if not len(other) or not len(self):
            return other if len(other) else self
        if self.times[-1] < other.times[0]:
            return Entries.joined([self, other])
        start, end = int(other.times[0]), int(other.times[-1]) + 1
        if not len(overlap := self.between(start, end)):
            middle = other
        else:
            both = Entries.joined([overlap, other])
            both = both[np.lexsort((both.checks(), both.revisions, both.times))]
            middle = both[np.r_[both.times[1:] != both.times[:-1], True]]
        return Entries.joined([self.between(None, start), middle, self.between(end, None)])

    def _members_over(self, farms: tuple[str, ...]) -> Octets:
        return self.members if farms == self.farms else np.packbits(self.sets(farms), axis=1)


class Quantity(StrEnum):
    FORECAST = "forecast"
    ERROR = "error"


@dataclass(frozen=True, order=True)
class Key:
    """What a table holds. round: for a later forecast, the time of its round; otherwise 0."""

    step_seconds: int
    quantity: Quantity
    round: int = 0


@dataclass(frozen=True, eq=False)
class Table:
    """Entries under their key."""

    quantity: Quantity
    entries: Entries
    round: int = 0

    def __post_init__(self) -> None:
        if self.round < 0 or (self.round and self.quantity is not Quantity.FORECAST):
            raise InputError("only forecasts have rounds")

    @property
    def key(self) -> Key:
        return Key(self.entries.step_seconds, self.quantity, self.round)


@dataclass(frozen=True, eq=False)
class Book:
    """One step's first forecasts and errors. The two of a period may be over different sets."""

    forecast: Entries
    error: Entries

    def __post_init__(self) -> None:
        if self.forecast.step_seconds != self.error.step_seconds:
            raise InputError("forecasts and errors must have the same step")

    @classmethod
    def empty(cls, step_seconds: int) -> "Book":
        return cls(Entries.empty(step_seconds), Entries.empty(step_seconds))

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        """Books that follow each other in time."""
        return cls(*(Entries.joined(parts) for parts in zip(*books, strict=True)))

    @classmethod
    def among(cls, tables: Iterable[Table], step_seconds: int) -> "Book":
        """What these tables have at this step. Their keys differ."""
        found, empty = {table.key: table.entries for table in tables}, Entries.empty(step_seconds)
        return cls(*(found.get(Key(step_seconds, quantity), empty) for quantity in Quantity))

    def tables(self) -> tuple[Table, ...]:
        return tuple(Table(*pair) for pair in zip(Quantity, self, strict=True) if len(pair[1]))

    def __iter__(self) -> Iterator[Entries]:
        return iter((self.forecast, self.error))

    def __bool__(self) -> bool:
        return bool(len(self.forecast) or len(self.error))

    @property
    def step_seconds(self) -> int:
        return self.error.step_seconds

    @property
    def revision(self) -> int:
        return max(entries.revision for entries in self)

    @property
    def periods(self) -> Periods:
        """Those with either quantity."""
        return self.forecast.periods | self.error.periods

    def between(self, start: int | None, end: int | None) -> "Book":
        return Book(*(entries.between(start, end) for entries in self))

    def merged(self, other: "Book") -> "Book":
        return Book(self.forecast.merged(other.forecast), self.error.merged(other.error))

    def revised(self, revision: int) -> "Book":
        return Book(*(entries.revised(revision) for entries in self))

    def page_numbers(self) -> list[int]:
        span, numbers = PAGE * self.step_seconds, set()
        for entries in self:
            row = 0
            while row < len(entries):
                numbers.add(number := int(entries.times[row]) // span)
                row = int(entries.times.searchsorted((number + 1) * span))
        return sorted(numbers)

    def page(self, number: int) -> "Book":
        span = PAGE * self.step_seconds
        return self.between(number * span, (number + 1) * span)


@lru_cache(maxsize=64)
def _union(*lists: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted(set().union(*lists)))


@lru_cache(maxsize=16)
def _check_tables(farms: tuple[str, ...]) -> Integers:
    """(bytes, 256) for each byte of `members`, the sum of the named farms' checksums."""
    digests = b"".join(hashlib.sha256(farm.encode()).digest()[:8] for farm in farms)
    checks = np.frombuffer(digests + bytes(8 * (-len(farms) % 8)), "<i8").reshape(-1, 8)
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    tables: Integers = checks @ bits.T.astype(np.int64)
    return tables
