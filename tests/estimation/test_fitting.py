import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from windmesh import InputError, fit
from windmesh.estimation.fitting import fit_with, read_settings
from windmesh.estimation.problem import FitSettings, define_problem
from windmesh.readings.synthetic import synthetic_set

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RAMP = np.linspace(0, 1, 720)
HYPERPARAMETERS = {
    "format": "windmesh-prior/1",
    "v": [5, 5],
    "lambda": [[0.2, 0.2], [0.7, 0.7]],
    "tau": [1, 1],
    "alpha": [6, 6],
    "sigma": [[[0.1, 0.08], [0.08, 0.1]]] * 2,
}


def quantiles(model):
    """Error quantiles per unit: (11 forecasts, 5 levels)."""
    error = model.error_given(np.linspace(0, model.capacity_mw, 11))
    return error.quantiles([0.01, 0.1, 0.5, 0.9, 0.99]) / model.capacity_mw


def assert_valid(model):
    found = quantiles(model)
    output = found + np.linspace(0, 1, 11)[:, None]
    assert model.converged
    assert (np.diff(found) >= 0).all()
    assert -0.01 <= output.min() <= output.max() <= 1 + 1e-12


@pytest.mark.parametrize(
    ("actual", "forecast"),
    [
        pytest.param([0.4], [0.5], id="one row"),
        pytest.param(0 * RAMP, 0 * RAMP, id="all zeros"),
        pytest.param(np.ones(720), np.ones(720), id="a month at rated power"),
        pytest.param(np.ones(8760), np.ones(8760), id="a year at rated power"),
        pytest.param(RAMP, RAMP, id="a perfect forecast"),
        pytest.param(RAMP, np.full(720, 0.3), id="a constant forecast"),
        pytest.param(RAMP, 0 * RAMP, id="a forecast of zero"),
        pytest.param(0 * RAMP, RAMP, id="farms switched off"),
        pytest.param(1 - RAMP, RAMP, id="a forecast upside down"),
        pytest.param(RAMP.clip(0, 0.5), RAMP, id="curtailment"),
    ],
)
def test_degenerate_data_gives_a_valid_model(actual, forecast):
    assert_valid(fit(50 * np.array(actual), 50 * np.array(forecast), 50))


@given(
    arrays(float, st.tuples(st.integers(1, 200), st.just(2)), elements=st.floats(-0.05, 1.05)),
    st.integers(1, 30),
)
def test_any_possible_rows_give_a_valid_model(rows, components):
    assert_valid(fit(*rows.T, 1, components=components))


@settings(max_examples=12)
@given(st.integers(0, 47), st.integers(0, 1), st.floats(1.3, 1e308) | st.floats(-1e308, -0.3))
def test_one_wild_reading_is_left_out(wind, row, column, value):
    rows = wind[:48].copy()
    rows[row, column] = value
    model = fit(*rows.T, 1)
    assert model.samples == 47
    np.testing.assert_array_equal(model.means, fit(*np.delete(rows, row, axis=0).T, 1).means)


@settings(max_examples=12)
@given(st.integers(1, 400), st.sampled_from([1e-3, 7.3, 1000.0]))
def test_quantiles_scale_with_the_data_and_the_capacity(wind, samples, factor):
    small, large = fit(*wind[:samples].T, 1), fit(*(factor * wind[:samples]).T, factor)
    np.testing.assert_allclose(quantiles(large), quantiles(small), atol=1e-8)


@pytest.mark.parametrize("samples", [24, 720, 3000])
def test_rounding_the_data_hardly_moves_the_quantiles(wind, samples):
    rows = wind[:samples]
    disturbed = rows + np.random.default_rng(0).normal(0, 1e-9, rows.shape)
    assert abs(quantiles(fit(*disturbed.T, 1)) - quantiles(fit(*rows.T, 1))).max() < 1e-7


