"""The noise that takes a missing farm's place: its size, its memory, and when it is drawn anew."""

from dataclasses import replace

import numpy as np
import pytest

from windmesh.base.durations import DAY, HOUR
from windmesh.cluster.fleet import Cluster
from windmesh.data.site import Site
from windmesh.ledger.entries import Entries, Quantity
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.fleets import Fleets
from windmesh.privacy.stand_ins import MONTH, StandIns, unit_process

KEY, START = bytes(range(32)), 700 * MONTH
SITES = [Site(name, 100.0) for name in "abcdef"]


def periods(count, step=HOUR):
    return Entries.of(step, START + step * np.arange(count))


def correlation(one, other):
    return np.corrcoef(one, other)[0, 1]


@pytest.mark.parametrize(("quantity", "hours"), [(Quantity.ERROR, 2), (Quantity.FORECAST, 12)])
@pytest.mark.parametrize("step", [900, HOUR])
def test_the_process_has_unit_variance_and_forgets_at_the_stated_pace(quantity, hours, step):
    g, lag = unit_process(KEY, quantity, periods(200_000, step)), hours * HOUR // step
    assert (g.mean(), g.std()) == pytest.approx((0, 1), abs=0.05)
    assert correlation(g[lag:], g[:-lag]) == pytest.approx(1 / np.e, abs=0.04)


def test_below_an_hour_it_jumps_with_the_clock_hour_as_a_forecast_does():
    changes = np.diff(unit_process(KEY, Quantity.FORECAST, periods(40_001, 900))).reshape(-1, 4)
    *inside, across = changes.var(axis=0)
    assert across > 4 * max(inside) > 0


def test_it_is_the_same_however_the_periods_are_batched():
    whole = periods(20_000, 900)
    rows = np.array([0, 1, 17, 9000, 19_999])
    np.testing.assert_allclose(
        unit_process(KEY, Quantity.ERROR, whole[rows]),
        unit_process(KEY, Quantity.ERROR, whole)[rows],
    )


def parts(sites=SITES, absent="a", sizes=(), own_error=0.1, secret=KEY):
    cluster = Cluster.of(sites)
    is_absent = np.isin(cluster.farms, list(absent))
    asked = Entries.of(HOUR, periods(700).times, cluster.farms, ~is_absent, absent=is_absent)
    known = {size.key: size for size in sizes}
    stand_ins = StandIns(secret, known, Fleets(cluster, Ledger(HOUR)), lambda: own_error)
    return stand_ins.watts(Quantity.ERROR, asked) / 1e6, stand_ins.new_sizes


@pytest.mark.parametrize(("own_error", "least"), [(0.01, 0.07), (0.1, 0.1), (0.3, 0.3)])
def test_the_parts_of_all_but_two_farms_make_a_whole_stand_in(own_error, least):
    mw, [size] = parts(own_error=own_error)
    assert 1 <= size.factor_mw * np.sqrt(len(SITES) - 2) / (100 * least) < 1.25**2.5
    assert mw.std() == pytest.approx(size.factor_mw, rel=0.2)


def test_each_missing_farm_and_each_secret_has_its_own_draw():
    (a, _), (b, _), (both, _) = (parts(absent=absent) for absent in ("a", "b", "ab"))
    np.testing.assert_allclose(a + b, both, atol=2e-6)
    assert abs(correlation(a, b)) < 0.2
    assert abs(correlation(a, parts(secret=bytes(32))[0])) < 0.2


def test_small_changes_draw_nothing_anew_and_a_large_one_draws_all_anew():
    mw, sizes = parts()
    for sites in ([replace(SITES[0], capacity_mw=130.0), *SITES[1:]], SITES[:5]):
        again, new_sizes = parts(sites, sizes=sizes, own_error=0.2)
        assert (again.tolist(), new_sizes) == (mw.tolist(), [])
    larger, _ = parts([replace(SITES[0], capacity_mw=200.0), *SITES[1:]], sizes=sizes)
    assert larger.std() > 1.5 * mw.std()
    assert abs(correlation(larger, mw)) < 0.2


def test_a_farm_counts_with_its_largest_rating_of_the_last_month():
    derated = replace(SITES[0], changes=((START - 20 * DAY, 10.0),))
    assert parts([derated, *SITES[1:]])[1] == parts()[1]
