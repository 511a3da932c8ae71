"""The manual's links lead somewhere, it stays short, and its reference lacks nothing."""

import json
import re
from dataclasses import fields

import click
import pytest
from click.testing import CliRunner

from tests.docs.pages import PAGES, ROOT, page
from tests.status.test_failure_table import GONE, ROWS
from windmesh.readings.source import Source
from windmesh.settings.cluster import ClusterSettings, FarmTable
from windmesh.settings.member import MemberFile
from windmesh.settings.schema import declarations
from windmesh.settings.system import SystemSettings
from windmesh_cli.main import cli
from windmesh_node.web.api import Api
from windmesh_node.web.openapi import openapi_document
from windmesh_proto.v1 import control_pb2

MOST_WORDS = 22_000


def prose(path):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", path.read_text(encoding="utf-8"))


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def named_in(heading):
    """All that stands in backticks under a main heading of the reference."""
    section = re.search(rf"(?ms)^## {heading}\n(.*?)(?=^## |\Z)", page("reference.md"))[1]
    return {name.strip("[]") for name in re.findall(r"(?<!`)`([^`\n]+)`", section)}


def commands(group, before=""):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{name} ")
        else:
            yield before + name


@pytest.mark.parametrize("path", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda path: path.name)
def test_links_and_their_anchors_exist(path):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)]+)\)", prose(path)):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", prose(ROOT / "README.md")))
    assert linked == {path.name for path in (ROOT / "docs").glob("*.md")}


def test_pages_that_the_source_names_exist():
    sources = [ROOT / "docker-compose.yml", *(ROOT / "deploy").glob("*.yml")]
    for folder in ("benchmarks", "cli", "coordinator", "core", "examples", "node", "proto"):
        sources += (ROOT / folder).rglob("*.py")
    missing = [
        (source.name, name)
        for source in sources
        for name in re.findall(r"docs/[\w-]+\.md", source.read_text(encoding="utf-8"))
        if not (ROOT / name).exists()
    ]
    assert missing == []


def test_the_manual_stays_short():
    assert sum(len(path.read_text(encoding="utf-8").split()) for path in PAGES) <= MOST_WORDS


def test_the_reference_names_every_command():
    assert set(commands(cli)) - named_in("Commands") == set()


def test_the_reference_names_every_setting():
    assert {*declarations(ClusterSettings), *declarations(FarmTable)} - named_in(
        "The cluster file"
    ) == set()
    own = {
        *declarations(MemberFile),
        *declarations(SystemSettings),
        *(field.name for field in fields(Source)),
    }
    assert own - named_in("The member file") == set()


def test_the_reference_names_every_route_and_parameter():
    named = named_in("HTTP")
    routes = Api(None, None, None).routes()
    for route, methods in openapi_document(routes, None)["paths"].items():
        assert {route, *(p["name"] for p in methods["get"].get("parameters", ()))} - named == set()
    [control] = control_pb2.DESCRIPTOR.services_by_name.values()
    assert set(control.methods_by_name) - named_in("gRPC") == set()


def test_the_reference_names_every_key_of_a_check(tmp_path):
    rows = "".join(f"2025-06-01T0{hour}:00Z,{mw},5\n" for hour, mw in enumerate((4, 6, 900, 5)))
    (path := tmp_path / "farm.csv").write_text(f"timestamp,actual_mw,forecast_mw\n{rows}")
    result = CliRunner().invoke(cli, ["check", str(path), "--capacity", "10", "--json"])
    report = json.loads(result.stdout)
    assert {*report, *report["files"][0], *report["left_out"][0]} - named_in("HTTP") == set()


def test_the_table_of_failures_gives_the_alarms_and_alerts_that_are_tested():
    first_fit = ({"down", "fit_failed"}, {*GONE, "FitFailing"})
    tested = [first_fit, *((alarms, alerts) for _, alarms, alerts in ROWS)]
    rows = re.search(r"(?ms)^\| failure \|.*?\n\n", page("running.md"))[0].strip().splitlines()[2:]
    for row in rows:
        shown = tuple(set(re.findall(r"`(\w+)`", cell)) for cell in row.split("|")[3:5])
        assert shown in tested, row
