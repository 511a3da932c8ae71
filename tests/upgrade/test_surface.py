"""All that the releases offered is still there. Additions pass, and removals fail."""

import importlib
import importlib.util
import json
from functools import cache

import grpc
import pytest

import windmesh
from tests.upgrade import live, offered, stored

SURFACES = [json.loads((r.RELEASE / "surface.json").read_text()) for r in (stored, live)]
CONTROL = (
    *("Fit", "GetStatus", "GetModel", "ListModels", "Evaluate"),
    *("GetOutlook", "Hold", "EvaluateRolling"),
)
CALLS = (
    *(f"/windmesh.v1.Control/{method}" for method in CONTROL),
    "/grpc.health.v1.Health/Check",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
)

command_line, results, schema = map(cache, (offered.command_line, live.results, offered.schema))


def names(table):
    return sorted({name for surface in SURFACES for name in surface[table]})


def then_in(table, name):
    """What each release that had this name says of it."""
    return [surface[table][name] for surface in SURFACES if name in surface[table]]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with live.live_cluster(tmp_path_factory.mktemp("surface")) as running:
        yield running


@pytest.fixture(scope="module")
def answers(running):
    return live.answers(*running)


@pytest.mark.parametrize("name", names("modules"))
def test_module_path(name):
    # Importing a __main__ would run it.
    find = importlib.util.find_spec if name.endswith("__main__") else importlib.import_module
    assert find(name)


@pytest.mark.parametrize("name", names("exports"))
def test_export(name):
    assert name in windmesh.__all__
    assert hasattr(windmesh, name)


def test_bad_input_is_caught_as_before():
    assert issubclass(windmesh.InputError, ValueError)
    assert issubclass(windmesh.InputError, windmesh.WindmeshError)


@pytest.mark.parametrize("name", names("callables"))
def test_function_takes_the_same_calls(name):
    now = offered.parameters(name)
    for then in then_in("callables", name):
        for argument, facts in then.items():
            assert argument in now
            assert facts.items() <= now[argument].items(), argument
        assert [new for new in now.keys() - then.keys() if "default" not in now[new]] == []


@pytest.mark.parametrize("kind", names("attributes"))
def test_attributes(kind):
    had = set().union(*then_in("attributes", kind))
    assert [name for name in sorted(had) if not hasattr(results()[kind], name)] == []


@pytest.mark.parametrize("words", names("command_line"))
def test_command_or_flag(words):
    assert words in command_line()
    for then in filter(None, then_in("command_line", words)):
        now = command_line()[words]
        assert now.get("takes_value") == then.get("takes_value")
        assert then.get("variable") in (None, now.get("variable"))
        assert now["required"] <= then["required"]
        assert now["repeatable"] >= then["repeatable"]
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"])


@pytest.mark.parametrize("then", [surface["command_line"] for surface in SURFACES])
def test_no_command_of_a_release_needs_a_new_flag_or_argument(then):
    needed = [words for words, facts in command_line().items() if facts.get("required")]
    assert [w for w in needed if w not in then and w.rpartition(" ")[0] in then] == []


@pytest.mark.parametrize("name", names("schema"))
def test_protobuf_name_number_and_type(name):
    assert {schema().get(name)} == set(then_in("schema", name))


@pytest.mark.parametrize("member", ["farm-01", "dcc", "coordinator"])
@pytest.mark.parametrize("path", CALLS)
def test_rpc_is_served(running, member, path):
    code = offered.status_of_call(running[0].local, member, path)
    assert code not in (grpc.StatusCode.UNIMPLEMENTED, grpc.StatusCode.UNAVAILABLE)


def test_an_rpc_that_is_not_served_would_be_noticed(running):
    code = offered.status_of_call(running[0].local, "dcc", "/windmesh.v1.Control/Nothing")
    assert code is grpc.StatusCode.UNIMPLEMENTED


@pytest.mark.parametrize("route", names("routes"))
def test_route(answers, route):
    for then in then_in("routes", route):
        assert then.items() <= answers["routes"][route].items()


@pytest.mark.parametrize("name", names("metrics"))
def test_metric(answers, name):
    now = answers["metrics"][name]
    for then in then_in("metrics", name):
        assert now["type"] == then["type"]
        assert set(now["labels"]) >= set(then["labels"])


@pytest.mark.parametrize("key", names("json"))
def test_json_key(answers, key):
    assert key in answers["json"]
    assert set(then_in("json", key)) <= {None, answers["json"][key]}


@pytest.mark.parametrize("table", ["reserve_columns", "outlook_columns"])
def test_columns_keep_their_places(answers, table):
    for then in filter(None, (surface.get(table) for surface in SURFACES)):
        assert answers[table][: len(then)] == then