@pytest.mark.parametrize(
    ("actual", "forecast", "options", "message"),
    [
        ([], [], {}, "no rows"),
        ([1, 2], [1], {}, "same length"),
        ([[1, 2]], [[1, 2]], {}, "series of totals"),
        (["a"], [1], {}, "must be numbers"),
        ([1, np.nan], [1, 2], {}, "1 of 2 rows hold NaN"),
        ([1, 2], [1, np.inf], {}, "NaN or infinity"),
        ([1000, 2000], [1000, 2000], {}, "power is in MW"),
        ([1], [1], {"capacity": 0}, "capacity must be"),
        ([1], [1], {"capacity": np.nan}, "capacity must be"),
        ([1], [1], {"capacity": "10"}, "capacity must be"),
        ([1], [1], {"components": 0}, "components must be"),
        ([1], [1], {"components": 2.5}, "components must be"),
        ([1], [1], {"tolerance": 0}, "tolerance must be"),
        ([1], [1], {"max_iterations": 0}, "max_iterations must be"),
        ([1], [1], {"prior_strength": np.nan}, "strength must be"),
        ([1], [1], {"prior": "model.json"}, "windmesh.load"),
    ],
)
def test_bad_input_is_explained(actual, forecast, options, message):
    with pytest.raises(InputError, match=message):
        fit(actual, forecast, **{"capacity": 10, **options})


def test_the_strength_sets_how_far_a_borrowed_model_moves(wind):
    earlier = fit(*(900 * wind[:720]).T, 900, components=6)
    rows = 40 * wind[720:840] * [0.8, 1]
    models = [fit(*rows.T, 40, prior=earlier, prior_strength=s) for s in (1e9, 720, 50)]
    moved = [abs(quantiles(model) - quantiles(earlier)).mean() for model in models]
    assert moved[0] < 1e-6 < moved[1] < moved[2]
    assert (models[0].prior_source, len(models[0].weights)) == ("borrowed", 6)


def test_a_model_file_serves_as_the_prior(wind, tmp_path):
    earlier = fit(*(900 * wind[:240]).T, 900, components=4)
    earlier.save(tmp_path / "model.json")
    model = fit_with(wind[:24], 1, read_settings(tmp_path / "model.json", 300.0))
    np.testing.assert_allclose(
        model.means, fit(*wind[:24].T, 1, prior=earlier, prior_strength=300).means
    )
    with pytest.raises(InputError, match="has 4 components, but 5"):
        read_settings(tmp_path / "model.json", components=5)


def test_hyperparameters_are_used_as_given(wind, tmp_path):
    path = tmp_path / "prior.json"
    path.write_text(json.dumps(HYPERPARAMETERS))
    problem = define_problem(wind, 1, read_settings(path))
    assert problem.prior_source == "hyperparameters"
    assert problem.prior.degrees_of_freedom.tolist() == HYPERPARAMETERS["alpha"]
    assert problem.prior.scatters.tolist() == HYPERPARAMETERS["sigma"]
    assert_valid(fit(*wind[:240].T, 1, prior=problem.prior))
    with pytest.raises(InputError, match="own strength"):
        read_settings(path, strength=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "windmesh-prior/2"}, "newer windmesh"),
        ({"tau": None}, "lacks the hyperparameters tau"),
        ({"v": [5, 0.5]}, r"\(v\) must be above 1"),
        ({"v": "many"}, "no valid hyperparameters"),
        ({"lambda": [[200, 200], [700, 700]]}, "not in MW"),
        ({"tau": [1]}, "must have shape"),
        ({"tau": [1, 0]}, "above 0"),
        ({"alpha": [6, 2]}, "above 2"),
        ({"alpha": [6, float("nan")]}, "finite"),
        ({"sigma": [[[1, 2], [2, 1]]] * 2}, "positive definite"),
    ],
)
def test_bad_hyperparameters_are_explained(tmp_path, change, message):
    document = {key: value for key, value in (HYPERPARAMETERS | change).items() if value}
    (tmp_path / "prior.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "prior.json")


def test_an_unreadable_prior_is_explained(tmp_path):
    with pytest.raises(InputError, match="can't read"):
        read_settings(tmp_path / "prior.json")
    (tmp_path / "prior.json").write_bytes(b"\xff{")
    with pytest.raises(InputError, match="not JSON"):
        read_settings(tmp_path / "prior.json")


def test_no_options_give_the_default_settings():
    assert vars(read_settings()) == vars(FitSettings())


def test_each_row_counts_as_a_share_of_its_own_capacity():
    total = synthetic_set(farms=3, days=4).total()
    growth = np.repeat([0.5, 1.0], 48)
    grown = fit(total.actual * growth, total.forecast * growth, 400 * growth)
    assert grown.capacity_mw == 400
    np.testing.assert_allclose(grown.means, fit(total.actual, total.forecast, 400).means)


@pytest.mark.parametrize("capacity", [[10], [10, 0], [10, np.nan], ["a", "b"], [[10, 10]]])
def test_wrong_capacities_for_rows_are_refused(capacity):
    with pytest.raises(InputError, match="capacity"):
        fit([1, 2], [2, 3], capacity)
