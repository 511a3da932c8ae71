"""The API and the metrics of a real cluster, whose DCC and one farm serve HTTP."""

import asyncio
import gzip
import json
import re
import socket
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import windmesh
from tests.clusters import command, eventually, make_cluster, start_all
from tests.node.web.pages import fetch, metrics, start_with_page
from windmesh.model.reserve import size_reserves
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set

MANUAL = Path(__file__).parents[3] / "docs" / "reference.md"
QUESTIONS = ["/api/quantiles?forecast=100", "/api/reserve?forecast=100", "/api/model"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, farm_set = tmp_path_factory.mktemp("web"), synthetic_set(3, 10)
    with make_cluster(folder, farm_set) as local:
        dcc, farm = start_with_page(local, "dcc"), start_with_page(local, "farm-01")
        start_all(local)
        before = {path: fetch(dcc, path) for path in [*QUESTIONS, "/api/models", "/api/status"]}
        before["metrics"] = metrics(dcc)
        earlier, model = (asyncio.run(local.client.fit(FitRequest(days=d))) for d in (2, 10))
        for port in (dcc, farm):
            eventually(lambda port=port: metrics(port)["windmesh_fits_total", "done"] == 2)
            eventually(lambda port=port: metrics(port)["windmesh_model_samples"] == 240)
        model.save(folder / "model.json")
        yield SimpleNamespace(
            local=local,
            readings=farm_set.readings["farm-01"],
            total=farm_set.total(),
            dcc=dcc,
            farm=farm,
            before=before,
            earlier=earlier,
            model=model,
            model_file=folder / "model.json",
        )


@pytest.mark.parametrize("path", QUESTIONS)
def test_a_node_without_a_model_is_unavailable(site, path):
    answer = site.before[path]
    assert (answer.status, answer.json()["code"]) == (503, "no_model")
    assert "windmesh fit" in answer.json()["error"]
    assert answer.headers["Retry-After"]


def test_status_and_metrics_need_no_model(site):
    assert site.before["/api/status"].json()["model"] is None
    assert site.before["/api/models"].json() == {"models": []}
    assert site.before["metrics"]["windmesh_model_available"] == 0
    assert "windmesh_model_age_seconds" not in site.before["metrics"]


@pytest.mark.parametrize("levels", [[], [0.001, 0.3]])
def test_quantiles_are_those_of_the_command(site, levels):
    options = [f"--level={level}" for level in levels]
    printed = command("quantiles", site.model_file, "--forecast", 123.4, "--json", *options)
    query = "".join(f"&level={level}" for level in levels)
    for port in (site.dcc, site.farm):
        answer = fetch(port, f"/api/quantiles?forecast=123.4{query}")
        assert answer.json() == json.loads(printed.stdout)
        assert answer.headers["Windmesh-Fit"] == site.model.provenance.fit_id


def test_reserves_are_those_of_the_library(site):
    answer = fetch(site.dcc, "/api/reserve?forecast=150&confidence=0.95").json()
    expected = size_reserves(site.model, 150, 0.95)
    assert answer.pop("warnings") == list(expected.warnings)
    assert answer == {name: getattr(expected, name) for name in answer}
    assert answer["up_mw"] > 0 < answer["down_mw"]


def test_models_can_be_listed_fetched_and_asked(site):
    listed = [entry["fit_id"] for entry in fetch(site.farm, "/api/models").json()["models"]]
    assert listed == [site.model.provenance.fit_id, site.earlier.provenance.fit_id]
    for query, model in (("", site.model), (f"fit={listed[1]}", site.earlier)):
        fetched = windmesh.Model.from_json(fetch(site.farm, f"/api/model?{query}").body)
        np.testing.assert_allclose(fetched.means, model.means)
        answer = fetch(site.farm, f"/api/quantiles?forecast=50&level=0.1&{query}").json()
        assert answer["quantiles"][0]["error_mw"] == pytest.approx(model.error_given(50).ppf(0.1))


def test_status_is_that_of_the_command(site):
    printed = json.loads(command("status", site.local.folder / "operator", "--json").stdout)

    def agrees():
        served = fetch(site.farm, "/api/status").json()
        assert served.pop("served_by") == "farm-01"
        del served["served_at"]
        answered = [member.pop("answered") for member in served["members"]]
        return all(answered) and served == printed

    assert eventually(agrees)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/quantiles", 400, "?forecast=400"),
        ("/api/quantiles?forecast=", 400, "finite number"),
        ("/api/quantiles?forecast=12,5", 400, "'12,5'"),
        ("/api/quantiles?forecast=nan", 400, "finite number"),
        ("/api/quantiles?forecast=1e999", 400, "finite number"),
        ("/api/quantiles?forecast=100000", 400, "far outside"),
        ("/api/quantiles?forecast=1&forecast=2", 400, "only once"),
        ("/api/quantiles?forecast=1&level=95", 400, "between 0 and 1"),
        pytest.param("/api/quantiles?forecast=1" + "&level=.5" * 201, 400, "at most 200", id="201"),
        ("/api/reserve?forecast=1&confidence=99", 400, "such as 0.99"),
        ("/api/reserve?forecast=1&confidense=0.9", 400, "Did you mean 'confidence'"),
        ("/api/model?fit=0123", 404, "no model of fit '0123'"),
        ("/api/aggregate", 404, "/api/status"),
        ("/static/../app.py", 404, "nothing at this path"),
    ],
)
def test_a_bad_request_gets_its_cause_as_json(site, path, status, words):
    answer = fetch(site.dcc, path)
    assert answer.status == status
    assert words in answer.json()["error"]


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_it_is_read_only(site, method):
    answer = fetch(site.dcc, "/api/model", method)
    assert (answer.status, answer.json()["code"]) == (405, "read_only")
    assert answer.headers["Allow"] == "GET, HEAD"


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:8080", 200), ("[::1]:8080", 200), ("127.0.0.1", 200), ("other.example", 403)],
)
def test_loopback_answers_only_to_local_names(site, host, status):
    assert fetch(site.dcc, "/api/models", headers={"Host": host}).status == status


