import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import expit, logit, ndtr

import windmesh
from benchmarks import outlook_bands, outlook_tails
from benchmarks.outlook_prior import read_totals
from windmesh.estimation.tails import default_tails, traits
from windmesh.model.dynamics import UNIT, Lead
from windmesh.model.predictors import SHIFTS, SPREADS

NOISE = 0.45


def fleet(days):
    """Times, forecast and actual, whose error is normal before an S-shaped power curve."""
    wind, noise = np.random.default_rng(1).standard_normal((2, 24 * days))
    wind, noise = lfilter([0.14], [1, -0.99], wind), lfilter([0.6], [1, -0.8], noise)
    forecast = expit(1.6 * lfilter([0.25] * 4, [1], wind) - 0.6)
    return 3600 * np.arange(24 * days), forecast, expit(logit(forecast) + NOISE * noise)


def day_ahead(model, level, levels):
    """(24, levels) the output's quantiles through a day with a steady forecast."""
    outlook = model.outlook(3600 * np.arange(24), np.full(24, level), np.full(24, np.nan))
    return level + outlook.quantiles(levels)


def lower_over_upper(model, level):
    low, median, high = day_ahead(model, level, [0.005, 0.5, 0.995]).mean(axis=0)
    return (median - low) / (high - median)


@pytest.mark.parametrize("days", [2, 90])
def test_the_long_tail_is_upward_in_a_calm_and_downward_in_a_gale(days):
    times, forecast, actual = fleet(days)
    model = windmesh.fit(actual, forecast, 1, times=times, tolerance=1e-3)
    assert lower_over_upper(model, 0.06) < 0.6
    assert lower_over_upper(model, 0.75) > 1.4


def test_a_fleet_that_shuts_down_in_gales_gets_a_longer_tail_there_alone():
    times, forecast, actual = fleet(180)
    cut = (forecast > 0.6) & (np.random.default_rng(0).random(len(times)) < 0.04)
    plain, stormy = (
        windmesh.fit(own, forecast, 1, times=times, tolerance=1e-3)
        for own in (actual, np.where(cut, 0.1 * actual, actual))
    )
    assert lower_over_upper(stormy, 0.75) > 1.4 * lower_over_upper(plain, 0.75)
    assert lower_over_upper(stormy, 0.06) == pytest.approx(lower_over_upper(plain, 0.06), rel=0.2)


@given(spread=st.floats(1e-4, 5), lead=st.floats(1 / 60, 96), days=st.floats(0, 400))
def test_any_fleet_is_expected_to_have_z_of_about_unit_size(spread, lead, days):
    mixture = default_tails().mixture(traits(spread, lead, days))
    Lead(lead, np.zeros(len(SHIFTS)), np.zeros(len(SPREADS)), mixture)
    levels = np.linspace(0, 1, 21)
    weights, means, deviations = mixture.given(levels)
    within = [ndtr((levels[:, None] + z * UNIT - means) / deviations) for z in (3, -3, 0.3, -0.3)]
    assert (np.vecdot(weights, within[0] - within[1]) > 0.7).all()
    assert (np.vecdot(weights, within[2] - within[3]) < 0.6).all()


def test_the_script_learns_a_skew_that_turns_with_the_level():
    generator, own = np.random.default_rng(0), traits(0.05, 4, 30)
    level = generator.choice([0.02, 0.72], 3000)
    z = generator.gumbel(size=3000) * np.where(level < 0.5, 1, -1)
    scores = outlook_tails.Scores(own[None], np.array([3000]), level, z, np.ones(3000))
    weights, means, deviations = outlook_tails.learn([scores]).mixture(own).given(level)
    ranks = np.vecdot(weights, ndtr(((level + UNIT * z)[:, None] - means) / deviations))
    for rows in (level < 0.5, level > 0.5):
        assert np.quantile(ranks[rows], [0.02, 0.98]) == pytest.approx([0.02, 0.98], abs=0.008)


@pytest.mark.slow
def test_on_operators_data_99_percent_holds_in_a_calm_and_in_a_gale(public_data):
    totals = read_totals(
        public_data / "operators" / name for name in ("caiso", "ireland", "sweden")
    )
    priors = dict.fromkeys(totals, (None, default_tails()))
    (sets,) = outlook_bands.measure(totals, 90, priors).values()
    found = np.vstack(sets)
    lead, band = found[:, 0], np.digitize(found[:, 1], [0.1, 0.5])
    for leads in (lead <= 5, lead >= 17):
        misses = 100 * np.array([found[leads & (band == b), 2:6].mean(axis=0) for b in range(3)])
        assert misses[:, :2].min() >= 0.5 and misses[:, :2].max() <= 1.6
        assert misses[:, 2:].max() <= 0.3
