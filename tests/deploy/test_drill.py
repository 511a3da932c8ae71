"""The drill's judgement, which needs no engine. test_compose.py runs the drill itself."""

import asyncio
import sys
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from click.testing import CliRunner

from tests.clusters import running_cluster
from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.member import load_member
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.administrator.drilling.failures import failure_table
from windmesh_cli.administrator.drilling.observer import Observer
from windmesh_cli.administrator.drilling.project import choose_project
from windmesh_cli.administrator.drilling.trial import Verdict, recovered_at
from windmesh_cli.main import cli
from windmesh_proto.routes import NotFoundError, UnreachableError


@pytest.mark.parametrize(
    ("iterations", "expected"),
    [
        ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], 0.1),
        ([1.5, 1.6, 1.7, 1.8, 1.9, 2.0], 1.5),
        ([0.05, 0.15, 4.2, 4.3, 4.4, 4.5], 4.2),  # two were under way when a peer froze
        ([0.1, 0.2, 0.3, 0.4, 0.5, 4.7, 4.8], 4.7),  # the engine took its time
        ([0.9, 5.0, 5.1, 5.2, 5.3, 5.4], 5.0),
    ],
)
def test_recovery_is_at_the_end_of_the_stall(iterations, expected):
    assert recovered_at(0.0, 0.45, iterations, pace=0.1) == expected


def test_a_changed_model_or_an_error_fails():
    failure = failure_table(["a", "b", "c"])[0]
    verdicts = [Verdict(failure, 1.0, gap) for gap in (0.0, 1e-5, 2e-5, float("nan"))]
    assert [verdict.passed for verdict in verdicts] == [True, True, False, False]
    assert not Verdict(failure, error="the fit failed").passed


def test_the_project_is_named_or_is_this_folders_and_is_never_guessed(monkeypatch, tmp_path):
    def engine(**folders):
        labels = "com.docker.compose.project", "com.docker.compose.project.working_dir"
        members = [{"Labels": dict(zip(labels, pair, strict=True))} for pair in folders.items()]
        return SimpleNamespace(api=SimpleNamespace(containers=lambda **_: members))

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COMPOSE_PROJECT_NAME", raising=False)
    both = engine(ours=str(tmp_path), theirs="/elsewhere")
    assert (choose_project(both, None), choose_project(both, "theirs")) == ("ours", "theirs")
    for other, name in ((engine(theirs="/elsewhere"), None), (both, "third"), (engine(), None)):
        with pytest.raises(InputError):
            choose_project(other, name)


def test_a_missing_sdk_or_engine_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none.sock")
    result = CliRunner().invoke(cli, ["drill"])
    assert (result.exit_code, "no Docker engine answers" in result.stderr) == (1, True)
    monkeypatch.setitem(sys.modules, "docker", None)
    result = CliRunner().invoke(cli, ["drill"])
    assert (result.exit_code, "pip install '.[drill]'" in result.stderr) == (1, True)


def test_a_stall_that_comes_when_the_coordinators_steps_are_used_is_counted():
    iterations = [*(step / 10 for step in range(1, 16)), 4.4, 4.5, 4.6]
    assert recovered_at(0, 0.05, iterations, pace=0.1) == 0.1
    assert recovered_at(0, 0.05, iterations, pace=0.1, ahead=16) == 4.4


def test_a_fits_model_is_found_though_the_witness_was_down_for_it(tmp_path):
    with running_cluster(tmp_path, synthetic_set(4, 3)) as local:
        asyncio.run(local.client.fit(FitRequest()))
        local.stop("farm-04")
        missed, last = (asyncio.run(local.client.fit(FitRequest(days=days))) for days in (1, 2))
        local.start("farm-04")
        asyncio.run(local.ready())
        observer = Observer(load_member(local.folder / "operator"))
        found = asyncio.run(observer._result("farm-04", missed.provenance.fit_id))
        assert found.to_json() == missed.to_json()

        with pytest.raises(WindmeshError, match="operator started another fit in its place"):
            asyncio.run(observer._result("farm-04", "displaced"))

        observer._client.model = AsyncMock(side_effect=[NotFoundError("not yet"), last])
        assert asyncio.run(observer._result("farm-01", last.provenance.fit_id)) is last

        observer._client.model = AsyncMock(side_effect=[UnreachableError("too slow"), last])
        assert asyncio.run(observer._model_at("farm-01")) is last
