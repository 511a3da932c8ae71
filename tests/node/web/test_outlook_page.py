"""The outlook on the page, in headless Chromium."""

import asyncio
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.clusters import command, eventually, start_all
from tests.node.web.browser import Page, chromium
from tests.node.web.pages import fetch, start_with_page
from tests.outlooks import LiveFarms, state_no_reserve
from windmesh.protocol.jobs import FitRequest

pytestmark = pytest.mark.slow

ZONE = "Australia/Adelaide"
COLUMNS = ("forecast_mw", "up_mw", "down_mw")


def test_the_page_leads_with_the_reserves_of_the_command(tmp_path):
    farms = LiveFarms(tmp_path, farms=3)
    state_no_reserve(farms, "dcc", hours=48)
    with farms.local as local, chromium() as browser:
        port = start_with_page(local, "dcc")
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ZONE})
        page = Page(browser, port)
        page.wait_for("#outlook-warnings", "rests on old actuals")
        page.wait_for("#track", "of 48")
        page.choose("confidence", 0.95)
        page.choose("zone", ZONE)
        page.wait_for("#outlook-periods th", ZONE)

        def agree():
            """An hour may end between the two."""
            options = ["--confidence", 0.95, "--json"]
            report = json.loads(command("outlook", local.folder / "operator", *options).stdout)
            printed = [
                [
                    f"{datetime.fromisoformat(p['timestamp']).astimezone(ZoneInfo(ZONE)):%H:%M}",
                    *(pytest.approx(p[name], abs=0.051) for name in COLUMNS),
                ]
                for p in report["periods"]
                if "past" not in p["flags"]
            ]
            cells = "[...e.cells].map(cell => cell.firstChild.textContent.split(', ').at(-1))"
            rows = page.each("#outlook-periods tbody tr", cells)
            shown = [[time, *map(float, powers)] for time, *powers in rows]
            return len(printed) >= 36 and shown == printed

        eventually(agree)
        [link] = page.each("#outlook-download", "e.getAttribute('href')")
        assert "confidence=0.95" in link
        assert fetch(port, f"/{link}").body.startswith(b"timestamp,forecast_mw,up_mw")

        farms.write(farms.present)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(lambda: "old actuals" not in page.visible("#outlook-warnings"))
        assert page.complaints() == []
