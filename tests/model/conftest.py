from dataclasses import replace

import pytest
from click.testing import CliRunner

import windmesh
from windmesh.model.joint import Provenance
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli


@pytest.fixture(scope="session")
def farms():
    return synthetic_set()


@pytest.fixture(scope="session")
def model(farms):
    """Thirty days, labelled as a cluster would label measured data."""
    total = farms.total()
    fitted = windmesh.fit(total.actual[:720], total.forecast[:720], farms.capacity_mw)
    start, end = int(total.times[0]), int(total.times[720])
    provenance = Provenance("exact", tuple(farms.readings), "f1", end + 60, start, end)
    return replace(fitted, provenance=provenance)


@pytest.fixture
def model_file(model, tmp_path):
    model.save(tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.fixture
def run():
    return lambda *words: CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
