import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import windmesh
from windmesh.model.predictors import RECENT_HOURS, History, Scales

LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]
HOUR = np.timedelta64(1, "h")
NOWS = st.integers(800, 3000)


@pytest.fixture(scope="module")
def rows(farms):
    total = farms.total()
    return total.times.astype("datetime64[s]"), total.forecast, total.actual


@pytest.fixture(scope="module")
def fitted(farms, rows):
    times, forecast, actual = (values[:720] for values in rows)
    return windmesh.fit(actual, forecast, farms.capacity_mw, times=times)


def frame(rows, now, past=72, ahead=36):
    times, forecast, actual = (values[now - past : now + ahead].copy() for values in rows)
    actual[past:] = np.nan
    return times, forecast, actual


def width(outlook):
    return np.diff(outlook.quantiles([0.05, 0.95]))[:, 0]


def assert_sound(outlook, model):
    quantiles, paths = outlook.quantiles(LEVELS), outlook.scenarios(20, 0)
    assert quantiles.shape == (len(outlook.times), len(LEVELS))
    assert (np.diff(quantiles) > 0).all()
    least, greatest = np.array(model.limits_mw) * (1 + 1e-12)
    for errors in (quantiles.T, paths):
        output = errors + outlook.forecast_mw
        assert ((output >= least - 1e-9) & (output <= greatest)).all()


def test_it_covers_the_periods_after_the_last_known_actual(fitted, rows):
    times, forecast, actual = frame(rows, 900)
    actual[[10, 70]] = np.nan
    outlook = fitted.outlook(times, forecast, actual)
    assert (outlook.times == times[72:]).all()
    assert (outlook.forecast_mw == forecast[72:]).all()
    assert outlook.lead_hours.tolist() == list(range(1, 37))
    assert outlook.warnings == ()
    reserves, (low, high) = outlook.reserves(0.95), outlook.quantiles([0.05, 0.95]).T
    assert reserves.up_mw == pytest.approx(np.maximum(-low, 0))
    assert reserves.down_mw == pytest.approx(np.maximum(high, 0))


def test_it_is_calibrated_and_an_hour_ahead_far_sharper_than_the_mixture(fitted, rows):
    _, forecast, actual = rows
    nows, inside, widths = np.arange(800, 3000, 11), [], []
    for now in nows:
        outlook = fitted.outlook(*frame(rows, now, ahead=24))
        inside.append(abs(outlook.error.cdf((actual - forecast)[now : now + 24]) - 0.5) < 0.45)
        widths.append(width(outlook))
    assert np.mean(inside, axis=0)[[0, 3, 23]] == pytest.approx(0.9, abs=0.06)
    plain = np.diff(fitted.error_given(forecast[nows]).quantiles([0.05, 0.95])).mean()
    first, fourth, last = np.mean(widths, axis=0)[[0, 3, 23]] / plain
    assert first < 0.5 < fourth < last < 1.15


def test_scenarios_keep_each_distribution_and_the_persistence(fitted, rows):
    outlook = fitted.outlook(*frame(rows, 1000))
    paths = outlook.scenarios(4000, 1)
    assert (paths == outlook.scenarios(4000, np.random.default_rng(1))).all()
    ranks = outlook.error.cdf(paths)
    assert (
        pytest.approx(np.tile([0.05, 0.5, 0.95], (36, 1)), abs=0.03)
        == np.quantile(ranks, [0.05, 0.5, 0.95], axis=0).T
    )
    _, forecast, actual = rows
    seen = fitted.error_given(forecast).cdf(actual - forecast)
    for lag in (1, 4):
        real = np.corrcoef(seen[lag:], seen[:-lag])[0, 1]
        assert np.corrcoef(ranks[:, 24], ranks[:, 24 + lag])[0, 1] == pytest.approx(real, abs=0.1)


def test_the_density_and_the_shortfall_agree_with_the_cdf(fitted, rows):
    error = fitted.outlook(*frame(rows, 1000)).error
    x, step = error.ppf(0.6), 1e-4
    assert error.cdf(x) == pytest.approx(0.6)
    assert (error.cdf(x + step) - error.cdf(x)) / step == pytest.approx(error.pdf(x), rel=1e-2)
    assert (error.shortfall(x + step) - error.shortfall(x)) / step == pytest.approx(0.6, abs=1e-3)
    assert (error.rvs((4000, 36), 0) < x).mean(axis=0) == pytest.approx(0.6, abs=0.04)


