"""A farm's data health and a held model, as the metrics and the page show them."""

import asyncio

import pytest

from tests.clusters import eventually, make_cluster
from tests.node.web.browser import chromium
from tests.node.web.pages import metrics, start_with_page
from windmesh.base.durations import DAY
from windmesh.data.series import Series
from windmesh.estimation.problem import FitSettings
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.sets import write_series
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_proto.calls import HoldCall

FARMS = synthetic_set(3, 32, seed=11)


@pytest.mark.slow
def test_a_faulty_farm_a_stalled_one_and_a_hold_are_shown(tmp_path):
    local, sound = make_cluster(tmp_path, FARMS), FARMS.readings["farm-01"]
    power = sound.power.copy()
    power[48:216] *= 1000
    write_series(Series(sound.times, power), local.folder / "farm-01" / "readings.csv")
    stalled = FARMS.readings["farm-02"].between(None, START + 25 * DAY)
    write_series(stalled, local.folder / "farm-02" / "readings.csv")
    with local:
        port = start_with_page(local, "farm-01")
        for name in set(local.cluster.members) - {"farm-01"}:
            local.start(name)
        asyncio.run(local.ready())
        asyncio.run(local.client.fit(FitRequest(settings=FitSettings(components=2))))
        asyncio.run(local.client.hold(HoldCall()))

        found = metrics(port)
        held = int(found["windmesh_periods_held_back", "unit"])
        assert 168 <= held <= 180  # large errors at its edges go with it
        assert ("windmesh_periods_held_back", "actual") not in found
        assert found["windmesh_data_until_timestamp_seconds"] == START + 32 * DAY
        with chromium() as browser:
            browser.get(f"http://127.0.0.1:{port}/")

            def text(name):
                return browser.find_element("id", name).get_attribute("textContent")

            eventually(lambda: "farm-02: its usable data ends at 2025-01-26" in text("problems"))
            eventually(lambda: "Held" in text("tile-model"))
            assert f"farm-01: {held} periods held back" in text("problems")
            assert f"{held} periods" in text("members")
            assert "The model is held." in text("health")
