"""The outlook with reissued forecasts, and with provisional totals."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import windmesh
from windmesh.base.durations import DAY, HOUR
from windmesh.data.series import Series, iso_time
from windmesh.model.freshness import FreshHistory
from windmesh.model.outlook import Outlook
from windmesh.model.predictors import History
from windmesh.model.provisional import error_noise, forecast_noise
from windmesh.model.revisions import Revisions
from windmesh.readings.synthetic import synthetic_set
from windmesh.scoring import replay, rolling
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


def test_forecasts_that_are_older_than_usual_get_wider_reserves(learned, monkeypatch):
    stopped = RUNS[RUNS.issued <= TOTAL.times[NOW - 24]]
    usual = RUNS[RUNS.issued <= TOTAL.times[NOW - 1]]
    widened = [width(outlook(learned, runs=runs)) for runs in (usual, stopped, None)]
    monkeypatch.setattr("windmesh.model.outlook.widening_for_age", lambda *_: 1)
    plain = [width(outlook(learned, runs=runs)) for runs in (usual, stopped, None)]
    sound, stale, first = np.divide(widened, plain)
    assert (sound == 1).all()
    assert 1.1 < np.median(stale[:12]) < np.median(first[:12]) < 1.5


def test_a_history_of_fresher_forecasts_widens_the_long_leads_by_its_share(plain):
    actual = np.where(TOTAL.times < TOTAL.times[NOW], TOTAL.actual, np.nan)
    rows = TOTAL.times[SEEN], TOTAL.forecast[SEEN], actual[SEEN]

    def middle(share, lead=HOUR):
        made = Outlook(plain, *rows, fresh_history=FreshHistory(share, lead))
        return np.diff(made.quantiles([0.45, 0.55]))[:, 0]

    whole, half = middle(1) / middle(0), middle(0.5) / middle(0)
    assert 1 < whole[0] < 1.2 < half[20] < whole[20] < 1.7
    np.testing.assert_allclose(middle(1, 36 * HOUR), middle(0))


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
        made, honest = {}, replay.outlook_of

        def noting(model, totals):
            if (found := honest(model, totals)) is not None:
                made[int(found.times[0].astype(int))] = found.forecast_mw + found.reserves().up_mw
            return found

        with monkeypatch.context() as patch:
            patch.setattr(replay, "outlook_of", noting)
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


def provisional(model, share, hours=1, offset_mw=0.0, **options):
    """The last hours' totals lack some farms, and are off by so much."""
    lacks = (np.arange(102) >= 72 - hours) & (np.arange(102) < 72)
    actual = np.where(np.arange(102) < 72, TOTAL.actual[SEEN] + lacks * offset_mw, np.nan)
    rows = TOTAL.times[SEEN], TOTAL.forecast[SEEN], actual
    return model.outlook(*rows, coverage=np.where(lacks, share, 1), **options)


def test_a_provisional_error_counts_the_less_the_more_it_lacks(plain):
    def pull(share):
        return (
            provisional(plain, share, offset_mw=20).error.median()
            - provisional(plain, share).error.median()
        )[0]

    assert pull(1) > 0.8 * 20
    assert pull(0.999) == pytest.approx(pull(1), rel=0.02)
    assert pull(0.95) > 2 * pull(0.75) > 4 * pull(0.5) > 0


def test_it_lies_between_an_exact_error_and_waiting_for_one(plain):
    actual = np.where(np.arange(102) < 71, TOTAL.actual[SEEN], np.nan)
    waiting = plain.outlook(TOTAL.times[SEEN], TOTAL.forecast[SEEN], actual).error.std()[1]
    exact, some, most = (provisional(plain, share).error.std()[0] for share in (1, 0.9, 0.3))
    assert exact < some < most == pytest.approx(waiting, rel=0.2)


