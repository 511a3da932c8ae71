"""What a farm tells other members of its files, and what only its owner sees."""

import asyncio
import logging
import shutil
from dataclasses import replace

import pytest
from click.testing import CliRunner

from windmesh.cluster.member import load_member
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.errors import ReadingsError
from windmesh.readings.sets import write_series, write_set
from windmesh.readings.source import Source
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
        "issued,timestamp,forecast_mw,actual_mw\n" + "".join(rows)
    )
    cluster = replace(farm.cluster, outlook_seconds=outlook_seconds, deadline_seconds=None)
    sources = (Source(path, interval_minutes=60),)
    with caplog.at_level(logging.WARNING):
        read = asyncio.run(FarmFiles(replace(farm, sources=sources, cluster=cluster)).read())
    assert len(read.runs) == 2
    assert ("its files gave 1 warnings" in caplog.text) == (outlook_seconds is None)


@pytest.fixture
def restarted(farm, tmp_path, monkeypatch):
    """What a farm offers that has just started, at a time and with an export of its own."""
    folder = shutil.copytree(farm.folder, tmp_path / "farm-01")

    def restarted(export, now, folder=folder):
        monkeypatch.setattr("windmesh_node.files.time.time", lambda: now)
        member = load_member(folder)
        write_series(export, member.sources[0].path)
        return asyncio.run(FarmFiles(member).read())

    return restarted


def wind(farm, days):
    made = synthetic_set(farms=3, days=days, seed=11)
    scale = farm.cluster.capacity_of([farm.name]) / made.sites[0].capacity_mw
    return replace(own := made.readings["farm-01"], power=own.power * scale)


@pytest.mark.parametrize("hours_down", [0, 1, 30])
def test_a_running_mean_is_not_offered_after_a_restart(farm, restarted, hours_down):
    series = wind(farm, 10)

    def offered_until(row, minutes):
        start = int(series.times[row])
        series.power[row, 0] += 0.1
        return restarted(series.between(None, start + 1), start + 60 * minutes).health.data_until

    offered_until(100, 20)
    offered_until(100, 50)
    row = 100 + hours_down
    assert offered_until(row, 60.1) == series.times[row]
    # The export now writes only whole hours.
    offered_until(row + 1, 61)
    assert offered_until(row + 2, 61) == series.times[row + 3]


def test_the_rest_of_a_fault_stays_held_after_a_restart_and_a_restore(farm, restarted, tmp_path):
    series = wind(farm, 45)
    series.power[720:792, 0] = 0
    times, now = series.times.tolist(), int(series.times[-1]) + 7200
    for first in (700, 786, 786, 789):
        offered = restarted(series.between(times[first], None), now).series
        assert not len(offered.between(times[720], times[792]))

    new, backup = tmp_path / "new/farm-01", str(tmp_path / "farm.zip")
    for command in ([tmp_path / "farm-01", backup], [new, backup, "--restore"]):
        assert CliRunner().invoke(cli, ["backup", *map(str, command)]).exit_code == 0
    rest = series.between(times[790], None)
    assert restarted(rest, now, new).series.times[0] == times[792]
    assert "Held back" in CliRunner().invoke(cli, ["confirm", str(new)]).output
    CliRunner().invoke(cli, ["confirm", str(new), "--yes"])
    assert restarted(rest, now, new).series.times[0] == times[790]


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "watch.json is damaged"), ('{"version": 2}', "Upgrade windmesh")]
)
def test_a_farm_that_cannot_recall_what_it_held_back_offers_nothing(
    farm, restarted, tmp_path, text, cause
):
    (tmp_path / "farm-01/state/watch.json").write_text(text)
    read = restarted(series := wind(farm, 2), int(series.times[-1]) + 7200)
    assert read.series is None and cause in read.problem
