"""The outlook with reissued forecasts, and with totals that were scaled up."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series, iso_time
from windmesh.model.predictors import History
from windmesh.model.revisions import Revisions
from windmesh.readings.synthetic import synthetic_set
from windmesh.scoring import rolling
from windmesh_cli.main import cli

FARMS = synthetic_set(4, days=24)
TOTAL, CAPACITY = FARMS.total(), FARMS.capacity_mw
TRAIN, NOW = slice(0, 20 * 24), 22 * 24
SEEN = slice(NOW - 72, NOW + 30)


def reissued():
    """Every three hours, each run nearer the truth."""
    issued, times = np.meshgrid(TOTAL.times[::3], TOTAL.times, indexing="ij")
    is_in = (issued <= times) & (times - issued < 30 * HOUR)
    gain = 0.8 * (1 - (times - issued) / (30 * HOUR))
    forecast = TOTAL.forecast + gain * (TOTAL.actual - TOTAL.forecast)
    noise = np.random.default_rng(0).normal(0, 4, forecast.shape)
    return windmesh.Runs(issued[is_in], times[is_in], (forecast + noise)[is_in].clip(0, CAPACITY))


RUNS = reissued()


def spoilt_after(moment):
    return windmesh.Runs(
        RUNS.issued, RUNS.times, np.where(RUNS.issued > moment, 7.0, RUNS.forecast)
    )


def fit(**options):
    rows = TOTAL.power[TRAIN].T
    return windmesh.fit(*rows, CAPACITY, times=TOTAL.times[TRAIN], components=2, **options)


def outlook(model, **options):
    actual = np.where(TOTAL.times < TOTAL.times[NOW], TOTAL.actual, np.nan)
    return model.outlook(TOTAL.times[SEEN], TOTAL.forecast[SEEN], actual[SEEN], **options)


def width(made):
    low, high = made.quantiles([0.01, 0.99]).T
    return high - low


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.fixture(scope="module")
def learned():
    return fit(runs=RUNS)


OUT = RUNS[RUNS.issued <= TOTAL.times[NOW]]


def test_it_is_against_the_latest_total_and_each_lead_has_learned_its_own_runs(plain, learned):
    made = outlook(windmesh.Model.from_json(learned.to_json()), runs=OUT)
    assert made.forecast_mw.tolist() == OUT.forecast[OUT.issued == TOTAL.times[NOW]].tolist()
    assert made.first_forecast_mw.tolist() == TOTAL.forecast[NOW : NOW + 30].tolist()
    assert (made.forecast_issued.astype(int) == TOTAL.times[NOW]).all()
    assert made.warnings == outlook(plain).warnings
    ratio = width(made) / width(outlook(plain))
    assert ratio[3] < 0.7 < ratio[28]


def test_a_model_says_when_serving_does_not_match_its_training(plain, learned):
    assert "has not learned" in outlook(plain, runs=OUT).warnings[-1]
    assert "may be too small" in outlook(learned).warnings[-1]


@pytest.mark.parametrize("lead", [1, 4, 24])
def test_no_run_changes_what_the_fit_sees_from_before_its_issue_time(lead):
    def seen(runs):
        forecast, error = TOTAL.forecast / CAPACITY, (TOTAL.actual - TOTAL.forecast) / CAPACITY
        revisions = Revisions(TOTAL.times, forecast, runs, CAPACITY)
        history = History.revised(History(TOTAL.times, forecast, error, HOUR), revisions)
        origins = np.arange(100, 300)
        view, targets = history.seen_from(origins, origins + lead, revisions)
        scales = windmesh.model.predictors.Scales(0.1, 0.03)
        sizes = view.spreads(targets, origins, scales, view.forecast[targets])
        return np.column_stack([view.shifts(targets, origins, scales), sizes, view.error[targets]])

    changed = (abs(seen(RUNS) - seen(spoilt_after(TOTAL.times[200]))) > 1e-9).any(axis=1)
    assert 100 + changed.argmax() == 200  # the origin that ends when the next run is issued


def test_a_run_that_came_after_its_period_or_after_the_history_changes_nothing(learned):
    late = windmesh.Runs(
        np.r_[OUT.issued, TOTAL.times[SEEN] + 60],
        np.r_[OUT.times, TOTAL.times[SEEN]],
        np.r_[OUT.forecast, np.full(102, 7.0)],
    )
    again = fit(runs=spoilt_after(TOTAL.times[TRAIN][-1]))
    assert (width(outlook(again, runs=late)) == width(outlook(learned, runs=OUT))).all()


def test_no_run_changes_a_backtests_outlook_from_before_its_issue_time(monkeypatch):
    def stated(runs):
        made, honest = {}, rolling.outlook_of

        def noting(model, totals):
            if (found := honest(model, totals)) is not None:
                made[int(found.times[0].astype(int))] = found.forecast_mw + found.reserves().up_mw
            return found

        with monkeypatch.context() as patch:
            patch.setattr(rolling, "outlook_of", noting)
            series = TOTAL.between(None, int(TOTAL.times[0]) + 7 * DAY)
            rolling.rolling_backtest(series, CAPACITY, 5, runs=runs)
        return made

    moment = int(TOTAL.times[6 * 24])
    true, spoilt = stated(RUNS), stated(spoilt_after(moment))
    assert min(now for now in true if (true[now] != spoilt[now]).any()) == moment + 3 * HOUR


def test_the_commands_take_a_file_with_runs(tmp_path, learned):
    def write(runs, known):
        actuals = dict(zip(TOTAL.times[:known].tolist(), TOTAL.actual[:known], strict=True))
        rows = zip(runs.issued.tolist(), runs.times.tolist(), runs.forecast, strict=True)
        lines = [f"{iso_time(t)},{iso_time(i)},{actuals.get(t, '')},{mw}\n" for i, t, mw in rows]
        (tmp_path / "totals.csv").write_text(
            "timestamp,issued,actual_mw,forecast_mw\n" + "".join(lines)
        )
        return str(tmp_path / "totals.csv")

    def run(*words):
        return json.loads(CliRunner().invoke(cli, [*map(str, words), "--json"]).stdout)

    learned.save(tmp_path / "model.json")
    report = run("outlook", tmp_path / "model.json", write(OUT, NOW))
    period = report["periods"][0]
    assert period["forecast_mw"] == pytest.approx(outlook(learned, runs=OUT).forecast_mw[0])
    assert period["first_forecast_mw"] != pytest.approx(period["forecast_mw"])
    assert period["forecast_issued"] == iso_time(TOTAL.times[NOW])
    assert "runs" not in str(report["warnings"])
    path = write(RUNS[RUNS.times < TOTAL.times[8 * 24]], 8 * 24)
    leads = run("evaluate", path, "--capacity", CAPACITY, "--rolling", "--train-days", 5)["leads"]
    assert leads[1]["down"]["mean_held_mw"] < 0.7 * leads[-1]["down"]["mean_held_mw"]


def test_the_margin_grows_with_the_missing_share_and_most_where_the_forecast_lacks_it(plain):
    whole = width(outlook(plain))
    assert (width(outlook(plain, coverage=1, forecast_coverage=np.ones(102))) == whole).all()
    some, more = (width(outlook(plain, coverage=share)) / whole for share in (0.9, 0.7))
    assert 1 < some[0] < more[0] and more[-1] < more[0]
    assert (width(outlook(plain, coverage=0.9, forecast_coverage=0.9)) / whole > some).all()
    old = np.where(np.arange(102) < 60, 0.7, 1)
    assert (width(outlook(plain, coverage=old)) == whole).all()


def test_a_fit_does_not_take_the_noise_of_scaled_totals_for_the_winds(plain):
    random, share = np.random.default_rng(0), 0.6
    is_late = random.random(len(TOTAL)) < 0.2
    actual = (TOTAL.actual + is_late * random.normal(0, 30, len(TOTAL))).clip(0, CAPACITY)
    noisy = Series(TOTAL.times, np.column_stack([actual, TOTAL.forecast]))

    def first_width(**options):
        rows = noisy.power[TRAIN].T
        model = windmesh.fit(*rows, CAPACITY, times=TOTAL.times[TRAIN], components=2, **options)
        return width(outlook(model))[0]

    told = first_width(coverage=np.where(is_late, share, 1)[TRAIN])
    true = width(outlook(plain))[0]
    assert abs(told - true) < abs(first_width() - true)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 90}, "above 0 and at most 1"),
        ({"forecast_coverage": [1, 1]}, "one forecast_coverage for each of the 102 rows"),
        ({"runs": [1, 2]}, "windmesh.Runs"),
        ({"runs": OUT.scaled(1000)}, "far outside"),
    ],
)
def test_bad_input_is_named(plain, options, message):
    with pytest.raises(windmesh.InputError, match=message):
        outlook(plain, **options)
