"""The page in headless Chromium, served by a cluster of real processes."""

import asyncio
import json
import re
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from math import dist
from types import SimpleNamespace

import pytest

from tests.clusters import command, eventually, make_cluster, start_all
from tests.node.web.browser import Page, chromium, resize
from tests.node.web.pages import fetch, start_with_page
from windmesh.cluster.fleet import Cluster
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import FarmSet
from windmesh.readings.synthetic import synthetic_set
from windmesh_node.web.figures import graph

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def site(tmp_path, browser):
    plain = synthetic_set(4, 10)
    sites = (replace(plain.sites[0], name=MARKUP), *plain.sites[1:])
    readings = dict(zip((s.name for s in sites), plain.readings.values(), strict=True))
    with make_cluster(tmp_path, FarmSet(sites, readings, synthetic=True)) as local:
        dcc, farm = start_with_page(local, "dcc"), start_with_page(local, "farm-04")
        start_all(local)
        yield SimpleNamespace(local=local, dcc=dcc, farm=farm, page=Page(browser, dcc))


def fit(local, **request):
    return asyncio.run(local.client.fit(FitRequest(**request)))


def test_an_entered_forecast_gives_the_quantiles_of_the_command(site, tmp_path):
    page, model = site.page, tmp_path / "model.json"
    page.open("model")
    page.wait_for("#no-model", "No model yet")
    command("fit", site.local.folder / "operator", "--out", model)
    page.enter("137.5")
    eventually(lambda: page.each("#quantiles", "e.dataset.forecast") == ["137.5"])

    printed = json.loads(command("quantiles", model, "--forecast", 137.5, "--json").stdout)
    rows = page.each("#quantiles tbody tr", "[...e.cells].map(cell => cell.textContent)")
    shown = [[float(cell.replace("−", "-").rstrip("%")) for cell in row] for row in rows]
    assert shown == [
        [round(100 * q["level"]), round(q["error_mw"], 1), round(q["actual_mw"], 1)]
        for q in printed["quantiles"]
    ]
    assert page.visible("#up") == f"{-printed['quantiles'][0]['error_mw']:.1f} MW"
    assert page.each("#with-model canvas", "Chart.getChart(e).data.datasets.length") == [9, 2]
    assert page.complaints() == []

    resize(page.browser, 360, 740)
    eventually(page.fits)
    resize(page.browser, 1280, 900)

    page.enter("90000")
    page.wait_for("#forecast-error", "90000 MW is far outside")
    assert page.visible("#up") == "–"


def test_a_killed_farm_is_marked_down_and_markup_stays_text(site):
    page, local = site.page, site.local
    fit(local)
    page.open("model")
    page.wait_for("#model-facts", MARKUP)
    page.open("cluster")
    eventually(lambda: len(page.names("member")) == 6)
    assert not re.search("leader|key farm", page.each("main")[0], re.I)
    eventually(lambda: not page.each("#graph .down, #graph .cut"))

    local.processes[MARKUP].kill()
    eventually(lambda: page.names("down") == [MARKUP])
    assert len(page.each("#graph .cut")) == len(local.cluster.topology.neighbours(MARKUP))
    page.wait_for("#tile-members", f"Down: {MARKUP}")
    page.wait_for("#problems", MARKUP)
    assert MARKUP in page.each("#members td")
    assert page.each("main img, [onerror]") == []
    assert page.complaints() == []

    local.stop(MARKUP)
    local.start(MARKUP)
    page.wait_for("#tile-members", "6 of 6 up")


def test_a_fit_is_followed_and_the_page_outlives_the_dcc(site):
    page, local = site.page, site.local
    first = fit(local, days=2).provenance.fit_id
    page.open("model")
    page.wait_for("#model-facts", first)

    line = [sys.executable, "-m", "windmesh_cli", "fit", local.folder / "operator", "--pace", "0.3"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        page.wait_for("#tile-fit", "Iteration")
    page.wait_for("#model-facts", "240 hours")
    page.browser.find_element("css selector", "#history summary").click()
    page.wait_for("#history", first)

    local.stop("dcc")
    page.wait_for("#lost", "Lost the connection to dcc")
    page.enter("99")
    page.wait_for("#forecast-error", "no answer")
    local.start("dcc", "--http", str(site.dcc))
    eventually(lambda: page.each("#quantiles", "e.dataset.forecast") == ["99"])
    assert not page.visible("#lost")

    local.stop("dcc")
    page = Page(page.browser, site.farm, "#cluster")
    eventually(lambda: page.names("down") == ["dcc"])
    page.open("model")
    page.wait_for("#up", "MW")


def test_the_page_loads_again_if_one_of_its_files_is_dropped(site):
    browser = site.page.browser
    browser.execute_cdp_cmd("Network.enable", {})
    browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*/status.js"]})
    browser.refresh()
    assert "Live" not in site.page.visible("#connection")
    browser.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
    site.page.wait_for("#connection", "Live")


def test_members_stay_apart_and_in_the_picture(site):
    script = """
        const [graph, width, height] = arguments;
        return import("./static/layout.js")
          .then(({layout}) => [...layout(graph, width, height).places.values()]);
    """
    for farms in (3, 10, 100):
        mapped = synthetic_set(farms, 1).sites
        unmapped = [replace(s, lat=None, lon=None) for s in mapped]
        on_one_spot = [replace(s, lat=55.0, lon=8.0) for s in mapped]
        for sites in (mapped, unmapped, on_one_spot):
            found = site.page.browser.execute_script(script, graph(Cluster.of(sites)), 330, 500)
            places = [(place["x"], place["y"]) for place in found]
            assert len(places) == farms + 2
            assert all(0 < x < 330 and 0 < y < 500 for x, y in places)
            assert min(dist(a, b) for a, b in combinations(places, 2)) > (12 if farms > 10 else 50)


def test_the_demo_prints_where_its_pages_are(tmp_path):
    line = [sys.executable, "-m", "windmesh_cli", "demo", "--days", "2", "--keep-running"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as demo:
        try:
            found = (re.search(r"http://127.0.0.1:(\d+) .* by (.+)", text) for text in demo.stderr)
            printed = filter(None, found)
            pages = {match[2]: int(match[1]) for match in (next(printed), next(printed))}
            assert list(pages) == ["dcc", "farm-10"]
            for name, port in pages.items():
                assert fetch(port, "/api/status").json()["served_by"] == name
        finally:
            demo.terminate()
            demo.communicate()
