import numpy as np
import pytest
from scipy.signal import lfilter

import windmesh
from windmesh.estimation.dynamics import fit_dynamics
from windmesh.estimation.problem import FitSettings
from windmesh_proto import codec


def autoregression(count, step_seconds, hourly_correlation):
    """Times, a smooth forecast and an actual whose error has a deviation of 0.05."""
    kept = hourly_correlation ** (step_seconds / 3600)
    noise = np.random.default_rng(0).normal(0, 0.05 * np.sqrt(1 - kept**2), count)
    times = 1_700_006_400 + step_seconds * np.arange(count)
    forecast = 0.5 + 0.2 * np.sin(times / 50_000)
    return times, forecast, forecast + lfilter([1], [1, -kept], noise)


def outlook_of(model, times, forecast, actual, ahead):
    return model.outlook(times, forecast, np.r_[actual[:-ahead], np.full(ahead, np.nan)])


@pytest.mark.parametrize(("step", "correlation"), [(900, 0.95), (3600, 0.5), (10_800, 0.95)])
def test_it_finds_an_autoregression_at_any_step(step, correlation):
    times, forecast, actual = autoregression(6000, step, correlation)
    model = windmesh.fit(actual, forecast, 1, times=times, tolerance=1e-4)
    assert model.provenance.step_seconds == step
    kept = correlation ** (step / 3600 * np.arange(1, 13))
    widths, misses = [], []
    for end in range(500, 6000, 200):
        outlook = outlook_of(model, times[:end], forecast[:end], actual[:end], 12)
        low, median, high = outlook.quantiles([0.05, 0.5, 0.95]).T
        widths.append(high - low)
        misses.append(median - kept * (actual - forecast)[end - 13])
    deviations = 0.05 * np.sqrt(1 - kept**2)
    assert np.mean(widths, axis=0) == pytest.approx(3.29 * deviations, rel=0.2)
    assert (np.mean(np.abs(misses), axis=0) < 0.3 * deviations).all()


def test_totals_rounded_to_watts_give_the_same_outlook(wind):
    times, power = 3600 * np.arange(720), 900 * wind[:720] * (1 + 1e-7)
    exact, rounded = (
        outlook_of(windmesh.fit(*rows.T, 900, times=times), times, *power.T[::-1], 48)
        for rows in (power, power.round(6))
    )
    assert rounded.scenarios(20, 0) == pytest.approx(exact.scenarios(20, 0), abs=900 * 1e-6)


def test_rows_are_put_in_order_of_time_with_their_capacities(wind):
    times, capacity = 3600 * np.arange(100), np.linspace(50, 80, 100)
    actual, forecast = wind[:100].T * capacity
    one, other = (
        windmesh.fit(actual[order], forecast[order], capacity[order], times=times[order])
        for order in (np.arange(100), np.random.default_rng(0).permutation(100))
    )
    assert other.capacity_mw == 80
    assert codec.encode(one.dynamics) == codec.encode(other.dynamics)
    with pytest.raises(windmesh.InputError, match="repeated"):
        windmesh.fit(actual, forecast, capacity, times=times // 7200 * 7200)


def test_times_leave_the_mixture_as_it_is_and_a_message_keeps_the_dynamics(wind):
    model = windmesh.fit(*wind[:48].T, 1, times=3600 * np.arange(48))
    assert (model.means == windmesh.fit(*wind[:48].T, 1).means).all()
    assert codec.decode(windmesh.Model, codec.encode(model)).to_json() == model.to_json()


def test_a_fault_counts_as_a_gap_and_rows_over_a_year_old_are_not_read(wind):
    times, power = 3600 * np.arange(300), wind[:300].copy()
    times[:50] -= 400 * 86_400
    power[200, 0] = 40
    kept = np.r_[50:200, 201:300]
    one, other = (
        fit_dynamics(times[rows], power[rows], 1.0, 3600, FitSettings())
        for rows in (slice(None), kept)
    )
    assert codec.encode(one) == codec.encode(other)


def test_an_earlier_model_lends_its_size_of_error(wind):
    actual, forecast = wind[:720].T
    good = windmesh.fit(forecast + (actual - forecast) / 10, forecast, 1, tolerance=1e-4)
    alone, helped = (
        windmesh.fit(actual[:3], forecast[:3], 1, times=3600 * np.arange(3), prior=prior).dynamics
        for prior in (None, good)
    )
    assert helped.error_scale < alone.error_scale / 3
