"""Entries in the short form in which they are sent and stored."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from windmesh.base.arrays import Floats, Integers, Octets
from windmesh.base.errors import InputError
from windmesh.data.periods import EARLIEST, LATEST
from windmesh.ledger.entries import Entries

_MAX_CELLS = 2**26  # of the sets in one message, so that a short one can't fill the memory


@dataclass(frozen=True, eq=False)
class Spans:
    """Entries with a row for each *span*: consecutive periods that differ only in their watts.

    watts: one for each period, or none if all are zero. The other arrays have a row for each span,
    and the last three are None if they are all zero.
    """

    MESSAGE: ClassVar[str] = "Runs"

    step_seconds: int
    starts: Integers
    lengths: Integers
    capacity_mw: Floats
    revisions: Integers
    farms: tuple[str, ...]
    members: Octets
    watts: Integers
    missing_mw: Floats | None = None
    issued: Integers | None = None
    absent: Octets | None = None

    @classmethod
    def of(cls, entries: Entries) -> "Spans":
        times, capacity, revisions = entries.times, entries.capacity_mw, entries.revisions
        members, absent, watts = entries.members, entries.absent, entries.watts
        missing, issued = entries.missing_mw, entries.issued
        is_edge = np.ones(len(times) + 1, bool)
        is_edge[1:-1] = (
            (times[1:] - times[:-1] != entries.step_seconds)
            | (capacity[1:] != capacity[:-1])
            | (revisions[1:] != revisions[:-1])
            | (missing[1:] != missing[:-1])
            | (issued[1:] != issued[:-1])
        )
        for bits in (members, absent):
            if bits[1:].tobytes() != bits[:-1].tobytes():  # far quicker than row by row
                is_edge[1:-1] |= (bits[1:] != bits[:-1]).any(axis=1)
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
            missing[firsts] if missing.any() else None,
            issued[firsts] if issued.any() else None,
            absent[firsts] if absent.any() else None,
        )

    def entries(self) -> Entries:
        """The long form, with a row for each period. Raises InputError unless well formed."""
        step, lengths, width = self.step_seconds, self.lengths, -(-len(self.farms) // 8)
        missing = np.zeros(len(lengths)) if self.missing_mw is None else self.missing_mw
        issued = np.zeros(len(lengths), np.int64) if self.issued is None else self.issued
        columns = self.starts, lengths, self.capacity_mw, self.revisions, missing, issued
        if any(c.shape != (len(lengths),) for c in columns) or self.watts.ndim != 1:
            raise InputError("entries need a start, a length, a capacity and a revision a span")
        in_order = list(self.farms) == sorted(set(self.farms))
        absent = np.zeros_like(self.members) if self.absent is None else self.absent
        if not (in_order and self.members.shape == absent.shape == (len(lengths), width)):
            raise InputError("entries need a set for each span, of farms in order of name")
        if (self.members & absent).any():
            raise InputError("a farm can't be both in a set and absent from it")
        if (lengths < 1).any() or lengths.sum(dtype=float) * (2 * width + 16) > _MAX_CELLS:
            raise InputError("entries have too many periods, or a span has none")
        if step < 1 or ((self.starts < EARLIEST) | (self.starts > LATEST - lengths * step)).any():
            raise InputError("entries must lie between the years 1700 and 6300")
        if ((self.capacity_mw <= 0) | (missing < 0)).any() or (self.revisions >> 62).any():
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
            missing.repeat(lengths),
            issued.repeat(lengths),
            absent.repeat(lengths, axis=0),
        )
