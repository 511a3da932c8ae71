"""What a farm tells other members of its files, and what only its owner sees."""

import asyncio
import logging
from dataclasses import replace

import pytest
from click.testing import CliRunner

from windmesh.cluster.member import load_member
from windmesh.readings import ReadingsError, Source, read_readings
from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli
from windmesh_node.files import FarmFiles


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    write_set(synthetic_set(farms=3, days=2), folder / "set")
    made = CliRunner().invoke(cli, ["init", str(folder / "site"), "--data", str(folder / "set")])
    assert made.exit_code == 0, made.output
    return load_member(folder / "site" / "farm-01")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.csv", "no such file"),
        ("empty", "the folder has no file"),
        ("years", "the tables are in subfolders"),
    ],
)
def test_others_learn_a_files_name_and_only_its_owner_the_path(farm, tmp_path, name, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "years/2024").mkdir(parents=True)
    (tmp_path / "years/2024/march.csv").touch()
    sources = (Source(tmp_path / name),)
    problem = asyncio.run(FarmFiles(replace(farm, sources=sources)).read()).problem
    assert problem.startswith(f"{name}: {cause}") and tmp_path.name not in problem
    with pytest.raises(ReadingsError) as caught:
        read_readings(sources, capacity_mw=None)
    assert str(caught.value).startswith(f"{tmp_path / name}: {cause}")


def test_a_bad_pattern_shows_no_path_and_does_not_end_the_watch(farm, tmp_path):
    files = FarmFiles(replace(farm, sources=(Source(tmp_path / "20**" / "*.csv"),)))
    assert asyncio.run(files.have_changed())
    problem = asyncio.run(files.read()).problem
    assert problem.startswith("*.csv: ") and tmp_path.name not in problem


@pytest.mark.parametrize("outlook_seconds", [None, 36 * 3600.0])
def test_several_runs_are_a_warning_only_without_an_outlook(
    farm, tmp_path, caplog, outlook_seconds
):
    rows = [f"2024-06-14T0{run}:00Z,2024-06-15T00:00Z,2{run},20\n" for run in (0, 6)]
    (path := tmp_path / "runs.csv").write_text(
        "issued,time,forecast_mw,actual_mw\n" + "".join(rows)
    )
    cluster = replace(farm.cluster, outlook_seconds=outlook_seconds)
    sources = (Source(path, interval_minutes=60),)
    with caplog.at_level(logging.WARNING):
        read = asyncio.run(FarmFiles(replace(farm, sources=sources, cluster=cluster)).read())
    assert len(read.runs) == 2
    assert ("its files gave 1 warnings" in caplog.text) == (outlook_seconds is None)
