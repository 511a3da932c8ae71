"""One quantity for each period, with the farms that it covers.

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
WATTS_PER_MW = 1e6


def to_watts(power_mw: Floats) -> Integers:
    return np.rint(power_mw * WATTS_PER_MW).astype(np.int64)


def to_megawatts(watts: Integers) -> Floats:
    return watts / WATTS_PER_MW


@dataclass(frozen=True, eq=False)
class Entries:
    """A table with a row for each period, which is never changed once made.

    A period's *fleet* is the farms that were in service. Those that gave a value are its *set*, and
    the rest are *absent*. A total is *exact* if none is absent, and otherwise *provisional*.

    Each array is (n,), but for `members` and `absent`, which are (n, ⌈farms / 8⌉) packed bits.

    times: starts of the periods in seconds since 1970 UTC; ascending multiples of the step.
    watts: the quantity, in whole watts, so that sums are exact.
    capacity_mw: that of the farms whose power it is, in that period.
    revisions: the number of the sum that gave it.
    members: a bit for each of `farms`, set if that farm is in the period's set.
    missing_mw: the capacity of the rest of the fleet.
    issued: of a total, when it was summed. Of a farm's own forecast, when its run came out. It is 0
        for what windmesh 0.2 or earlier released, and for what a change of step carried over.
    absent: likewise a bit for each farm, set if the total has a stand-in for it.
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
    absent: Octets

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
        absent: Flags | bool = False,
    ) -> "Entries":
        """Entries from plain arrays. `sets` and `absent` are (n, farms), and the others (n,).

        A single value stands for all periods.
        """
        count = len(times)
        return cls(
            step_seconds,
            times,
            np.full(count, watts, np.int64),
            np.full(count, capacity_mw, np.float64),
            np.full(count, revision, np.int64),
            farms,
            _packed(sets, count, len(farms)),
            np.full(count, missing_mw, np.float64),
            np.full(count, issued, np.int64),
            _packed(absent, count, len(farms)),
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
        farms = union(*{part.farms for part in filled})
        filled = [part.over(farms) for part in filled]
        return cls(
            filled[0].step_seconds,
            np.concatenate([part.times for part in filled]),
            np.concatenate([part.watts for part in filled]),
            np.concatenate([part.capacity_mw for part in filled]),
            np.concatenate([part.revisions for part in filled]),
            farms,
            np.concatenate([part.members for part in filled]),
            np.concatenate([part.missing_mw for part in filled]),
            np.concatenate([part.issued for part in filled]),
            np.concatenate([part.absent for part in filled]),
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
            self.absent[rows],
        )

    @cached_property
    def periods(self) -> Periods:
        return Periods.of(self.times, self.step_seconds)

    @cached_property
    def revision(self) -> int:
        return int(self.revisions.max(initial=0))

    @property
    def fleet_mw(self) -> Floats:
        return self.capacity_mw + self.missing_mw

    @property
    def coverage(self) -> Floats:
        """The share of the fleet's capacity that is in each period's set."""
        return self.capacity_mw / self.fleet_mw

    @property
    def is_exact(self) -> Flags:
        exact: Flags = self.missing_mw == 0
        return exact

    @property
    def lacks_stand_ins(self) -> Flags:
        """Whether windmesh 0.3 summed the period without a farm, and put nothing in its place."""
        lacks = ~self.is_exact
        lacks[lacks] = ~self.absent[lacks].any(axis=1)
        return lacks

    def without_values(self) -> "Entries":
        """Its periods, their farms and their revisions, with nothing else."""
        if not len(self):
            return Entries.empty(self.step_seconds)
        bare = Entries.of(self.step_seconds, self.times).with_farms_of(self)
        return replace(bare, revisions=self.revisions)

    def with_farms_of(self, other: "Entries") -> "Entries":
        """The same entries, each with the set and the absent farms of the same row of `other`."""
        return replace(self, farms=other.farms, members=other.members, absent=other.absent)

    def over(self, farms: tuple[str, ...]) -> "Entries":
        """The same entries, with bits for these farms, which include its own."""
        if farms == self.farms:
            return self
        members, absent = (np.packbits(f(farms), axis=1) for f in (self.sets, self.absentees))
        return replace(self, farms=farms, members=members, absent=absent)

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
        """Look up ascending times, and return `found, rows`.

        found: for each of `times`, whether it has an entry.
        rows: the rows of those entries, so that `self.times[rows] == times[found]`.
        """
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
        return self._unpacked(self.members, farms)

    def absentees(self, farms: tuple[str, ...]) -> Flags:
        """(n, farms) whether each period has a stand-in for each of these farms."""
        return self._unpacked(self.absent, farms)

    def fleets(self, farms: tuple[str, ...]) -> Flags:
        """(n, farms) whether each of these farms is in each period's fleet."""
        return self._unpacked(self.members | self.absent, farms)

    def includes(self, farm: str) -> Flags:
        """Whether the farm is in each period's set."""
        return self._bit(self.members, farm)

    def stands_in_for(self, farm: str) -> Flags:
        """Whether each period's total has a stand-in for the farm."""
        return self._bit(self.absent, farm)

    def sizes(self) -> Integers:
        """The number of farms in each period's set."""
        return _counted(self.members)

    def fleet_sizes(self) -> Integers:
        """The number of farms in each period's fleet."""
        return _counted(self.members | self.absent)

    def same_sets(self, other: "Entries") -> Flags:
        """Whether each row has the same set as that row of `other`."""
        farms = union(self.farms, other.farms)
        return np.asarray((self.over(farms).members == other.over(farms).members).all(axis=1))

    def set_checks(self) -> Integers:
        """A checksum of each period's set, whatever other farms the table names."""
        return self._checks_of(self.members)

    def fleet_checks(self) -> Integers:
        """A checksum of each period's fleet, whatever other farms the table names."""
        return self._checks_of(self.members | self.absent)

    def checks(self) -> Integers:
        """A checksum of each row. Members are honest, so it need only tell accidents apart."""
        mixed = self.fleet_checks().view(np.uint64)
        capacities = self.capacity_mw.view(np.int64) + 3 * self.missing_mw.view(np.int64)
        for column in (self.times, self.watts, capacities, self.revisions + (self.issued << 24)):
            mixed = (mixed ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        return mixed.view(np.int64)

    def merged(self, other: "Entries") -> "Entries":
        """The union, the same in any order.

        Of two entries for a period, an exact one outranks a provisional one, and then the later.
        """
        if not len(other) or not len(self):
            return other if len(other) else self
        if self.times[-1] < other.times[0]:
            return Entries.joined([self, other])
        start, end = int(other.times[0]), int(other.times[-1]) + 1
        if not len(overlap := self.between(start, end)):
            middle = other
        else:
            both = Entries.joined([overlap, other])
            both = both[np.lexsort((both.checks(), both.revisions, both.is_exact, both.times))]
            middle = both[np.r_[both.times[1:] != both.times[:-1], True]]
        return Entries.joined([self.between(None, start), middle, self.between(end, None)])

    def _unpacked(self, bits: Octets, farms: tuple[str, ...]) -> Flags:
        own = np.unpackbits(bits, axis=1, count=len(self.farms)).view(bool)
        if farms == self.farms:
            return own
        places = {farm: place for place, farm in enumerate(self.farms)}
        padded = np.column_stack([own, np.zeros(len(self), bool)])
        return padded[:, [places.get(farm, -1) for farm in farms]]

    def _bit(self, bits: Octets, farm: str) -> Flags:
        if farm not in self.farms:
            return np.zeros(len(self), bool)
        byte, bit = divmod(self.farms.index(farm), 8)
        is_set: Flags = bits[:, byte] & (0x80 >> bit) != 0
        return is_set

    def _checks_of(self, bits: Octets) -> Integers:
        checks = np.zeros(len(self), np.int64)
        for table, column in zip(_check_tables(self.farms), bits.T, strict=True):
            checks += table.take(column)
        return checks


class Quantity(StrEnum):
    """What is summed: the forecast, or the error, which is actual less forecast."""

    FORECAST = "forecast"
    ERROR = "error"


@dataclass(frozen=True, order=True)
class Key:
    """Names one table of a ledger. `round` is the time of a later forecast's round, or else 0."""

    step_seconds: int
    quantity: Quantity
    round: int = 0


@dataclass(frozen=True, eq=False)
class Table:
    """Entries with the quantity and the round that they are of, as in `Key`."""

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
    """The first forecasts and the errors at one step: a pair of Entries, which unpacks as such.

    A period may be in only one of the two, or have a different set in each.
    """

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
        """Pick this step's first forecasts and errors from tables that have different keys."""
        found, empty = {table.key: table.entries for table in tables}, Entries.empty(step_seconds)
        return cls(*(found.get(Key(step_seconds, quantity), empty) for quantity in Quantity))

    def tables(self) -> tuple[Table, ...]:
        return tuple(Table(*pair) for pair in zip(Quantity, self, strict=True) if len(pair[1]))

    def __getitem__(self, quantity: Quantity) -> Entries:
        return self.forecast if quantity is Quantity.FORECAST else self.error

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
        """The periods that have either quantity."""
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
def union(*lists: tuple[str, ...]) -> tuple[str, ...]:
    """The farms of all these lists, in order of name."""
    return tuple(sorted(set().union(*lists)))


def _packed(flags: Flags | bool, rows: int, farms: int) -> Octets:
    if flags is False:
        return np.zeros((rows, -(-farms // 8)), np.uint8)
    return np.packbits(np.broadcast_to(flags, (rows, farms)), axis=1)


def _counted(bits: Octets) -> Integers:
    counts: Integers = np.bitwise_count(bits.T, order="C").sum(axis=0, dtype=np.int64)
    return counts


@lru_cache(maxsize=16)
def _check_tables(farms: tuple[str, ...]) -> Integers:
    """(bytes, 256) for each byte of `members`, the sum of the named farms' checksums."""
    digests = b"".join(hashlib.sha256(farm.encode()).digest()[:8] for farm in farms)
    checks = np.frombuffer(digests + bytes(8 * (-len(farms) % 8)), "<i8").reshape(-1, 8)
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    tables: Integers = checks @ bits.T.astype(np.int64)
    return tables
