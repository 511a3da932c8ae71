"""Privacy rule 3, and what owners are asked to accept."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.protocol.audit import covers_most
from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.balance import is_enough, resilience
from windmesh.cluster.changes import weakenings
from windmesh.cluster.fleet import Cluster
from windmesh.data.site import Site

NOW = 1_800_000_000
TEN = [Site(f"f{number}", 100.0) for number in range(10)]


@given(st.lists(st.tuples(st.sampled_from([10, 50, 100, 200]), st.booleans()), min_size=2))
def test_a_set_is_enough_where_the_rule_as_it_is_worded_says_so(farms):
    fleet_mw, is_in = np.array([*farms, (50, False)]).T
    inside = np.flatnonzero(is_in).tolist()
    assert is_enough(fleet_mw, fleet_mw * is_in) == covers_most(dict(enumerate(fleet_mw)), inside)


@pytest.mark.parametrize(
    ("capacities", "words"),
    [
        ((100, 100, 100), "without any one farm: a sum needs at least 3 farms"),
        ((500, 100, 100, 100, 100, 100, 100), "without f0: a sum needs 60% of the capacity"),
        ((250, 100, 100, 100), "without f3: the rest would not be balanced"),
        ((100, 100, 100, 100), 'set both deadline = "10min" and settle_after = "2d"'),
    ],
)
def test_it_says_which_farms_a_cluster_needs_and_why(capacities, words):
    cluster = Cluster.of(Site(f"f{k}", float(mw)) for k, mw in enumerate(capacities))
    assert words in " ".join(resilience(cluster, NOW))


def asked(old, new, earlier=None):
    return " ".join(weakenings(old, new, earlier, NOW).get("f0", ()))


@pytest.mark.parametrize(
    "others",
    [
        [],
        [replace(site, end=NOW + DAY) for site in TEN[3:]],
        [replace(site, start=NOW + DAY) for site in TEN[3:]],
        [replace(site, capacity_mw=1.0) for site in TEN[3:]],
        [replace(site, changes=((NOW, 1.0), (NOW + HOUR, 100.0))) for site in TEN[3:]],
        [replace(site, end=NOW + days * DAY) for days, site in enumerate(TEN[3:])],
    ],
)
def test_a_fleet_is_shrunk_by_no_means_without_every_owner(others):
    assert "too few, or too unequal" in asked(Cluster.of(TEN), Cluster.of(TEN[:3] + others))


def test_small_steps_add_up_for_thirty_days_and_a_mended_typo_needs_nobody():
    ten, seven, five = (Cluster.of(TEN[:count]) for count in (10, 7, 5))
    assert not asked(ten, seven) and not asked(seven, five)
    assert "where it had 10 and 1000 MW" in asked(seven, five, earlier=ten)
    typo = Cluster.of([replace(TEN[0], capacity_mw=1000.0), *TEN[1:]])
    assert not asked(ten, typo) and not asked(typo, ten, earlier=ten)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ({"settle_seconds": None}, {}, "within 18h, its forecast is summed without a farm"),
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
