import numpy as np
import pytest
from scipy.signal import lfilter

import windmesh
from windmesh.estimation.default_prior import default_prior, effective_samples
from windmesh.readings.sets import read_set


def coverage(model, rows, level):
    error, miss = model.error_given(rows[:, 1]), rows[:, 0] - rows[:, 1]
    return np.mean(abs(error.cdf(miss) - 0.5) <= level / 2)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_effective_samples_are_those_of_an_autoregression(correlation):
    series = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=50_000))
    expected = len(series) * (1 - correlation) / (1 + correlation)
    assert effective_samples(series) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("gap_hours", [1, 48])
def test_the_noise_in_provisional_rows_does_not_pass_for_independent_errors(gap_hours):
    generator, hours = np.random.default_rng(0), 4800
    forecast = generator.uniform(0.3, 0.7, hours)
    actual = forecast + lfilter([0.01], [1, -0.95], generator.normal(size=hours))
    is_provisional = (generator.random(hours // gap_hours) < 0.3).repeat(gap_hours)
    noisy = actual + is_provisional * generator.normal(0, 0.03, hours)
    exact = windmesh.fit(actual, forecast, 1)
    model = windmesh.fit(noisy, forecast, 1, coverage=np.where(is_provisional, 0.75, 1))
    assert model.effective_samples == pytest.approx(exact.effective_samples, rel=0.3)
    tails = model.error_given(0.5).ppf([0.01, 0.99])
    assert tails == pytest.approx(exact.error_given(0.5).ppf([0.01, 0.99]), rel=0.05)


@pytest.mark.parametrize("series", [[0.3], [0.1] * 50, [0, 1], [1, -1] * 9, range(24)])
def test_effective_samples_lie_between_one_and_all(series):
    assert 1 <= effective_samples(np.array(series, dtype=float)) <= len(series)


@pytest.mark.parametrize("components", [1, 2, 3, 20, 200])
def test_any_number_of_components_spans_the_forecasts(wind, components):
    mode = default_prior(wind, components).mode()
    mode.check()
    assert len(mode.weights) == components
    assert mode.means[:, 1].mean() == pytest.approx(0.5)


def test_the_weights_move_from_calm_to_the_forecasts_seen():
    def mean_forecast(rows):
        mode = default_prior(np.full((rows, 2), 0.8), 20).mode()
        return mode.weights @ mode.means[:, 1]

    assert mean_forecast(1) < 0.4 < mean_forecast(200) < 0.65 < mean_forecast(720)


def test_the_prior_yields_to_a_clear_bias_that_no_gain_explains():
    generator = np.random.default_rng(0)
    forecast = generator.uniform(0, 0.9, 2160)
    actual = forecast + lfilter([0.02], [1, -0.9], generator.normal(size=2160))
    plain, capped = (
        default_prior(np.column_stack([output, forecast]), 20).mean_strengths.sum()
        for output in (actual, actual - 0.6 * np.maximum(forecast - 0.55, 0))
    )
    assert capped < plain / 4


def test_a_steady_loss_is_believed_and_one_bad_day_is_not():
    generator = np.random.default_rng(0)
    forecast = generator.uniform(0.1, 0.6, 720)
    steady = windmesh.fit(0.85 * forecast + generator.normal(0, 0.02, 720), forecast, 1)
    assert steady.error_given(0.9).ppf(0.5) == pytest.approx(-0.135, abs=0.01)
    late_front = -0.15 * np.sin(np.linspace(0, np.pi, 24))
    one_day = windmesh.fit(0.5 + late_front, np.full(24, 0.5), 1)
    assert one_day.error_given(0.9).ppf(0.5) > -0.05


def test_enough_data_overrules_the_prior():
    """Errors with two modes, an offset and the same spread everywhere: nothing like the prior."""
    generator = np.random.default_rng(0)
    forecast = generator.uniform(0.2, 0.8, 10_000)
    error = generator.choice([-0.08, 0.12], 10_000) + generator.normal(0, 0.03, 10_000)
    model = windmesh.fit(forecast + error, forecast, 1, tolerance=1e-6)
    levels = np.array([0.05, 0.25, 0.75, 0.95])
    assert model.error_given(0.5).ppf(levels) == pytest.approx(np.quantile(error, levels), abs=0.03)


def test_intervals_hold_on_unseen_synthetic_hours(wind):
    model = windmesh.fit(*wind[:720].T, 1)
    assert 0.85 < coverage(model, wind[720:], 0.9) < 0.95


@pytest.mark.parametrize("name", ["gefcom2014", "perform_ercot", "rts_gmlc"])
def test_intervals_hold_on_unseen_public_hours(public_data, name):
    farms = read_set(public_data / "sets" / name)
    power, found = farms.total().power, []
    for start in range(0, 6000, 1000):
        model = windmesh.fit(*power[start:][:720].T, farms.capacity_mw, tolerance=1e-6)
        found.append([coverage(model, power[start + 720 :][:2400], p) for p in (0.9, 0.98)])
    inside_90, inside_98 = np.mean(found, axis=0)
    assert 0.86 <= inside_90 <= 0.94
    assert 0.965 <= inside_98 <= 0.995