@given(now=st.integers(1, 150), seed=st.integers(0, 99))
def test_no_later_actual_reaches_a_predictor(now, seed):
    """So a fit learns from just what an outlook will have."""
    generator = np.random.default_rng(seed)
    seconds = np.sort(generator.choice(300, 200, replace=False)) * 3600
    forecast, error = generator.uniform(0, 1, 200), generator.normal(0, 0.1, 200)
    targets, origins, scales = np.arange(now, 200), np.full(200 - now, now - 1), Scales(0.1, 0.03)

    def predictors(later):
        history = History(seconds, forecast, np.where(np.arange(200) < now, error, later), 3600)
        spreads = history.spreads(targets, origins, scales, forecast[targets])
        return np.hstack([history.shifts(targets, origins, scales), spreads])

    assert (predictors(error) == predictors(np.nan)).all()
    assert (predictors(error) == predictors(0.9)).all()


def test_no_later_or_much_older_actual_changes_an_outlook(fitted, rows):
    times, forecast, actual = rows
    before = fitted.outlook(*frame(rows, 900, past=RECENT_HOURS)).quantiles(LEVELS)
    fitted.outlook(*frame(rows, 920))  # has seen later actuals, and must keep nothing of them
    changed = actual[::-1].copy()
    changed[900 - RECENT_HOURS : 900] = actual[900 - RECENT_HOURS : 900]
    after = fitted.outlook(*frame((times, forecast, changed), 900, past=500))
    assert (after.quantiles(LEVELS) == before).all()


@settings(max_examples=15)
@given(now=NOWS, miss=st.floats(0.05, 0.2))
def test_one_known_hour_moves_the_next(fitted, rows, now, miss):
    times, forecast, actual = frame(rows, now, past=1)
    medians = []
    for sign in (-1, 1):
        actual[0] = forecast[0] + sign * miss * fitted.capacity_mw
        outlook = fitted.outlook(times, forecast, actual)
        assert_sound(outlook, fitted)
        medians.append(outlook.error.ppf(0.5)[0])
    assert medians[0] < medians[1]


@settings(max_examples=10)
@given(hours=st.integers(1, 200), level=st.sampled_from([0.0, 50.0]), past=st.integers(0, 80))
def test_constant_totals_such_as_all_zeros_give_a_narrow_outlook(hours, level, past):
    times, power = np.datetime64("2025-01-01") + np.arange(400) * HOUR, np.full(400, level)
    model = windmesh.fit(power[:hours], power[:hours], 50, times=times[:hours])
    outlook = model.outlook(*frame((times, power, power), 300, past))
    assert_sound(outlook, model)
    assert abs(outlook.error.ppf(0.5)).max() < 2.5
    assert hours < 100 or width(outlook).max() < 0.5


@settings(max_examples=15)
@given(now=NOWS, gap=st.integers(96, 100_000))
def test_after_a_long_gap_it_is_the_day_ahead_outlook(fitted, rows, now, gap):
    times, forecast, actual = frame(rows, now)
    times[:72] -= gap * HOUR
    stale = fitted.outlook(times, forecast, actual)
    blind = fitted.outlook(times[72:], forecast[72:], actual[72:])
    assert_sound(stale, fitted)
    # The first three hours have a forecast before them, however far off.
    assert stale.quantiles(LEVELS)[3:] == pytest.approx(blind.quantiles(LEVELS)[3:], abs=1e-3)
    assert "day-ahead" in stale.warnings[0] and stale.warnings == blind.warnings


def test_stale_actuals_and_gaps_widen_it_smoothly(fitted, rows):
    ages, widths, gapped = [1, 2, 3, 4, 6, 9, 14, 24, 48, 95, 96], [], []
    for now in range(800, 3000, 150):
        times, forecast, actual = frame(rows, now, past=170, ahead=4)
        widths.append([])
        for age in ages:
            known = np.where(np.arange(174) <= 170 - age, actual, np.nan)
            widths[-1].append(width(fitted.outlook(times, forecast, known))[-4])
        actual[:169] = np.nan
        gapped.append(width(fitted.outlook(times, forecast, actual))[0])
    mean = np.mean(widths, axis=0)
    growth = mean[1:] / mean[:-1]
    assert (growth[:4] > 1).all() and (growth > 0.95).all() and (growth[2:] < 1.25).all()
    assert growth[-1] == pytest.approx(1, abs=0.01)
    assert mean[0] < np.mean(gapped) < mean[1]


@settings(max_examples=10)
@given(now=NOWS, order=st.permutations(range(40)), twice=st.integers(0, 39))
def test_unsorted_times_are_sorted_and_repeated_ones_refused(fitted, rows, now, order, twice):
    given_rows = frame(rows, now, 30, 10)
    shuffled = fitted.outlook(*(values[order] for values in given_rows))
    assert (shuffled.quantiles(LEVELS) == fitted.outlook(*given_rows).quantiles(LEVELS)).all()
    with pytest.raises(windmesh.InputError, match=f"{given_rows[0][twice]}Z is repeated"):
        fitted.outlook(*(values[[*order, twice]] for values in given_rows))


