import pytest
from click.testing import CliRunner

from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli


@pytest.fixture
def run():
    """Runs the command and checks its exit code."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run


@pytest.fixture
def small_set(tmp_path):
    """Four farms and two days, not marked as synthetic."""
    folder = tmp_path / "set"
    write_set(synthetic_set(farms=4, days=2), folder)
    (folder / "SYNTHETIC").unlink()
    return folder


@pytest.fixture
def site(tmp_path, small_set, run):
    run("init", tmp_path / "site", "--data", small_set, "--port", 7400)
    return tmp_path / "site"


@pytest.fixture
def contents():
    return lambda folder: {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