def test_a_malformed_request_leaves_no_traceback(site):
    with socket.create_connection(("127.0.0.1", site.dcc)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    assert "Traceback" not in site.local.log("dcc")


def test_a_farm_serves_no_reading_and_no_total(site):
    paths = [*QUESTIONS, "/api/status", "/api/models", "/metrics", "/page/graph", "/page/fan"]
    text = " ".join(fetch(site.farm, path).body.decode() for path in paths)
    served = np.array(re.findall(r"-?\d+\.\d+(?:e[-+]?\d+)?", text), dtype=float)
    series = np.concatenate([site.readings.power.ravel(), site.total.power.ravel()])
    # The model states the least and the greatest total forecast. Round numbers occur by chance.
    public = np.isclose(series[:, None], site.model.forecast_range_mw).any(axis=1)
    secret = series[~public & (abs(series - series.round(2)) > 1e-4)]
    assert len(secret) > 500
    assert abs(secret[:, None] - served).min() > 1e-9


def test_the_figures_follow_the_model(site):
    fan = fetch(site.dcc, "/page/fan").json()
    error = site.model.error_given(fan["forecast_mw"])
    for curve in fan["quantiles"]:
        np.testing.assert_allclose(curve["error_mw"], error.ppf(curve["level"]), atol=1e-6)
    for forecast in (0, 150, site.model.capacity_mw):
        density = fetch(site.dcc, f"/page/density?forecast={forecast}").json()
        width = density["error_mw"][1] - density["error_mw"][0]
        assert sum(density["per_mw"]) * width == pytest.approx(0.999)


def test_the_page_and_its_files_come_from_the_node(site):
    page = fetch(site.dcc, "/")
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    for path in re.findall(r'(?:src|href)="([^"]+)"', page.body.decode()):
        assert fetch(site.dcc, f"/{path}").status == 200, path


def test_files_are_compressed_and_revalidated(site):
    path = "/static/chart-library.js"
    plain, packed = (
        fetch(site.dcc, path),
        fetch(site.dcc, path, headers={"Accept-Encoding": "gzip"}),
    )
    assert b"Chart.js v4" in plain.body
    assert gzip.decompress(packed.body) == plain.body
    assert fetch(site.dcc, path, headers={"If-None-Match": plain.headers["ETag"]}).status == 304


def test_metrics_describe_the_node(site):
    found = metrics(site.farm)
    peers = [*site.local.cluster.topology.neighbours("farm-01"), "coordinator"]
    assert found["windmesh_peers"] == found["windmesh_peers_linked"] == len(peers)
    for peer in peers:
        assert found["windmesh_peer_up", peer] == 1
        assert found["windmesh_sent_bytes_total", peer] > 0
        assert found["windmesh_received_bytes_total", peer] > 0
    assert found["windmesh_fits_total", "failed"] == found["windmesh_fit_running"] == 0
    assert found["windmesh_model_iterations"] == site.model.iterations
    assert found["windmesh_model_data_end_timestamp_seconds"] == site.model.provenance.end
    assert (
        0 <= found["windmesh_model_age_seconds"] < metrics(site.farm)["windmesh_model_age_seconds"]
    )
    expiry = asyncio.run(site.local.client.status("farm-01")).certificate_expires_at
    assert found["windmesh_certificate_expiry_timestamp_seconds"] == expiry


def test_the_manual_lists_the_metrics_that_exist(site):
    served = re.findall(r"^# TYPE (windmesh_\w+)", fetch(site.farm, "/metrics").body.decode(), re.M)
    listed = re.findall(
        r"`(windmesh_(?!outlook_|reserve_|actual_|forecast_)\w+)`", MANUAL.read_text()
    )
    assert set(listed) == set(served)


def test_without_outlook_in_the_cluster_file_none_is_served(site):
    answer = fetch(site.farm, "/api/outlook")
    assert (answer.status, 'outlook = "48h"' in answer.json()["error"]) == (404, True)
    assert fetch(site.dcc, "/page/outlook").json().keys() == {"absent"}
    result = command("outlook", site.local.folder / "operator")
    assert (result.returncode, result.stdout, "no outlook" in result.stderr) == (1, "", True)
    assert not list(site.local.folder.glob("*/state/outlook.db"))


def test_a_probe_gets_ok(site):
    answer = fetch(site.farm, "/healthz")
    assert (answer.status, answer.body) == (200, b"ok\n")