@settings(max_examples=4)
@given(now=NOWS, hours=st.sampled_from([1, 24, 200]), factor=st.sampled_from([1e-3, 1e3]))
def test_it_scales_with_the_data_and_the_capacity(farms, rows, now, hours, factor):
    def answers(scale):
        scaled = rows[0], rows[1] * scale, rows[2] * scale
        times, forecast, actual = (values[now - hours : now] for values in scaled)
        model = windmesh.fit(actual, forecast, farms.capacity_mw * scale, times=times)
        outlook = model.outlook(*frame(scaled, now))
        return np.vstack([outlook.quantiles(LEVELS).T, outlook.scenarios(5, 0)]) / scale

    assert answers(factor) == pytest.approx(answers(1), abs=1e-6 * farms.capacity_mw)


def test_a_model_without_times_uses_the_prior_and_says_so(model, fitted, rows):
    outlook = model.outlook(*frame(rows, 1000))
    assert_sound(outlook, model)
    assert "from the prior" in outlook.warnings[0]
    assert 0.6 < np.mean(width(outlook) / width(fitted.outlook(*frame(rows, 1000)))) < 1.5
    assert width(outlook)[0] < 0.7 * np.diff(model.error_given(rows[1][1000]).ppf([0.05, 0.95]))


def test_every_form_of_time_means_the_same(fitted, rows):
    pandas = pytest.importorskip("pandas")
    times, forecast, actual = frame(rows, 900, 5, 5)
    seconds, east = times.astype(np.int64), timezone(timedelta(hours=2))
    aware = [datetime.fromtimestamp(second, UTC).astimezone(east) for second in seconds.tolist()]
    index, texts = pandas.DatetimeIndex(aware), [moment.isoformat() for moment in aware]
    for form in (seconds, times.astype("M8[ns]"), aware, index, pandas.Series(index), texts):
        assert (fitted.outlook(form, forecast, actual).times == times[5:]).all()


def test_a_wild_actual_is_left_out_with_a_warning(fitted, rows):
    times, forecast, actual = frame(rows, 900)
    actual[71] = 1e6
    outlook = fitted.outlook(times, forecast, actual)
    assert outlook.lead_hours[0] == 2
    assert "faults" in outlook.warnings[0] and "ended 1 h before" in outlook.warnings[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, f, a: (t[:72], f[:72], a[:72]), "no period follows"),
        (lambda t, f, a: ([], [], []), "no period follows"),
        (lambda t, f, a: (t[1:], f, a), "one time for each"),
        (lambda t, f, a: (t, f, a[1:]), "same length"),
        (lambda t, f, a: (t, np.r_[f[:-1], np.nan], a), "has no forecast"),
        (lambda t, f, a: (t, f, a * 1000), "past periods are far outside"),
        (lambda t, f, a: (t, f * 1000, a), "far outside"),
        (lambda t, f, a: (np.arange(len(t)), f, a), "under a minute"),
        (lambda t, f, a: (np.r_[t[1:], np.datetime64("NaT")], f, a), "time is missing"),
        (lambda t, f, a: (["soon"] * len(t), f, a), "can't be read"),
    ],
)
def test_bad_input_is_explained(fitted, rows, change, message):
    with pytest.raises(windmesh.InputError, match=message):
        fitted.outlook(*change(*frame(rows, 900)))


@pytest.mark.parametrize("count", [0, -1, 2.5, 10**12])
def test_a_wrong_number_of_scenarios_is_explained(fitted, rows, count):
    with pytest.raises(windmesh.InputError, match="number of scenarios"):
        fitted.outlook(*frame(rows, 900)).scenarios(count)


def test_the_file_keeps_the_outlook_and_only_adds_a_key(fitted, rows):
    loaded = windmesh.Model.from_json(fitted.to_json())
    paths = [model.outlook(*frame(rows, 900)).scenarios(3, 0) for model in (fitted, loaded)]
    assert (paths[0] == paths[1]).all()
    document = json.loads(fitted.to_json())
    assert document | {"dynamics": None} == json.loads(replace(fitted, dynamics=None).to_json())
    assert document["format"] == 1  # the highest that the release reads
    document["dynamics"] = {"format": 2}
    assert windmesh.Model.from_json(json.dumps(document)).dynamics is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda dynamics: dynamics.pop("leads"),
        lambda dynamics: dynamics["leads"].reverse(),
        lambda dynamics: dynamics["leads"][0]["shift"].pop(),
        lambda dynamics: dynamics["leads"][0]["mixture"].update(weights=[1]),
        lambda dynamics: dynamics.update(error_scale=0),
        lambda dynamics: dynamics.update(persistence=[float("nan")] * 5),
    ],
)
def test_damaged_dynamics_are_refused(fitted, damage):
    document = json.loads(fitted.to_json())
    damage(document["dynamics"])
    with pytest.raises(windmesh.InputError, match="damaged: `dynamics`"):
        windmesh.Model.from_json(json.dumps(document))
