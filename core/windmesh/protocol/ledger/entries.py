"""One quantity for each period, with the set of farms that it covers.

The ledger holds totals in this form, and a farm's privacy record its own values.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers, Octets
from windmesh.base.errors import InputError
from windmesh.data.periods import EARLIEST, LATEST, Periods

PAGE = 1024  # periods; the unit in which ledgers are stored, compared and fetched
_MAX_CELLS = 2**26  # of the sets in one message, so that a short one can't fill the memory


@dataclass(frozen=True, eq=False)
class Entries:
    """Never changed once made. Each array has a row for each period.

    times: starts of the periods in seconds since 1970 UTC; ascending multiples of the step.
    watts: the quantity, in whole watts, so that sums are exact.
    capacity_mw: that of the farms whose power it is, in that period.
    revisions: the sum that gave it. Only a repeat or an owner's correction gives a later one.
    members: a bit for each of `farms`, set if that farm is in the period's set.
    """

    step_seconds: int
    times: Integers
    watts: Integers
    capacity_mw: Floats
    revisions: Integers
    farms: tuple[str, ...]
    members: Octets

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
        )

    @cached_property
    def periods(self) -> Periods:
        return Periods.of(self.times, self.step_seconds)

    @cached_property
    def revision(self) -> int:
        return int(self.revisions.max(initial=0))

    def between(self, start: int | None, end: int | None) -> "Entries":
        """The periods that start in [start, end). None leaves that side open."""
        first = None if start is None else int(self.times.searchsorted(start))
        last = None if end is None else int(self.times.searchsorted(end))
        return self[first:last]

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
        for column in (self.times, self.watts, self.capacity_mw, self.revisions):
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


@dataclass(frozen=True, eq=False)
class Book:
    """Both quantities. A forecast may be there long before its error, and over another set."""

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
        return Book(*(replace(e, revisions=np.full(len(e), revision, np.int64)) for e in self))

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


@dataclass(frozen=True, eq=False)
class Runs:
    """Entries as they are sent and stored: consecutive periods that differ only in their watts.

    watts: one for each period, or none if all are zero. The other arrays have a row for each run.
    """

    step_seconds: int
    starts: Integers
    lengths: Integers
    capacity_mw: Floats
    revisions: Integers
    farms: tuple[str, ...]
    members: Octets
    watts: Integers

    @classmethod
    def of(cls, entries: Entries) -> "Runs":
        times, capacity, revisions = entries.times, entries.capacity_mw, entries.revisions
        members, watts = entries.members, entries.watts
        is_edge = np.ones(len(times) + 1, bool)
        is_edge[1:-1] = (
            (times[1:] - times[:-1] != entries.step_seconds)
            | (capacity[1:] != capacity[:-1])
            | (revisions[1:] != revisions[:-1])
        )
        if members[1:].tobytes() != members[:-1].tobytes():  # far quicker than row by row
            is_edge[1:-1] |= (members[1:] != members[:-1]).any(axis=1)
        [edges] = is_edge.nonzero()
        firsts = edges[:-1]
        return cls(
            entries.step_seconds,
            times[firsts],
            edges[1:] - firsts,
            capacity[firsts],
            revisions[firsts],
            entries.farms,
            members[firsts],
            watts if np.count_nonzero(watts) else watts[:0],
        )

    def entries(self) -> Entries:
        """Raises InputError unless they are well formed."""
        step, lengths, width = self.step_seconds, self.lengths, -(-len(self.farms) // 8)
        columns = self.starts, lengths, self.capacity_mw, self.revisions
        if any(c.shape != (len(lengths),) for c in columns) or self.watts.ndim != 1:
            raise InputError("entries need a start, a length, a capacity and a revision a run")
        if self.members.shape != (len(lengths), width) or self.farms != _union(self.farms):
            raise InputError("entries need a set for each run, of farms in order of name")
        if (lengths < 1).any() or lengths.sum(dtype=float) * (width + 16) > _MAX_CELLS:
            raise InputError("entries have too many periods, or a run has none")
        if step < 1 or ((self.starts < EARLIEST) | (self.starts > LATEST - lengths * step)).any():
            raise InputError("entries must lie between the years 1700 and 6300")
        if (self.capacity_mw <= 0).any() or (self.revisions >> 62).any():
            raise InputError("an entry's capacity or revision is out of range")
        ends = self.starts + lengths * step
        if (self.starts % step).any() or (self.starts[1:] < ends[:-1]).any():
            raise InputError("entries' times must be ascending multiples of their step")
        count = int(lengths.sum())
        if len(self.watts) not in (0, count):
            raise InputError("entries need a value for each period")
        return Entries(
            step,
            (ends - lengths.cumsum() * step).repeat(lengths) + np.arange(count) * step,
            self.watts if len(self.watts) else np.zeros(count, np.int64),
            self.capacity_mw.repeat(lengths),
            self.revisions.repeat(lengths),
            self.farms,
            self.members.repeat(lengths, axis=0),
        )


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
