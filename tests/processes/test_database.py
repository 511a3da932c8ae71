"""A farm that reads from a real PostgreSQL, through new rows and the server's restart."""

import asyncio
import json
from contextlib import suppress

import pytest

from tests.clusters import central_fit, command, eventually, make_cluster, start_all
from tests.readings.database.postgres import PASSWORD, running_postgres
from windmesh.base.durations import DAY
from windmesh.base.errors import WindmeshError
from windmesh.model.reserve import quantile_gap
from windmesh.readings.synthetic import synthetic_set

FARM_SET = synthetic_set(3, days=7)
START = int(FARM_SET.total().times[0])


@pytest.mark.slow
def test_a_farm_follows_its_database(tmp_path):
    with (
        running_postgres() as server,
        make_cluster(tmp_path, FARM_SET, refit_seconds=1.0) as local,
    ):
        folder = local.folder / "farm-01"
        (folder / "readings.csv").unlink()
        (folder / "password").write_text(PASSWORD)
        (folder / "member.toml").write_text(
            f'version = 1\nname = "farm-01"\n[[data]]\nurl = "{server.url}"\n'
            'query = "SELECT * FROM readings WHERE time >= :since"\npassword_file = "password"\n'
            'stamp = "start"\n'
        )

        def insert(first, last):
            series = FARM_SET.readings["farm-01"].between(START + first * DAY, START + last * DAY)
            server.insert("readings", series)

        def model_up_to(day):
            with suppress(WindmeshError):
                model = asyncio.run(local.client.model("dcc"))
                return model if model.provenance.end == START + day * DAY else None

        def check_model(day):
            model = eventually(lambda: model_up_to(day))
            assert quantile_gap(model, central_fit(FARM_SET, None, START + day * DAY)) < 1e-5
            return model.provenance.fit_id

        def problems():
            status = command("status", local.folder / "operator", "--json").stdout
            assert PASSWORD not in status
            members = json.loads(status)["members"]
            return " ".join(next(m for m in members if m["name"] == "farm-01")["problems"])

        insert(0, 5)
        start_all(local)
        check_model(5)
        insert(5, 6)
        fit_id = check_model(6)

        server.stop()
        eventually(lambda: "database: it is down" in problems())
        assert model_up_to(6).provenance.fit_id == fit_id
        server.start()
        insert(6, 7)
        check_model(7)
        assert "database" not in problems()

    assert "it is down" in local.log("farm-01") and PASSWORD not in local.log("farm-01")
