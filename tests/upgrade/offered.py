"""What the installed code offers, as flat tables to compare with a release's."""

import inspect
import json
import pkgutil
import urllib.error
import urllib.request

import click
from click.testing import CliRunner
from google.protobuf.descriptor_pb2 import FieldDescriptorProto
from prometheus_client.parser import text_string_to_metric_families

from windmesh.readings.sets import write_set
from windmesh.readings.synthetic import synthetic_set
from windmesh_cli.main import cli
from windmesh_proto.v1 import control_pb2, mesh_pb2

ROUTES = (
    "/",
    "/metrics",
    "/api/status",
    "/api/model",
    "/api/models",
    "/api/model?fit={fit}",
    "/api/quantiles?forecast=100",
    "/api/quantiles?forecast=100&level=0.05&level=0.95&fit={fit}",
    "/api/reserve?forecast=100",
    "/api/reserve?forecast=100&confidence=0.995&fit={fit}",
    "/api/quantiles?forecast=many",
    "/api/model?fit=unknown",
)
STORED_MESSAGES = (
    *("JobState", "ModelRecord", "Aggregate", "Release"),
    *("Book", "Exclusion", "ModelHold", "RecentTotals", "Periods"),
    *("Table", "Sending", "Standing", "Model", "NodeNotes", "OwnSystem"),
)
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", type(None): None}


def parameters(name):
    """Each argument's place, if it may be given by place, and its default, if it has one."""
    found = {}
    for place, (key, parameter) in enumerate(
        inspect.signature(pkgutil.resolve_name(name)).parameters.items()
    ):
        found[key] = {}
        if parameter.kind is not parameter.KEYWORD_ONLY:
            found[key]["place"] = place
        if parameter.default is not parameter.empty:
            found[key]["default"] = repr(parameter.default)
        elif parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            found[key]["default"] = "nothing"
    return found


def command_line(command=cli, path="windmesh"):
    """Every command, flag and positional argument."""
    found, context = {path: {}}, click.Context(command)
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for parameter in command.params:
        facts = {"required": parameter.required, "choices": []}
        facts["choices"] += map(str, getattr(parameter.type, "choices", ()))
        facts["repeatable"] = parameter.multiple or parameter.nargs == -1
        if parameter in arguments:
            found[f"{path} <{arguments.index(parameter) + 1}>"] = facts
        else:  # a hidden flag is folded away in the help, and works all the same
            facts |= {"takes_value": not parameter.is_flag, "variable": parameter.envvar}
            found |= {f"{path} {flag}": facts for flag in parameter.opts + parameter.secondary_opts}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= command_line(command.get_command(context, name), f"{path} {name}")
    return found


def schema():
    """Control's methods, and every field and enum value that they carry or that is stored."""
    pool, found = mesh_pb2.DESCRIPTOR.pool, {}

    def visit(message):
        if message.full_name in found:
            return
        found[message.full_name] = "message"
        for field in message.fields:
            named = field.message_type or field.enum_type
            kind = named.full_name if named else FieldDescriptorProto.Type.Name(field.type)
            label = "repeated" if field.is_repeated else "optional" if field.has_presence else "one"
            found[field.full_name] = f"{label} {kind} = {field.number}"
            if field.message_type:
                visit(field.message_type)
            for value in field.enum_type.values if field.enum_type else ():
                found[f"{field.enum_type.full_name}.{value.name}"] = f"= {value.number}"

    for method in control_pb2.DESCRIPTOR.services_by_name["Control"].methods:
        reply = "stream " * method.server_streaming + method.output_type.full_name
        found[method.full_name] = f"({method.input_type.full_name}) returns ({reply})"
        visit(method.input_type)
        visit(method.output_type)
    for name in STORED_MESSAGES:
        visit(pool.FindMessageTypeByName(f"windmesh.v1.{name}"))
    return found


def json_keys(value, path):
    """The type at each path, such as `members[].name`. A null says nothing about the type."""
    if isinstance(value, dict):
        kind, parts = "object", [(f"{path}.{key}", item) for key, item in value.items()]
    elif isinstance(value, list):
        kind, parts = "array", [(f"{path}[]", item) for item in value]
    else:
        kind, parts = _JSON_TYPES[type(value)], []
    found = {path: kind}
    for part_path, part in parts:
        for key, part_kind in json_keys(part, part_path).items():
            found[key] = found.get(key) or part_kind
    return found


def run(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def get(port, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = opener.open(f"http://127.0.0.1:{port}{route}", timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read().decode()


def answers(local, port):
    """The routes, metrics and JSON keys of a running cluster and of the commands."""
    operator, model = local.folder / "operator", local.folder / "model.json"
    readings = local.folder / "farm-01" / "readings.csv"
    flawed = local.folder / "flawed.csv"
    flawed.write_text(readings.read_text() + "2025-01-05T00:00:00Z,9999,10\n")
    run("model", operator, "--node", "dcc", "--out", model)
    documents = {"model.json": json.loads(model.read_text())}
    for name, arguments in {
        "status": ("status", operator),
        "doctor": ("doctor", local.folder / "dcc"),
        "check": ("check", flawed, "--capacity", 150),
        "quantiles": ("quantiles", model, "--forecast", 100),
        "reserve": ("reserve", model, readings),
        "evaluate MEMBER_DIR": ("evaluate", operator, "--train-days", 2),
        "evaluate SET": ("evaluate", local.folder.parent / "set", "--train-days", 2),
    }.items():
        documents[name] = json.loads(run(*arguments, "--json"))
    routes = {}
    for route in ROUTES:
        status, headers, text = get(port, route.format(fit=documents["model.json"]["fit_id"]))
        routes[route] = {"status": status, "type": headers.get_content_type()}
        if "Windmesh-Fit" in headers:
            routes[route]["names_the_fit"] = True
        if routes[route]["type"] == "application/json" and "{fit}" not in route:
            documents[route] = json.loads(text)
        if status >= 400:
            routes[route]["code"] = json.loads(text)["code"]
    keys = {}
    for name, document in documents.items():
        keys |= json_keys(document, f"{name} ")
    # Whether there is a warning depends on the data.
    keys = {key: kind for key, kind in keys.items() if not key.endswith("warnings[]")}
    metrics = {
        sample.name: {"type": family.type, "labels": sorted(sample.labels)}
        for family in text_string_to_metric_families(get(port, "/metrics")[2])
        for sample in family.samples
        if sample.name.startswith("windmesh_")
    }
    columns = run("reserve", model, readings, "--csv").splitlines()[0].split(",")
    return {"routes": routes, "metrics": metrics, "json": keys, "reserve_columns": columns}


def study(folder):
    """The bytes of results.json from a short run of `reproduce`."""
    write_set(synthetic_set(4, days=13), folder / "set13")
    run("reproduce", "--data", folder / "set13", "--days", 2, "--jobs", 1, "--out", folder)
    return (folder / "results.json").read_bytes()
