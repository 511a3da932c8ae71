from functools import reduce
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windmesh.base.errors import PeerError
from windmesh.ledger.entries import Book, Entries, Key, Quantity, Table
from windmesh.ledger.ledger import Excerpt, Exclusion, Ledger
from windmesh_proto.codec import decode, encode
from windmesh_proto.v1 import ledger_pb2


def cells(book):
    """Everything about each entry, with what ranks it last."""
    for quantity, e in zip(Quantity, book, strict=True):
        columns = (
            e.times,
            e.set_checks(),
            e.fleet_checks(),
            e.watts,
            e.issued,
            e.is_exact,
            e.revisions,
        )
        yield from ((quantity, *cell) for cell in zip(*columns, strict=True))


@st.composite
def books(draw):
    farms = tuple(sorted(draw(st.sets(st.sampled_from("abcdefghijk"), min_size=1))))
    hours = sorted(draw(st.sets(st.sampled_from([-1, 0, 1, 2, 3, 1023, 1024, 5000]))))
    random = np.random.default_rng(draw(st.integers(0, 9)))
    sets, watts = random.random((len(hours), len(farms))) < 0.9, random.integers(0, 3, len(hours))
    times = 3600 * np.array(hours, np.int64)
    extras = random.integers(0, 2, (2, len(hours)))
    entries = Entries.of(
        3600,
        times,
        farms,
        sets,
        watts,
        5.0,
        draw(st.integers(1, 3)),
        *extras,
        absent=~sets & (extras[0, :, None] > 0),
    )
    return Book(entries, entries[1:])


@given(st.lists(books(), min_size=3, max_size=3))
def test_ledgers_merge_by_union_in_any_order_and_an_exact_total_stands_and_then_the_latest(parts):
    outcomes = set()
    for order in permutations(parts):
        ledger = Ledger(3600)
        for book in (*order, order[0]):
            ledger.add(Excerpt(book.tables()))
        outcomes.add((ledger.digest, tuple(cells(ledger.book))))
    [(_, merged)] = outcomes
    given = [cell for book in parts for cell in cells(book)]
    assert set(merged) <= set(given)
    for quantity, time, *_, is_exact, revision in given:
        [kept] = [cell for cell in merged if cell[:2] == (quantity, time)]
        assert kept[-2:] >= (is_exact, revision)


@given(books(), books())
def test_the_pages_that_differ_bring_two_ledgers_level(ours, theirs):
    one, other = Ledger(3600), Ledger(3600)
    one.add(Excerpt(ours.tables()))
    other.add(Excerpt(theirs.tables(), (Exclusion(1, 0, 9),)))
    quarters = Entries.of(900, 900 * np.arange(5), ("a", "b", "c"), watts=7, revision=9)
    other.add(Excerpt((Table(Quantity.ERROR, quarters), Table(Quantity.FORECAST, quarters, 60))))
    one.add(other.excerpt(other.contents().unlike(one.contents())))
    other.add(one.excerpt(one.contents().unlike(other.contents())))
    assert one.digest == other.digest
    assert (one.revision, len(one[Key(900, Quantity.FORECAST, 60)])) == (9, 5)
    assert list(cells(one.book)) == list(cells(reduce(Book.merged, (ours, theirs))))


@given(books())
def test_a_book_comes_back_from_its_spans(book):
    assert list(cells(decode(Book, encode(book)))) == list(cells(book))


def test_a_long_history_of_one_set_costs_eight_bytes_a_value():
    entries = Entries.of(3600, 3600 * np.arange(10_000), ("a", "b", "c"), watts=7)
    assert len(encode(Book(entries, entries))) < 16 * 10_000 + 300


@pytest.mark.parametrize(
    ("field", "value"),
    [("lengths", 2**40), ("lengths", 0), ("lengths", 3), ("starts", 1), ("revisions", -1)],
)
def test_malformed_spans_are_refused(field, value):
    entries = Entries.of(3600, np.array([0, 3600]), ("a", "b", "c"), watts=7)
    message = ledger_pb2.Book.FromString(encode(Book(entries, entries)))
    getattr(message.error, field).data = np.array([value], "<i8").tobytes()
    with pytest.raises(PeerError, match="malformed"):
        decode(Book, message.SerializeToString())
