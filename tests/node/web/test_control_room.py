"""A calm day, a collapse and a silent farm: in Chromium, the API, the metrics and the command."""

import asyncio
import csv
import time

import numpy as np
import pytest

from tests.clusters import command, eventually, start_all
from tests.node.web.browser import Page, chromium, drawn, resize
from tests.node.web.pages import fetch, metrics, start_with_page
from tests.outlooks import LiveFarms
from windmesh.data.series import iso_time
from windmesh.protocol.jobs import FitRequest

pytestmark = [pytest.mark.slow, pytest.mark.prompt]

LAPTOP, PHONE = (1280, 800), (360, 740)


class Room:
    """Four farms in a steady wind, whose last hours are exported one by one."""

    def __init__(self, folder):
        self.farms = farms = LiveFarms(folder, deadline_seconds=3600.0)
        gust = np.exp(-(((np.arange(len(farms.times)) - farms.present) / 16) ** 4))[:, None]
        for site in farms.set.sites:
            power = farms.set.readings[site.name].power
            power += 0.7 * gust * (0.7 * site.capacity_mw - power)
        self.known = farms.present - 3
        farms.write(self.known)

    def export(self, farms=None):
        """The next hour. Returns it once it is in the DCC's history, exact if all farms gave it."""
        self.known += 1
        self.farms.write(self.known, farms)
        start = iso_time(self.farms.times[self.known - 1])

        def arrived():
            last = self.history()[-1]
            return last["timestamp"] == start and (farms or last["coverage"] == 1) and last

        return eventually(arrived)

    def history(self):
        return fetch(self.port, "/api/history").json()["periods"]

    def look(self, page, name):
        """The banner and the latest period are on the first screen, at each size."""
        for width, height in (PHONE, LAPTOP):
            resize(page.browser, width, height)
            eventually(page.fits)
            assert page.each("#now-card", "e.getBoundingClientRect().bottom")[0] < height, name


def test_the_room_sees_a_silent_farm_a_calm_day_and_a_collapse(tmp_path):
    room = Room(tmp_path)
    farms = room.farms
    with farms.local as local, chromium() as browser:
        room.port = port = start_with_page(local, "dcc")
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(room.history)
        page = Page(browser, port)

        silent = min(local.cluster.sites, key=lambda site: site.capacity_mw).name
        provisional = room.export(set(local.cluster.farms) - {silent})
        assert provisional["coverage"] < 1
        page.wait_for("#now-card", "Provisional")
        page.wait_for("#health", "curtailed")
        assert len(page.each("#health li")) == 1
        assert page.visible("#outlook-warnings").count(silent) == 1
        page.choose("block", "4h")
        page.wait_for("#legend-blocks", "blocks")
        added = max(p["silent_up_mw"] for p in fetch(port, "/api/outlook").json()["periods"])
        assert added > 0
        page.wait_for("#next-up + .hint", "for silent farms")
        page.wait_for("#outlook-periods", "silent ")
        assert "MW for silent farms" in command("outlook", local.folder / "operator").stdout
        room.look(page, "silent")

        farms.write(room.known)
        eventually(lambda: room.history()[-1]["coverage"] == 1)
        true_mw = farms.set.total().actual[room.known - 1]
        # The output can't show that the page has moved on: a random stand-in may hit the truth.
        eventually(lambda: not page.visible("#now-provisional"))
        assert f"{true_mw:.1f} MW" in page.visible("#now-output")
        assert not page.visible("#legend-scaled")

        stated = fetch(port, "/api/outlook").json()["periods"][0]
        calm = room.export()
        assert (calm["up_mw"], calm["ran_out"]) == (stated["up_mw"], None)
        page.wait_for("#now-output", f"{calm['actual_mw']:.1f} MW")
        reserve = calm["up_mw" if calm["error_mw"] < 0 else "down_mw"]
        assert page.visible("#now-used") == f"{abs(calm['error_mw']) / reserve:.0%}"
        assert drawn(page, "Less upward reserve")[1] == calm["forecast_mw"] - calm["up_mw"]
        assert not page.visible("#legend-ran-out")
        next_hour = farms.times[farms.present + 1]  # from which the actuals count as old
        eventually(lambda: "No alarm" in page.visible("#health") or time.time() > next_hour)
        room.look(page, "calm")

        for series in farms.set.readings.values():
            series.power[room.known, 0] = 0
        collapse = room.export()
        summed = time.monotonic()
        page.wait_for("#health", "upward reserve ran out by far")
        page.wait_for("#now-used", "ran out")
        eventually(lambda: metrics(port)["windmesh_trouble", "reserve_exceeded"])
        assert time.monotonic() - summed < 10
        checked = command("status", local.folder / "operator", "--check")
        assert (checked.returncode, "reserve_exceeded" in checked.stderr) == (1, True)
        assert (collapse["ran_out"], collapse["exceeded"]) == ("up", True)
        assert page.each("#outlook-chart", "Chart.getChart(e).data.datasets[0].data.length") == [1]
        scraped, periods = metrics(port), fetch(port, "/api/outlook").json()["periods"]
        coming = next(p for p in periods if not {"past", "running"} & set(p["flags"]))
        assert scraped["windmesh_actual_megawatts"] == pytest.approx(0, abs=1e-4)
        assert scraped["windmesh_forecast_megawatts"] == coming["forecast_mw"]
        assert scraped["windmesh_reserve_megawatts", "up"] == coming["up_mw"]
        room.look(page, "collapse")

        table = fetch(
            port, f"/api/history?from={provisional['timestamp']}&format=csv"
        ).body.decode()
        rows = list(csv.DictReader(table.splitlines()))
        assert [row["ran_out"] for row in rows] == ["", "", "up"]
        assert float(rows[0]["up_mw"]) == pytest.approx(provisional["up_mw"], abs=1e-6)
        assert page.complaints() == []
