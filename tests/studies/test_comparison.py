"""`windmesh.compare_methods`, as a notebook calls it, and the example that shows it."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import windmesh
from windmesh.readings.synthetic import synthetic_set

EXAMPLE = Path(__file__).parents[2] / "examples" / "from_pandas.py"
NAMES = ["west", "east", "north", "south"]  # not in the cluster's order, which is by name
LINKS = [("west", "east"), ("east", "north"), ("north", "south")]
MADE = synthetic_set(4, days=3)
TIMES = pd.date_range("2041-03-01", periods=72, freq="15min", tz="Europe/Berlin")
ACTUAL, FORECAST = (
    pd.DataFrame(np.transpose([farm.power[:, i] for farm in MADE.readings.values()]), TIMES, NAMES)
    for i in (0, 1)
)
CAPACITY = pd.Series([site.capacity_mw for site in MADE.sites], NAMES)


def compare(actual=ACTUAL, forecast=FORECAST, capacity=CAPACITY, **options):
    return windmesh.compare_methods(actual, forecast, capacity, components=2, **options)


@pytest.fixture(scope="module")
def both():
    return compare(links=LINKS)


def test_the_papers_estimates_are_the_limit_of_its_filter(both):
    laplacian = np.array([[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, -1, 1]])
    limit = 4 * np.linalg.solve(np.eye(4) + laplacian, ACTUAL.to_numpy().T)  # eq. 16 and 17
    table = both.to_frame()
    for farm, estimate in zip(NAMES, limit, strict=True):
        assert both.paper.estimates[farm][:, 0] == pytest.approx(estimate, abs=1e-3)
        miss = np.sqrt(np.mean((estimate - ACTUAL.sum(axis=1)) ** 2))
        assert table.total_rmse_mw[farm] == pytest.approx(miss, abs=1e-3)
    assert list(table.index[table.key_farm]) == ["east", "north"]
    assert (both.paper.recovered, both.exact.recovered) == (1, 0)


def test_the_exact_method_gives_the_model_of_the_totals(both):
    total = FORECAST.sum(axis=1)
    central = windmesh.fit(ACTUAL.sum(axis=1), total, CAPACITY.sum(), components=2)
    table = both.to_frame(0.9)
    for model, prefix in ((central, "exact_"), (both.paper.models["west"], "")):
        reserves = windmesh.size_reserves(model, total, 0.9)
        assert table.loc["west", prefix + "up_mw"] == pytest.approx(reserves.up_mw.mean())
        assert table.loc["west", prefix + "down_mw"] == pytest.approx(reserves.down_mw.mean())
    assert table.up_mw.nunique() == 5
    origin = both.paper.models["dcc"].provenance
    assert (origin.method, origin.step_seconds, origin.made_at) == ("paper", 900, None)
    assert origin.start == TIMES[0].timestamp()


def test_farms_and_periods_are_matched_by_label_and_gaps_are_left_out():
    actual = ACTUAL.copy()
    actual.iloc[10, 1], actual.iloc[11, 2] = np.nan, -9999
    found = compare(actual, FORECAST.iloc[:2:-1, ::-1].tz_convert("UTC"), CAPACITY.sort_index())
    kept = TIMES[3:].drop(TIMES[10:12])
    assert found.total.times.tolist() == [time.timestamp() for time in kept]
    assert found.total.forecast == pytest.approx(FORECAST.loc[kept].sum(axis=1).to_numpy())
    assert found.total.actual == pytest.approx(ACTUAL.loc[kept].sum(axis=1).to_numpy())
    assert found.paper.models["dcc"].samples == len(kept)


def test_rows_are_put_in_order_of_time(both):
    assert compare(ACTUAL[::-1], FORECAST[::-1]).total.power == pytest.approx(both.total.power)


def test_arrays_give_the_same_models_and_claim_no_times(both):
    links = [(f"farm-0{n}", f"farm-0{n + 1}") for n in (1, 2, 3)]
    found = compare(ACTUAL.to_numpy(), FORECAST.to_numpy(), CAPACITY.tolist(), links=links)
    assert found.paper.models["farm-01"].means == pytest.approx(both.paper.models["west"].means)
    for run in (found.paper, found.exact):
        assert (run.models["dcc"].provenance.start, run.models["dcc"].dynamics) == (None, None)


def test_positions_link_the_farms_that_are_near():
    positions = pd.DataFrame({"lon": 8.0, "lat": [54.0, 54.1, 54.2, 54.3]}, NAMES)
    graph = compare(positions=positions, threshold_km=12).graph
    assert set(map(frozenset, graph.links)) == set(map(frozenset, LINKS))


def test_it_needs_no_pandas():
    script = (
        "import sys; sys.modules['pandas'] = None; import numpy as np, windmesh\n"
        "rows = np.random.default_rng(0).uniform(0, 9, (2, 24, 3))\n"
        "print(windmesh.compare_methods(*rows, [9, 9, 9], components=1))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "<Comparison of 3 farms on 24 periods>\n"


ARRAYS = {"actual": ACTUAL.to_numpy(), "forecast": FORECAST.to_numpy(), "capacity": list(CAPACITY)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"actual": ACTUAL.west.to_numpy()}, "For totals, use windmesh.fit"),
        ({"forecast": FORECAST.drop(columns="east")}, "actual has the farm 'east', and forecast"),
        ({"actual": ACTUAL.rename(columns={"east": "west"})}, "name twice"),
        ({"actual": ACTUAL.assign(east=1000 * ACTUAL.east)}, "east: .* far outside"),
        ({"actual": ACTUAL.assign(east=np.nan)}, "east: there are no rows"),
        ({"actual": ACTUAL.assign(east="n/a")}, "east's actual must be"),
        ({"actual": ACTUAL[:9], "forecast": FORECAST[9:]}, "no time in common"),
        ({"actual": ACTUAL.tz_localize(None)}, "not all have a time zone"),
        ({"times": TIMES + pd.Timedelta("5min")}, "counted from midnight UTC"),
        ({"capacity": 400}, "capacity for each of 4 farms"),
        ({"capacity": [100, 0, 100, 100]}, "east needs a capacity above 0"),
        ({"positions": [54, 54, 55, 55]}, "two numbers"),
        ({"links": LINKS[:1]}, "disconnected"),
        ({"rate": 1.5}, "unstable"),
        (ARRAYS | {"forecast": FORECAST.to_numpy()[1:]}, "one value for each period"),
        (ARRAYS | {"actual": ACTUAL.T.to_numpy(), "forecast": FORECAST.T.to_numpy()}, "A row is"),
        ({"actual": ACTUAL[NAMES[:2]], "forecast": FORECAST[NAMES[:2]], "capacity": [1, 1]}, "3 f"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, message):
    with pytest.raises(windmesh.InputError, match=message):
        compare(**given)


@pytest.mark.parametrize("rate", [1.5, 1e-9])
def test_a_refused_rate_names_no_option_of_the_command(rate):
    with pytest.raises(windmesh.InputError, match=r"η = .* rate") as caught:
        compare(rate=rate)
    assert "--" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_example_goes_from_a_table_to_reserves_a_plot_and_the_comparison(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLE))
    names["plt"].close(names["figure"])
    tomorrow, printed = names["tomorrow"], capsys.readouterr().out
    assert list(tomorrow.index) == list(names["actual"].index[-24:])
    assert (tomorrow.up_mw > 0).all()
    assert names["both"].exact.models["dcc"].means == pytest.approx(names["model"].means, abs=0.01)
    assert re.findall(r"(\w+): .* learn (\d+)%", printed) == [("paper", "100"), ("exact", "0")]
    assert imread("reserves.png").std() > 0.05
