"""The library as it is used from a notebook."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow
import pytest

import windmesh
from windmesh import InputError
from windmesh.model.reserve import quantile_gap
from windmesh.planning.scenarios import Scenarios
from windmesh.scoring.evaluation import backtest
from windmesh.scoring.rolling import rolling_backtest


@pytest.fixture(scope="module")
def df(farms):
    total = farms.total()
    index = pd.to_datetime(total.times[:240], unit="s", utc=True).tz_convert("Europe/Berlin")
    return pd.DataFrame(total.power[:240], index, ["actual", "forecast"])


@pytest.fixture(scope="module")
def fit(farms):
    def quick(actual, forecast, capacity=farms.capacity_mw, **options):
        return windmesh.fit(actual, forecast, capacity, components=2, **options)

    return quick


@pytest.fixture(scope="module")
def fitted(df, fit):
    return fit(df.actual, df.forecast)


@pytest.fixture
def open_df(df):
    return df.assign(actual=df.actual.iloc[:-24])


def printed(run, *words):
    table = pd.read_csv(io.StringIO(run(*words).stdout), keep_default_na=False)
    return table.set_index(pd.to_datetime(table.pop("timestamp")).dt.as_unit("s"))


@pytest.mark.parametrize("make", [pd.date_range, pd.period_range])
def test_a_fit_takes_its_step_from_the_index(df, fit, make, run, tmp_path):
    quarters = df.set_axis(make("2025-01-01", periods=240, freq="15min"))
    model = fit(quarters.actual, quarters.forecast)
    assert (model.provenance.step_seconds, model.provenance.start) == (900, 1735689600)
    assert model.dynamics is not None
    model.save(tmp_path / "model.json")
    day = quarters.forecast.iloc[:96].rename("forecast_mw")
    day.rename_axis("timestamp").to_csv(tmp_path / "day.csv")
    words = "reserve", tmp_path / "model.json", tmp_path / "day.csv", "--timezone", "UTC", "--csv"
    assert len(printed(run, *words)) == 96


def test_a_fit_matches_series_by_time(df, fit, farms):
    capacity = pd.Series(farms.capacity_mw, df.index[::-1])
    model = fit(df.actual.iloc[12:], df.forecast.iloc[:-12].tz_convert("UTC").iloc[::-1], capacity)
    both = df.iloc[12:-12]
    plain = fit(both.actual.to_numpy(), both.forecast.to_numpy(), times=both.index)
    assert (model.samples, model.provenance) == (216, plain.provenance)
    assert quantile_gap(model, plain) < 1e-9


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.reset_index(drop=True), "different indexes"),
        (lambda s: s.tz_localize(None), "tz_localize"),
        (lambda s: s.resample("15min").ffill(), "15min and 1h"),
        (lambda s: s.shift(100, freq="D"), "no time in common"),
        (lambda s: pd.concat([s, s.iloc[:1]]), "repeated"),
    ],
)
def test_series_that_cannot_be_matched_are_refused(df, fit, change, words):
    with pytest.raises(InputError, match=words):
        fit(df.actual, change(df.forecast))


def test_an_array_cannot_be_matched_with_series_that_differ(df, fit, farms):
    actual, forecast = df.actual.iloc[1:], df.forecast.iloc[:-1]
    with pytest.raises(InputError, match="different indexes"):
        fit(actual, forecast, np.full(239, farms.capacity_mw))
    with pytest.raises(InputError, match="`times` is neither"):
        fit(actual, forecast, times=df.index)


def test_calls_that_need_no_index_work_as_before(df, fit):
    plain = fit(df.actual.to_numpy(), df.forecast.tolist())
    rows = df.rename_axis("time").reset_index()
    assert quantile_gap(fit(rows.actual, rows.forecast), plain) == 0
    assert fit(rows.actual, rows.forecast, times=rows.time).dynamics is not None
    autumn = df.set_axis(df.index.tz_localize(None)[[0, 0, *range(1, 239)]])
    with pytest.warns(UserWarning, match="index is ignored.*repeated"):
        assert quantile_gap(fit(autumn.actual, autumn.forecast), plain) == 0


def test_an_outlook_takes_series_or_a_table(df, open_df, fitted):
    expected = fitted.outlook(df.index, df.forecast.to_numpy(), open_df.actual.to_numpy())
    known = df.actual.iloc[:-24].iloc[::-1]
    for outlook in (
        fitted.outlook(open_df),
        fitted.outlook(open_df.add_suffix("_mw").rename_axis("timestamp").reset_index()),
        fitted.outlook(forecast=df.forecast, actual=known),
        fitted.outlook(df.index, df.forecast, known),
    ):
        pd.testing.assert_frame_equal(outlook.to_frame(), expected.to_frame())
    assert len(expected.to_frame().join(df.actual, how="inner")) == 24
    with pytest.raises(InputError, match="`times`"):
        fitted.outlook(forecast=[1.0], actual=[np.nan])


@pytest.mark.parametrize(("share", "partial"), [(1 - 1e-15, False), (0.9, True)])
def test_a_share_that_is_short_only_by_rounding_is_not_flagged(open_df, fitted, share, partial):
    flags = fitted.outlook(open_df, forecast_coverage=share).to_frame()["flags"]
    assert set(flags.str.contains("partial")) == {partial}


def test_tables_equal_the_commands_csv(open_df, fitted, run, tmp_path):
    model, totals = tmp_path / "model.json", tmp_path / "totals.csv"
    fitted.save(model)
    open_df.add_suffix("_mw").rename_axis("timestamp").to_csv(totals)
    outlook = fitted.outlook(open_df)
    reserves = windmesh.size_reserves(fitted, open_df.forecast)
    for table, words in (
        (outlook.to_frame(0.9), ["outlook", "--confidence", 0.9, "--csv"]),
        (Scenarios.draw(outlook, 3, 0).to_frame(), ["outlook", "--scenarios", 3]),
        (reserves.to_frame(), ["reserve", "--csv"]),
    ):
        assert str(table.index.tz) == "UTC"
        expected = printed(run, *words, model, totals)
        if "forecast_issued" in expected:
            assert table.pop("forecast_issued").isna().all()
            assert (expected.pop("forecast_issued") == "").all()
        pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=1e-5)
    assert outlook.reserves().to_frame().index.equals(outlook.to_frame().index)
    assert windmesh.size_reserves(fitted, 100).to_frame().forecast_mw.tolist() == [100]


def test_backtests_take_a_table(df, farms):
    series = farms.total().between(None, int(df.index[-1].timestamp()))
    table = df.assign(actual=df.actual.iloc[:-1]).iloc[::-1]
    ours, theirs = (backtest(given, farms.capacity_mw, 7) for given in (table, series))
    assert (ours.test_samples, ours.scores[0].crps_mw) == (71, theirs.scores[0].crps_mw)
    ours, theirs = (rolling_backtest(given, farms.capacity_mw, 7) for given in (table, series))
    assert ours == theirs
    with pytest.raises(InputError, match="no column called actual"):
        backtest(df.rename(columns={"actual": "output"}), farms.capacity_mw)
    with pytest.raises(InputError, match="no times"):
        backtest(df.reset_index(drop=True), farms.capacity_mw)


def test_spread_and_intervals_are_those_of_the_quantiles(fitted, open_df, farms):
    levels = (np.arange(5000) + 0.5) / 5000
    edges = fitted.error_given([0, 300, farms.capacity_mw])
    for error in (fitted.error_given(300), edges, fitted.outlook(open_df).error):
        assert error.std() == pytest.approx(error.quantiles(levels).std(axis=-1), rel=2e-3)
        assert error.cdf(error.median()) == pytest.approx(0.5)
        low, high = error.interval(0.9)
        assert (error.cdf(low), error.cdf(high)) == (pytest.approx(0.05), pytest.approx(0.95))
        assert np.shape(error.std()) == np.shape(low) == error.shape
    with pytest.raises(InputError, match="between 0 and 1"):
        edges.interval(90)


def test_the_library_works_without_pandas(model_file):
    script = f"""
import sys; sys.modules["pandas"] = None
import windmesh, windmesh.scoring.rolling
outlook = windmesh.load({str(model_file)!r}).outlook([0, 3600], [9, 9], [9, float("nan")])
try:
    outlook.to_frame()
except windmesh.WindmeshError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install pandas" in done.stdout, done.stderr


def test_a_notebook_shows_a_model_in_one_line(df, fit):
    assert repr(fit(df.actual, df.forecast, 1250)) == "<Model of 1,250 MW, fitted to 240 periods>"


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
def test_an_index_of_arrow_timestamps_holds_times(df, fit, open_df, fitted, zone):
    def arrow(table):
        index = table.index if zone else table.index.tz_convert(None)
        return table.set_axis(pd.Index(index, dtype=pd.ArrowDtype(pyarrow.timestamp("us", zone))))

    table = arrow(df)
    # The two series are matched by their times, and not by position.
    model = fit(table.actual[::-1], table.forecast)
    assert model.provenance == fitted.provenance and model.dynamics is not None
    ours, theirs = model.outlook(arrow(open_df)), fitted.outlook(open_df)
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame())
    assert (windmesh.size_reserves(model, table.forecast).to_frame().index == df.index).all()
