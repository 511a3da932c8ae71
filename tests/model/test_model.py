import json
import os
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import windmesh
from windmesh import InputError, Model
from windmesh.model.joint import Provenance
from windmesh.model.mixture import Mixture
from windmesh.scoring.evaluation import Evaluation, Scores
from windmesh_proto.v1 import evaluation_pb2, model_pb2

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def edited(model, **changes):
    return json.dumps(json.loads(model.to_json()) | changes)


def test_a_saved_model_loads_bit_for_bit(model, tmp_path):
    odd = replace(model.provenance, farms=("Ærø", '"<b>'), notes=("a\nb",), synthetic=True)
    replace(model, provenance=odd).save(str(tmp_path / "m.json"))
    loaded = windmesh.load(str(tmp_path / "m.json"))
    assert loaded.provenance == odd
    for name in ("weights", "means", "covariances", *(f.name for f in fields(Model)[1:-2])):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(model, name))


def test_the_file_is_flat_json_with_iso_times(model):
    document = json.loads(model.to_json())
    promised = "weights means covariances capacity_mw farms samples iterations em_seconds"
    assert set(promised.split()) < set(document)
    assert (document["format"], document["start"]) == (1, "2025-01-01T00:00:00Z")
    assert Model.from_json(edited(model, added_later=1)).samples == 720


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, "upgrade windmesh"),
        ({"format": True}, "no `format`"),
        ({"weights": [1.0]}, "shapes"),
        ({"weights": [0.1] * 20}, "sum to 1"),
        ({"weights": ["0.05"] * 20}, "`weights` must be"),
        ({"means": [[0, float("nan")]] * 20}, "finite"),
        ({"means": [[0, 1e300]] * 20}, "proportion"),
        ({"means": [[0, 1], [2]]}, "`means` must be"),
        ({"covariances": [[[1, 2], [2, 1]]] * 20}, "positive definite"),
        ({"capacity_mw": 0}, "capacity_mw"),
        ({"samples": 10**30}, "`samples` must be"),
        ({"converged": "no"}, "true or false"),
        ({"forecast_range_mw": [5, 1]}, "lesser first"),
        ({"farms": "abc"}, "list of strings"),
        ({"fit_id": "\ud800"}, "`fit_id` must be"),
        ({"start": "2025-01-01T00:00"}, "`start` must be"),
        ({"end": "2001-01-01T00:00Z"}, "after start"),
    ],
)
def test_damage_is_named(model, changes, cause):
    with pytest.raises(InputError, match=cause):
        Model.from_json(edited(model, **changes))


@pytest.mark.parametrize("content", [b"", b"[]", b'{"format": 1', b'{"format": 1}', b"\xff\x00P"])
def test_a_file_that_is_no_model_is_refused_by_name(tmp_path, content):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.json.*refit"):
        windmesh.load(tmp_path / "bad.json")


@given(
    value=st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=3
    )
)
def test_any_value_in_any_key_is_refused_or_gives_a_working_model(model, value):
    for key in json.loads(model.to_json()):
        try:
            loaded = Model.from_json(edited(model, **{key: value}))
        except InputError:
            continue
        assert np.isfinite(loaded.error_given(loaded.capacity_mw / 2).ppf(0.05))
        assert Model.from_json(loaded.to_json()).provenance == loaded.provenance


def test_a_failed_save_keeps_the_old_file(model, model_file, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        replace(model, samples=1).save(model_file)
    assert windmesh.load(model_file).samples == 720
    assert list(model_file.parent.iterdir()) == [model_file]


@pytest.mark.parametrize("forecast", [np.nan, np.inf, [1, -np.inf], None, "high", -200, 4e5])
def test_an_impossible_forecast_is_refused(model, forecast):
    with pytest.raises(InputError, match="forecast"):
        model.error_given(forecast)


def test_a_forecast_where_every_density_underflows_has_finite_quantiles(model):
    covariances = np.array([[[2.0, 1], [1, 1]]] * 2)
    calm = Mixture(np.array([1.0, 0]), np.array([[5.0, 5], [9, 9]]), covariances)
    error = replace(model, mixture=calm).error_given(900)
    np.testing.assert_allclose(error.ppf([0.025, 0.5]), [-1.959964, 0], atol=1e-6)


def test_each_reason_for_doubt_has_its_warning(model):
    assert model.warnings() == model.warnings(model.forecast_range_mw) == []
    narrow = replace(model, forecast_range_mw=np.array([100.0, 300]))
    for warnings, expected in (
        (replace(model, effective_samples=3).warnings(), "Few effective samples"),
        (replace(model, converged=False).warnings(), "not converged"),
        (replace(model, provenance=Provenance(synthetic=True)).warnings(), "synthetic"),
        (narrow.warnings(400), "400 MW is outside the range seen"),
        (narrow.warnings([50, 200, 400]), "2 of the 3 forecasts"),
        (model.warnings(1.02 * model.capacity_mw), "farms can produce"),
        (model.warnings(-0.02 * model.capacity_mw), "farms can produce"),
    ):
        assert [expected in warning for warning in warnings] == [True]


def test_messages_have_the_fields_of_their_classes():
    messages = model_pb2.DESCRIPTOR.message_types_by_name
    messages = {**messages, **evaluation_pb2.DESCRIPTOR.message_types_by_name}
    for kind in (Model, Provenance, Evaluation, Scores):
        assert [f.name for f in fields(kind)] == [f.name for f in messages[kind.__name__].fields]


def test_the_library_starts_without_heavy_packages(model_file):
    script = (
        "import sys, windmesh, windmesh.scoring.evaluation; "
        "windmesh.load(sys.argv[1]).warnings(400); "
        "print({'scipy', 'pandas', 'matplotlib', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, model_file]).strip() == b"set()"
