import numpy as np
import pytest
import scoringrules
from scipy import stats

import windmesh
from windmesh import InputError
from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.model.reserve import LEVELS
from windmesh.readings.sets import read_set
from windmesh.scoring.evaluation import CRPS_LEVELS, backtest

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def hourly(actual, forecast):
    return Series(HOUR * np.arange(len(actual)), np.column_stack([actual, forecast]).astype(float))


@pytest.fixture(scope="module")
def mid_output():
    """Far from both limits, where the closed forms for plain Gaussians hold."""
    generator = np.random.default_rng(0)
    forecast = generator.uniform(400, 600, 5000)
    series = hourly(forecast + generator.logistic(5, 12, 5000), forecast)
    return series, backtest(series, 1000, 30)


def test_the_models_scores_agree_with_scoringrules(mid_output):
    series, evaluation = mid_output
    model = windmesh.fit(series.actual[:720], series.forecast[:720], 1000)
    actual, forecast = series.power[720:].T
    (aa, af), (_, ff) = model.covariances.transpose(1, 2, 0)
    weights = model.weights * stats.norm.pdf(forecast[:, None], model.means[:, 1], np.sqrt(ff))
    weights /= weights.sum(axis=1, keepdims=True)
    means = model.means[:, 0] + af / ff * (forecast[:, None] - model.means[:, 1])
    mixture = means, np.broadcast_to(np.sqrt(aa - af**2 / ff), means.shape), weights
    ours = evaluation.scores[0]
    assert ours.crps_mw == pytest.approx(scoringrules.crps_mixnorm(actual, *mixture).mean(), 3e-4)
    assert ours.log_score == pytest.approx(scoringrules.logs_mixnorm(actual, *mixture).mean())
    error = model.error_given(forecast)
    crps = scoringrules.crps_quantile(actual - forecast, error.quantiles(CRPS_LEVELS), CRPS_LEVELS)
    assert ours.crps_mw == pytest.approx(crps.mean())
    pinball = [scoringrules.quantile_score(actual - forecast, error.ppf(p), p) for p in LEVELS]
    assert ours.pinball_mw == pytest.approx(np.mean(pinball))
    ranks = error.cdf(actual - forecast)[:, None]
    np.testing.assert_allclose(ours.calibration, (ranks <= evaluation.levels).mean(axis=0))
    inside = np.abs(ranks - 0.5) <= evaluation.intervals / 2
    np.testing.assert_allclose(ours.coverage, inside.mean(axis=0))


def test_the_baselines_scores_agree_with_scoringrules(mid_output):
    series, evaluation = mid_output
    past, later = np.split(series.actual - series.forecast, [720])
    _, normal, empirical = evaluation.scores
    fitted = past.mean(), past.std(ddof=1)
    assert normal.crps_mw == pytest.approx(scoringrules.crps_normal(later, *fitted).mean(), 3e-4)
    assert normal.log_score == pytest.approx(scoringrules.logs_normal(later, *fitted).mean())
    ensemble = np.broadcast_to(past, (len(later), 720))
    crps = scoringrules.crps_ensemble(later, ensemble, estimator="qd").mean()
    assert empirical.crps_mw == pytest.approx(crps, 1e-3)
    assert empirical.log_score == pytest.approx(
        -stats.gaussian_kde(past).logpdf(later).mean(), 1e-3
    )


def test_the_model_beats_both_baselines_where_the_spread_varies(farms):
    evaluation = backtest(farms.total(), farms.capacity_mw, 30)
    ours, *baselines = evaluation.scores
    assert (evaluation.train_samples, evaluation.test_samples) == (720, 2400)
    assert ours.crps_mw < min(baseline.crps_mw for baseline in baselines)
    assert ours.log_score < min(baseline.log_score for baseline in baselines)


def test_intervals_hold_on_measured_data(public_data):
    farms = read_set(public_data / "sets" / "gefcom2014")
    evaluation = backtest(farms.total(), farms.capacity_mw, 30)
    np.testing.assert_allclose(evaluation.scores[0].coverage[2:], [0.9, 0.98], atol=0.04)


def test_settings_reach_the_fit(farms):
    days = farms.total().between(None, farms.total().times[96])
    evaluation = backtest(days, farms.capacity_mw, 3, FitSettings(components=4, max_iterations=2))
    assert any("not converged after 2" in warning for warning in evaluation.warnings)


@pytest.mark.parametrize("level", [0, 50, 100])
def test_constant_data_has_finite_scores(level):
    evaluation = backtest(hourly([level] * 72, [level] * 72), 100, 1)
    assert all(one.crps_mw < 5 and np.isfinite(one.log_score) for one in evaluation.scores)


def test_wild_hours_are_counted_and_their_values_stay_private():
    actual, forecast = np.full((2, 72), 50.0)
    actual[30], forecast[40], forecast[50] = 777, 888, 66.25
    evaluation = backtest(hourly(actual, forecast), 100, 1)
    assert evaluation.test_samples == 47
    assert sum(warning.endswith(": 1 of 48.") for warning in evaluation.warnings) == 3
    assert not any(value in "".join(evaluation.warnings) for value in ("777", "888", "66.25"))


@pytest.mark.parametrize(
    ("hours", "days", "cause"),
    [(47, 1, "less than a day"), (48, 10**18, "fewer days"), (0, 1, "nothing"), (48, 0, "from 1")],
)
def test_too_little_data_is_refused(hours, days, cause):
    with pytest.raises(InputError, match=cause):
        backtest(hourly(np.ones(hours), np.ones(hours)), 100, days)
