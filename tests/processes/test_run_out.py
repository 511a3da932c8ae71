"""An outlook that has run out, on real processes."""

import asyncio
import json

import pytest

from tests.clusters import command, eventually, start_all
from tests.node.web.pages import fetch, start_with_page
from tests.outlooks import LiveFarms
from windmesh.protocol.jobs import FitRequest

pytestmark = pytest.mark.slow


def test_it_is_refused_until_forecasts_come_and_can_still_be_looked_back_on(tmp_path):
    farms = LiveFarms(tmp_path, farms=3)
    farms.write(farms.present - 30, ahead=-6)
    with farms.local as local:
        port, operator = start_with_page(local, "dcc"), local.folder / "operator"
        start_all(local)
        asyncio.run(local.client.fit(FitRequest()))
        eventually(lambda: fetch(port, "/api/outlook").json().get("code") == "run_out")
        for query in ("", "?block=4h&format=csv", "?day=tomorrow"):
            assert fetch(port, f"/api/outlook{query}").status == 503
        refused = command("outlook", operator, "--block", "4h", "--csv")
        assert (refused.returncode, refused.stdout) == (1, "")
        assert "has run out" in refused.stderr

        moment = fetch(port, "/page/outlook").json()["served_at"]
        past = command("outlook", operator, "--at", moment, "--json")
        assert (past.returncode, json.loads(past.stdout)["replayed"]) == (0, True)

        farms.write(farms.present - 30)
        eventually(lambda: fetch(port, "/api/outlook").status == 200)
        report = fetch(port, "/api/outlook?block=4h").json()
        assert min(block["end"] for block in report["blocks"]) > report["served_at"]