def test_a_provisional_forecast_adds_its_variance_to_that_of_the_wind(plain):
    def variance(**options):
        """Up to a factor, from quantiles that no limit of output has cut off."""
        return np.diff(outlook(plain, **options).quantiles([0.4, 0.6]))[:, 0] ** 2

    wind = variance()
    small, large = (variance(forecast_coverage=share) - wind for share in (0.99, 0.98))
    assert np.median(small / wind) > 0.0005
    assert np.median(large / small) == pytest.approx(4, rel=0.02)


def test_the_noise_has_the_sizes_that_the_manual_gives():
    """With a fifth of the capacity missing, at half output."""
    coverage, level = np.array([0.8]), np.array([0.5])
    assert np.ravel(error_noise(0.05, coverage, level)) == pytest.approx([0.02, 1.25 * 0.1 / 4])
    assert error_noise(0.01, coverage, level)[1] == pytest.approx(1.25 * 0.07 / 4)
    assert forecast_noise(coverage, level) == pytest.approx(np.hypot(0.17 / 5, 0.25 / 4))


@pytest.mark.parametrize(("hours", "covered"), [(1, 3), (3, 3), (10, 10)])
def test_the_upward_reserve_covers_a_silent_farm_for_as_long_again_and_three_hours(
    plain, hours, covered
):
    made, told = provisional(plain, 0.75, hours), provisional(plain, 0.75, hours, silent=[])
    reserves, wind = made.reserves(), told.reserves()
    assert (made.quantiles([0.01, 0.5]) == told.quantiles([0.01, 0.5])).all()
    assert (reserves.down_mw == wind.down_mw).all()
    np.testing.assert_allclose(reserves.up_mw, wind.up_mw + reserves.silent_up_mw)
    assert np.flatnonzero(reserves.silent_up_mw).tolist() == list(range(covered))
    lowest_output = (made.forecast_mw - wind.up_mw)[:covered]
    assert (reserves.silent_up_mw[:covered] >= 0.25 * lowest_output - 1e-6).all()
    assert (reserves.up_mw[:covered] <= made.forecast_mw[:covered] + 0.005 * CAPACITY).all()


def test_the_caller_can_name_the_silent_capacity_and_how_long(plain):
    silent = [(CAPACITY / 4, TOTAL.times[NOW + 2].astype("datetime64[s]"))]
    assert np.count_nonzero(outlook(plain, silent=silent).reserves().silent_up_mw) == 2


def test_each_period_is_sized_for_its_own_capacity(plain):
    factors = np.where(np.arange(102) < 80, 1, 2.5)
    actual = np.where(np.arange(102) < 72, TOTAL.actual[SEEN], np.nan)
    rows = TOTAL.times[SEEN], TOTAL.forecast[SEEN] * factors, actual
    grown, same, factors = (
        plain.outlook(*rows, capacity=CAPACITY * factors),
        outlook(plain),
        factors[72:],
    )
    for name in ("up_mw", "down_mw", "expected_shortfall_mw", "expected_unserved_mw"):
        np.testing.assert_allclose(
            getattr(grown.reserves(), name), getattr(same.reserves(), name) * factors, rtol=1e-6
        )
    np.testing.assert_allclose(grown.scenarios(5, 0), same.scenarios(5, 0) * factors, atol=1e-4)
    np.testing.assert_allclose(
        grown.error.stats("mv"), same.error.stats("mv") * factors ** [[1], [2]], rtol=1e-6
    )
    np.testing.assert_allclose(grown.error.sf(9 * factors), same.error.sf(9))
    np.testing.assert_allclose(grown.error.pdf(9 * factors), same.error.pdf(9) / factors)
    assert grown.warnings == same.warnings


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
        ({"silent": [3]}, "list of .MW, time."),
        ({"capacity": 0}, "positive number of MW"),
        ({"runs": [1, 2]}, "windmesh.Runs"),
        ({"runs": OUT.scaled(1000)}, "far outside"),
    ],
)
def test_bad_input_is_named(plain, options, message):
    with pytest.raises(windmesh.InputError, match=message):
        outlook(plain, **options)
