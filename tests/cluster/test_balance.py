"""When some farms are enough of a fleet, and what owners are asked to accept."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.protocol.audit import is_enough_news
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.balance import dominant, is_enough, is_most, resilience
from windmesh.cluster.consent import lowerings, to_accept, unagreed_lowerings, weakenings
from windmesh.cluster.fleet import Cluster
from windmesh.data.site import Site

NOW = 1_800_000_000
TEN = [Site(f"f{number}", 100.0) for number in range(10)]


@given(st.lists(st.tuples(st.sampled_from([10, 50, 100, 200]), st.booleans()), min_size=2))
def test_a_set_is_enough_where_the_rule_as_it_is_worded_says_so(farms):
    fleet_mw, is_in = np.array([*farms, (50, False)]).T
    inside = np.flatnonzero(is_in).tolist()
    assert is_enough(fleet_mw, fleet_mw * is_in) == is_enough_news(
        dict(enumerate(fleet_mw)), inside
    )


@pytest.mark.parametrize(
    ("capacities", "words"),
    [
        ((100, 100, 100), "could go on without any one farm"),
        ((500, 100, 100, 100, 100, 100, 100), "without f0: a sum needs 60% of the capacity"),
        ((100, 100, 100, 100), 'set both deadline = "10min" and settle_after = "2d"'),
    ],
)
def test_it_says_which_farms_a_cluster_needs_and_why(capacities, words):
    cluster = Cluster.of(Site(f"f{k}", float(mw)) for k, mw in enumerate(capacities))
    assert words in " ".join(resilience(cluster, NOW))


def test_exactly_half_of_the_farms_are_not_enough_however_large():
    fleet_mw = np.array([100.0, 100, 100, 10, 10, 10])
    assert not is_most(fleet_mw, fleet_mw * (np.arange(6) < 3))
    assert is_most(fleet_mw, fleet_mw * (np.arange(6) < 4))


def asked(old, new):
    return " ".join(weakenings(old, new).get("f0", ()))


@pytest.mark.parametrize(
    "last",
    [
        [],
        [replace(TEN[9], end=NOW + DAY)],
        [replace(TEN[9], end=NOW - 2 * DAY)],
        [replace(TEN[9], start=NOW + DAY)],
        [replace(TEN[9], capacity_mw=99.0)],
        [replace(TEN[9], changes=((NOW + DAY, 1.0), (NOW + DAY + HOUR, 100.0)))],
    ],
)
def test_a_farm_is_lowered_only_if_it_accepts_or_all_who_stay_do(last):
    old, new = Cluster.of(TEN), Cluster.of(TEN[:9] + last)
    others = old.farms[:9]
    assert unagreed_lowerings(old, new, NOW, others[1:]) == ["f9"]
    assert (
        unagreed_lowerings(old, new, NOW, others) == unagreed_lowerings(old, new, NOW, ["f9"]) == []
    )
    assert "give its output away" in to_accept(old, new, NOW, "f9")[0]
    assert "every owner that stays" in to_accept(old, new, NOW, "f0")[0]


def test_those_who_stay_cannot_outvote_unless_they_are_enough_for_a_sum():
    old, new = Cluster.of(TEN), Cluster.of(TEN[:5])
    assert unagreed_lowerings(old, new, NOW, new.farms) == list(old.farms[5:])


def test_a_higher_rating_and_the_removal_of_a_farm_that_has_left_need_nobody():
    old = Cluster.of([*TEN[:9], replace(TEN[9], end=NOW - DAY)])
    assert not lowerings(old, Cluster.of([replace(TEN[0], capacity_mw=150.0), *TEN[1:9]]), NOW)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ({"settle_seconds": None}, {}, "within 18h, its forecast is summed with a stand-in"),
        ({"outlook_seconds": None}, {}, "forecasts do not wait for settle_after"),
        ({}, {"outlook_seconds": 4 * DAY}, "within 2d, its forecast"),
        ({}, {"deadline_seconds": 600}, "10min after a period ends"),
        ({"deadline_seconds": 600}, {"deadline_seconds": 60}, "1min after a period ends"),
        ({}, {"updates_seconds": HOUR}, "as often as every 1h"),
        ({"deadline_seconds": 60, "updates_seconds": 60}, {"deadline_seconds": 600}, ""),
    ],
)
def test_what_an_owner_accepts_says_all_that_it_allows(old, new, words):
    usual = {"settle_seconds": 2 * DAY, "outlook_seconds": 36 * HOUR}
    text = asked(Cluster.of(TEN, **usual | old), Cluster.of(TEN, **usual | new))
    assert words in text and bool(text) == bool(words)


@pytest.mark.parametrize(
    ("ratings", "expected"),
    [((400, 20, 10), ["a"]), ((400, 30, 10), ["a", "b"]), ((9, 9, 9), []), ((20, 20, 10), [])],
)
def test_a_farm_is_dominant_if_the_largest_other_would_be_left_with_mostly_it(ratings, expected):
    cluster = Cluster.of(Site(name, mw) for name, mw in zip("abc", ratings, strict=True))
    assert list(dominant(cluster, 0)) == expected
