"""All that the release offered is still there. Additions pass, and removals fail."""

import importlib
import importlib.util
import json
from functools import cache

import grpc
import pytest

import windmesh
from tests.upgrade import offered
from tests.upgrade.stored import RELEASE

SURFACE = json.loads((RELEASE / "surface.json").read_text())
CONTROL = ("Fit", "GetStatus", "GetModel", "ListModels", "Evaluate")
CALLS = (
    *(f"/windmesh.v1.Control/{method}" for method in CONTROL),
    "/grpc.health.v1.Health/Check",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
)

command_line, results, schema = map(cache, (offered.command_line, offered.results, offered.schema))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with offered.small_cluster(tmp_path_factory.mktemp("surface")) as running:
        yield running


@pytest.fixture(scope="module")
def answers(running):
    return offered.answers(*running)


@pytest.mark.parametrize("name", SURFACE["modules"])
def test_module_path(name):
    # Importing a __main__ would run it.
    find = importlib.util.find_spec if name.endswith("__main__") else importlib.import_module
    assert find(name)


@pytest.mark.parametrize("name", SURFACE["exports"])
def test_export(name):
    assert name in windmesh.__all__
    assert hasattr(windmesh, name)


def test_bad_input_is_caught_as_before():
    assert issubclass(windmesh.InputError, ValueError)
    assert issubclass(windmesh.InputError, windmesh.WindmeshError)


@pytest.mark.parametrize("name", SURFACE["callables"])
def test_function_takes_the_same_calls(name):
    then, now = SURFACE["callables"][name], offered.parameters(name)
    for argument, facts in then.items():
        assert argument in now
        assert facts.items() <= now[argument].items(), argument
    assert [new for new in now.keys() - then.keys() if "default" not in now[new]] == []


@pytest.mark.parametrize(
    ("kind", "name"), [(k, name) for k, names in SURFACE["attributes"].items() for name in names]
)
def test_attribute(kind, name):
    assert hasattr(results()[kind], name)


@pytest.mark.parametrize("words", SURFACE["command_line"])
def test_command_or_flag(words):
    assert words in command_line()
    if then := SURFACE["command_line"][words]:
        now = command_line()[words]
        assert now.get("takes_value") == then.get("takes_value")
        assert then.get("variable") in (None, now.get("variable"))
        assert now["required"] <= then["required"]
        assert now["repeatable"] >= then["repeatable"]
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"])


def test_no_command_of_the_release_needs_a_new_flag_or_argument():
    then = SURFACE["command_line"]
    needed = [words for words, facts in command_line().items() if facts.get("required")]
    assert [w for w in needed if w not in then and w.rpartition(" ")[0] in then] == []


@pytest.mark.parametrize("name", SURFACE["schema"])
def test_protobuf_name_number_and_type(name):
    assert schema().get(name) == SURFACE["schema"][name]


@pytest.mark.parametrize("member", ["farm-01", "dcc", "coordinator"])
@pytest.mark.parametrize("path", CALLS)
def test_rpc_is_served(running, member, path):
    code = offered.status_of_call(running[0], member, path)
    assert code not in (grpc.StatusCode.UNIMPLEMENTED, grpc.StatusCode.UNAVAILABLE)


def test_an_rpc_that_is_not_served_would_be_noticed(running):
    code = offered.status_of_call(running[0], "dcc", "/windmesh.v1.Control/Nothing")
    assert code is grpc.StatusCode.UNIMPLEMENTED


@pytest.mark.parametrize("route", SURFACE["routes"])
def test_route(answers, route):
    assert SURFACE["routes"][route].items() <= answers["routes"][route].items()


@pytest.mark.parametrize("name", SURFACE["metrics"])
def test_metric(answers, name):
    then, now = SURFACE["metrics"][name], answers["metrics"][name]
    assert now["type"] == then["type"]
    assert set(now["labels"]) >= set(then["labels"])


@pytest.mark.parametrize("key", SURFACE["json"])
def test_json_key(answers, key):
    assert key in answers["json"]
    assert SURFACE["json"][key] in (None, answers["json"][key])


def test_the_columns_of_reserves_keep_their_places(answers):
    then = SURFACE["reserve_columns"]
    assert answers["reserve_columns"][: len(then)] == then
