"""The outlook over HTTP, and every answer against the OpenAPI document."""

import asyncio
import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from tests.clusters import command, eventually, start_all
from tests.node.web.pages import fetch, metrics, start_with_page
from tests.node.web.test_api import MANUAL
from tests.outlooks import LiveFarms, state_no_reserve
from windmesh.data.series import iso_time
from windmesh.protocol.jobs import FitRequest


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    farms = LiveFarms(tmp_path_factory.mktemp("outlook"), farms=3)
    state_no_reserve(farms, "dcc", hours=48)
    owner = farms.local.folder / "farm-01"
    with (owner / "member.toml").open("a") as file:
        file.write('[system]\nimbalance = "past.csv"\noutages = ["40@0.05"]\nfloor_mw = 30\n')
    past = np.random.default_rng(0).normal(0, 20, 2400)
    lines = [f"{iso_time(3600 * hour)},{mw}\n" for hour, mw in enumerate(past)]
    (owner / "past.csv").write_text("timestamp,imbalance_mw\n" + "".join(lines))
    with farms.local as local:
        port = start_with_page(local, "dcc")
        asyncio.run(local.ready())
        early = fetch(port, "/api/outlook")
        whole = start_with_page(local, "farm-01")
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(lambda: fetch(port, "/api/outlook").json().get("track_record"))
        document = fetch(port, "/api/openapi.json").json()
        yield SimpleNamespace(farms=farms, port=port, whole=whole, early=early, document=document)


def table(answer):
    assert answer.headers.get_content_type() == "text/csv"
    return list(csv.DictReader(io.StringIO(answer.body.decode())))


def test_a_node_that_has_no_outlook_yet_is_unavailable(site):
    assert (site.early.status, site.early.json()["code"]) == (503, "no_outlook")


def test_http_and_the_command_give_the_same_outlook(site):
    served = fetch(site.port, "/api/outlook?confidence=0.9&block=4h&scenarios=50&reduce=3").json()
    options = ["--confidence", 0.9, "--block", "4h", "--scenarios", 50, "--reduce", 3, "--json"]
    folder = site.farms.local.folder / "operator"
    printed = json.loads(command("outlook", folder, "--node", "dcc", *options).stdout)
    assert (len(served["scenarios"]), served["confidence"]) == (3, 0.9)
    assert served["periods"][-1]["up_mw"] == printed["periods"][-1]["up_mw"]
    for key in ("blocks", "scenarios", "recent", "track_record"):
        assert served[key] == printed[key] != []


def test_a_delivery_day_is_served_over_http_and_grpc(site):
    day = (datetime.now(UTC) + timedelta(hours=10 + 6)).date()
    served = fetch(site.port, f"/api/outlook?day={day}&zone=%2B10:00&block=4h").json()
    options = ["--day", day, "--zone", "+10:00", "--block", "4h", "--node", "dcc", "--json"]
    printed = json.loads(command("outlook", site.farms.local.folder / "operator", *options).stdout)
    assert served["day"]["end"] == served["blocks"][-1]["end"] == f"{day}T14:00:00Z"
    for key in ("delivery_day", "zone", "blocks"):
        assert served[key] == printed[key]


def test_a_member_file_sets_the_whole_imbalance_as_the_options_do(site):
    folder = site.farms.local.folder
    eventually(lambda: fetch(site.whole, "/api/outlook").status == 200)
    served, wind = (fetch(port, "/api/outlook").json() for port in (site.whole, site.port))
    last = served["periods"][-1]
    assert last["up_mw"] > last["wind_up_mw"] == wind["periods"][-1]["up_mw"]
    assert fetch(site.whole, "/page/outlook").json()["rest"] == served["rest"] != wind["rest"]
    assert "independent" in fetch(site.whole, "/api/outlook?format=csv").headers["Windmesh-Note"]
    schema = {"$ref": "#/components/schemas/Outlook", "components": site.document["components"]}
    Draft202012Validator(schema).validate(served)
    options = ["--imbalance", folder / "farm-01/past.csv", "--outage", "40@0.05", "--floor", 30]
    for words in ([folder / "operator", *options], [folder / "farm-01"]):
        printed = json.loads(command("outlook", *words, "--json").stdout)
        assert (printed["rest"], printed["periods"][-1]) == (served["rest"], last)


@pytest.mark.slow
def test_the_documents_bounds_are_the_servers(site):
    tried = 0
    for path, item in site.document["paths"].items():
        parameters = {one["name"]: one["schema"] for one in item["get"]["parameters"]}
        for name, schema in parameters.items():
            own = schema.get("items", schema)
            if own.get("type") not in ("number", "integer"):
                continue
            edges = [own[key] for key in own if key.lower().endswith(("minimum", "maximum"))]
            assert len(edges) == 2, name
            for edge in edges:
                near = np.nextafter(edge, [-np.inf, np.inf]).tolist()
                for value in (edge, *((edge - 1, edge + 1) if own["type"] == "integer" else near)):
                    query = {"forecast": 100} if "forecast" in parameters else {}
                    query |= {"scenarios": 1000} if name == "reduce" else {}
                    answer = fetch(site.port, f"{path}?{urlencode(query | {name: value})}")
                    expected = 200 if Draft202012Validator(own).is_valid(value) else 400
                    assert answer.status == expected, (path, name, value)
                    tried += 1
    assert tried > 40


