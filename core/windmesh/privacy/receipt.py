"""Every value that left a farm, for its owner; and what the record can't say. It sends nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import compress

import numpy as np

from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import LATEST, Periods
from windmesh.ledger.entries import WATTS_PER_MW, Book, Entries, Key, Quantity, Table
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.record import PrivacyRecord, Release, Sending, Terms


class Consent(StrEnum):
    """What allowed a value to go. Most are the names of settings."""

    ALL_FARMS = "all_farms"
    OUTLOOK = "outlook"
    UPDATES = "updates"
    DEADLINE = "deadline"
    SETTLE_AFTER = "settle_after"
    WITHOUT = "without"
    REPEAT = "repeat"
    CORRECT = "correct"
    AUTOMATIC = "corrections"
    PAPER = "allow_paper"
    UNRECORDED = "unrecorded"


@dataclass(frozen=True)
class Line:
    """One line of a receipt: a value that went into one sum.

    period: its start. farms: the set that it was summed with.
    at, terms: when it was sent, and under what consent. None if windmesh 0.2 sent it.
    """

    key: Key
    period: int
    value_mw: float
    farms: tuple[str, ...]
    consent: Consent
    at: int | None = None
    terms: Terms | None = None


class Receipt:
    """All that a farm's record and ledger say of what it has released.

    Load the ledger before the record is read: a running farm writes them in the other order.

    gaps: by kind of value, where a total has the farm and its record lacks what it gave.
    unkept: what windmesh 0.1 released, which kept the sets and no values.
    doubtful: what it may have released, to a sum that broke off or before a repair.
    without: by quantity, the periods whose total still lacks it.
    last_sent: the time of the latest sending in its record.
    is_behind: it releases nothing until its record has caught up.
    """

    def __init__(self, farm: str, cluster: Cluster, ledger: Ledger, record: PrivacyRecord) -> None:
        self.farm = farm
        self._sendings = list(record.sendings())
        self.last_sent = self._sendings[-1].at if self._sendings else None
        totals = ledger.excerpt().tables
        sent = _by_key(_tables_of(self._sendings))
        steps = {key.step_seconds for key in (*sent, *(table.key for table in totals))}
        books = [record.read(step).values for step in sorted(steps | {cluster.step_seconds})]
        released = record.read(cluster.step_seconds)
        pinned = (Table(Quantity.FORECAST, s.pinned) for s in self._sendings if s.pinned)
        self._earlier = _earlier(books, _by_key([*pinned, *_tables_of(self._sendings)]))
        self.is_behind = released.is_behind(ledger, farm)

        held = sent | {table.key: table.entries for book in books for table in book.tables()}
        listed = Periods.union(book.periods for book in books)
        unkept = (Release(r.farms, r.periods - listed) for r in released.forgotten if r.farms)
        self.unkept = [release for release in unkept if release.periods]
        self.gaps, self.without = _account(farm, cluster, totals, held, self.unkept)
        recorded = Periods.union(book.error.periods for book in books)
        known = recorded | self.gaps.get("error", Periods())
        self.doubtful = Periods.union(r.periods for r in released.forgotten if not r.farms) - known

    def lines(self, start: int | None = None, end: int | None = None) -> Iterator[Line]:
        """A line for each value of the periods that start in [start, end), oldest sum first."""
        for table in self._earlier:
            for period, watts, farms, _ in _rows(table.entries.between(start, end)):
                yield Line(table.key, period, watts / WATTS_PER_MW, farms, Consent.UNRECORDED)
        before = {table.key: _watts(table.entries) for table in self._earlier}
        for sending in self._sendings:
            for table in sending.tables:
                key, entries = table.key, table.entries.between(start, end)
                last = before.setdefault(key, {})
                for period, watts, farms, is_whole in _rows(entries):
                    earlier, last[period] = last.get(period), watts
                    consent = _consent(sending, key, period, is_whole, watts, earlier)
                    mw = watts / WATTS_PER_MW
                    yield Line(key, period, mw, farms, consent, sending.at, sending.terms)


def kind_of(key: Key) -> str:
    return "later forecast" if key.round else key.quantity.value


def _consent(
    sending: Sending, key: Key, period: int, is_whole: bool, watts: int, earlier: int | None
) -> Consent:
    """What allowed one value to go.

    is_whole: no farm was absent from its sum.
    earlier: the watts that the farm had sent for this period before, if any.
    """
    terms, age = sending.terms, sending.at - period - key.step_seconds
    if terms.unmasked:
        return Consent.PAPER
    if earlier == watts:
        return Consent.REPEAT
    if earlier is not None:
        return Consent.AUTOMATIC if terms.automatic_corrections else Consent.CORRECT
    if key.round:
        return Consent.UPDATES
    is_forecast = key.quantity is Quantity.FORECAST
    if is_whole:
        is_ahead = is_forecast and (sending.ahead & Periods.between(period, period + 1))
        return Consent.OUTLOOK if is_ahead else Consent.ALL_FARMS
    if terms.without and age >= 0:
        return Consent.WITHOUT
    is_settled = terms.settle_seconds is not None and age >= terms.settle_seconds
    if terms.deadline_seconds and not is_forecast and not is_settled:
        return Consent.DEADLINE
    # With neither setting, it did not wait for a farm that had left.
    return Consent.SETTLE_AFTER if terms.settle_seconds else Consent.WITHOUT


def _earlier(books: list[Book], sent: dict[Key, Entries]) -> list[Table]:
    """The values in the record that no sending accounts for.

    A forecast that a change of step carried over is not one: it left at its first step.
    """
    forecasts = [entries for key, entries in sent.items() if kind_of(key) == "forecast"]
    tables: list[Table] = []
    for book in sorted(books, key=lambda book: int(book.error.times.min(initial=LATEST))):
        step = book.step_seconds
        forecast, error = (
            entries[~sent.get(Key(step, quantity), Entries.empty(step)).find(entries.times)[0]]
            for quantity, entries in zip(Quantity, book, strict=True)
        )
        elsewhere = (
            Periods.union(e.periods for e in forecasts if e.step_seconds != step) - error.periods
        )
        forecasts.append(forecast := forecast[~elsewhere.touches(forecast.times, step)])
        tables += Book(forecast, error).tables()
    return tables


def _account(
    farm: str,
    cluster: Cluster,
    totals: Iterable[Table],
    held: dict[Key, Entries],
    unkept: list[Release],
) -> tuple[dict[str, Periods], dict[str, Periods]]:
    """By kind: the totals that have the farm and that its record lacks, and those without it."""
    gaps: dict[str, Periods] = {}
    without: dict[str, Periods] = {}
    explained = Periods.union(release.periods for release in unkept)
    for table in totals:
        kind, entries = kind_of(table.key), table.entries
        is_in = entries.includes(farm)
        own = held.get(table.key, Entries.empty(entries.step_seconds))
        is_recorded, rows = own.find(entries.times)
        is_recorded[is_recorded] = own.revisions[rows] >= entries.revisions[is_recorded]
        if lacking := entries[is_in & ~is_recorded].periods - explained:
            gaps[kind] = gaps.get(kind, Periods()) | lacking
        was_left_out = entries.lacks_stand_ins & (cluster.capacity_at(farm, entries.times) > 0)
        absent = entries[~is_in & (entries.stands_in_for(farm) | was_left_out)]
        if len(absent) and not table.round:
            without[kind] = without.get(kind, Periods()) | absent.periods
    return gaps, without


def _tables_of(sendings: Iterable[Sending]) -> Iterator[Table]:
    return (table for sending in sendings for table in sending.tables)


def _by_key(tables: Iterable[Table]) -> dict[Key, Entries]:
    """The latest entry for each period."""
    parts: dict[Key, list[Entries]] = {}
    for table in tables:
        parts.setdefault(table.key, []).append(table.entries)
    latest = {}
    for key, entries in parts.items():
        backwards = Entries.joined(entries)[::-1]
        latest[key] = backwards[np.unique(backwards.times, return_index=True)[1]]
    return latest


def _rows(entries: Entries) -> Iterator[tuple[int, int, tuple[str, ...], bool]]:
    """Each entry's period, watts and set, and whether that was the whole fleet."""
    sets = (tuple(compress(entries.farms, row)) for row in entries.sets(entries.farms).tolist())
    is_whole = (entries.missing_mw == 0).tolist()
    return zip(entries.times.tolist(), entries.watts.tolist(), sets, is_whole, strict=True)


def _watts(entries: Entries) -> dict[int, int]:
    return dict(zip(entries.times.tolist(), entries.watts.tolist(), strict=True))