def test_csv_has_the_same_reserves_and_the_warnings_in_headers(site):
    report = fetch(site.port, "/api/outlook").json()
    answer = fetch(site.port, "/api/outlook?format=csv")
    expected = [period["up_mw"] for period in report["periods"]]
    assert [float(row["up_mw"]) for row in table(answer)] == pytest.approx(expected, abs=1e-6)
    assert {"past", "old_actuals"} <= set(table(answer)[0]["flags"].split())
    assert "old actuals" in "".join(map(json.loads, answer.headers.get_all("Windmesh-Warning")))
    blocks = table(fetch(site.port, "/api/outlook?block=1d", headers={"Accept": "text/csv"}))
    assert max(float(row["up_mw"]) for row in blocks) == pytest.approx(max(expected))


def test_reserves_that_ran_out_show_in_the_answer_and_the_metrics(site):
    actual, forecast = site.farms.total[site.farms.present - 51 : site.farms.present - 3].T
    report, scraped = fetch(site.port, "/api/outlook").json(), metrics(site.port)
    [hour] = report["track_record"]
    assert (hour["periods"], hour["up"]["ran_out"]) == (48, (actual < forecast).sum())
    assert any("clearly more than the 1%" in warning for warning in report["warnings"])
    assert scraped["windmesh_reserve_ran_out_periods", "1h", "up"] == hour["up"]["ran_out"]
    assert scraped["windmesh_reserve_runs_out_too_often", "1h", "up"] == 1
    end = site.farms.times[site.farms.present - 3]
    assert scraped["windmesh_outlook_actuals_end_timestamp_seconds"] == end


def test_the_outlooks_warnings_are_problems_and_alarms(site):
    eventually(lambda: metrics(site.port)["windmesh_trouble", "ran_out_often"])
    scraped = metrics(site.port)
    assert scraped["windmesh_trouble", "old_actuals"] == 1
    assert scraped["windmesh_problems"] >= 2
    alarms = fetch(site.port, "/api/status").json()["alarms"]
    assert {"old_actuals", "ran_out_often"} <= {alarm["code"] for alarm in alarms}
    checked = command("status", site.farms.local.folder / "operator", "--check")
    assert checked.returncode == 1
    assert checked.stdout.count("rests on old actuals") == 1


@pytest.mark.slow
def test_an_unreadable_file_of_imbalance_is_a_trouble_until_it_is_mended(site):
    path = site.farms.local.folder / "farm-01/past.csv"
    hidden = path.rename(path.with_suffix(".hidden"))
    try:
        eventually(lambda: metrics(site.whole)["windmesh_trouble", "imbalance"])
    finally:
        hidden.rename(path)
    eventually(lambda: not metrics(site.whole)["windmesh_trouble", "imbalance"])


def test_the_manual_lists_the_metrics_that_exist(site):
    served = re.findall(r"^# TYPE (windmesh_\w+)", fetch(site.port, "/metrics").body.decode(), re.M)
    listed = set(re.findall(r"windmesh_\w+", MANUAL.read_text()))
    ours = re.compile("windmesh_(outlook|reserve|actual|forecast)_").match
    assert set(filter(ours, listed)) == set(filter(ours, served))


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("scenarios=1001", "1 to 1,000"),
        ("scenarios=-1", "whole number"),
        ("confidence=0", "at least 0.5"),
        ("confidance=0.9", "confidence"),
        ("block=5h", "divide a day"),
        ("block=4h&zone=Nowhere", "no time zone"),
        ("day=soon", "a date such as"),
        ("day=", "empty"),
        ("day=2099-01-01", "14d at most"),
        ("format=xml", "json or csv"),
        ("format=csv&block=4h&scenarios=2", "two tables"),
    ],
)
def test_bad_parameters_are_explained(site, query, words):
    answer = fetch(site.port, f"/api/outlook?{query}")
    assert answer.status == 400
    assert words in answer.json()["error"]


def test_the_document_is_valid_and_has_the_manuals_routes(site):
    validate(site.document)
    listed = re.findall(r"^\| `(/api/[\w.]+)`", MANUAL.read_text(), re.M)
    assert set(site.document["paths"]) == {*listed, "/metrics", "/healthz"}
    schemas = site.document["components"]["schemas"]
    report = fetch(site.port, "/api/outlook").json()
    assert report.keys() == schemas["Outlook"]["properties"].keys()
    assert report["periods"][0].keys() == schemas["Period"]["properties"].keys()


@pytest.mark.parametrize(
    "query",
    ["", "?forecast=100", "?block=4h&zone=Europe/Oslo&scenarios=9&reduce=2&seed=1", "?fit=x"],
)
def test_every_answer_fits_the_document(site, query):
    for path, item in site.document["paths"].items():
        answer, responses = fetch(site.port, path + query), item["get"]["responses"]
        kind = answer.headers.get_content_type()
        schema = responses.get(str(answer.status), responses["default"])["content"][kind]["schema"]
        body = answer.json() if kind == "application/json" else answer.body.decode()
        Draft202012Validator(schema | {"components": site.document["components"]}).validate(body)
        parameters = item["get"]["parameters"]
        needed = {parameter["name"] for parameter in parameters if parameter.get("required")}
        given = set(re.findall(r"(\w+)=", query))
        if needed <= given <= {parameter["name"] for parameter in parameters} - {"fit"}:
            assert answer.status == 200
