"""Farms' files change under a running cluster, and no command is given."""

import asyncio
import json
from contextlib import suppress

import pytest

from tests.clusters import central_fit, command, eventually, make_cluster
from windmesh.base.durations import DAY
from windmesh.base.errors import WindmeshError
from windmesh.model.reserve import quantile_gap
from windmesh.readings.synthetic import synthetic_set

FARM_SET = synthetic_set(3, days=6)
START = int(FARM_SET.total().times[0])


def model_up_to(local, day):
    with suppress(WindmeshError):
        model = asyncio.run(local.client.model("dcc"))
        return model if model.provenance.end == START + day * DAY else None


def problems(local, name):
    view = json.loads(command("status", local.folder / "operator", "--json").stdout)
    return " ".join(next(m for m in view["members"] if m["name"] == name)["problems"])


@pytest.mark.slow
def test_appended_days_give_new_models(tmp_path):
    with make_cluster(tmp_path, FARM_SET, refit_seconds=1.0, window_seconds=3 * DAY) as local:
        paths = [local.folder / farm / "readings.csv" for farm in local.cluster.farms]
        lines = {path: path.read_text().splitlines(keepends=True) for path in paths}

        def append(path, day):
            with path.open("a") as file:
                file.writelines(lines[path][1 + 24 * (day - 1) :][:24])

        def check_refit(day):
            model = eventually(lambda: model_up_to(local, day))
            expected = central_fit(FARM_SET, START + (day - 3) * DAY, START + day * DAY)
            assert quantile_gap(model, expected) < 1e-5
            return model.provenance.fit_id

        for path in paths:
            path.write_text("".join(lines[path][: 1 + 24 * 4]))
        for name in local.cluster.members:
            local.start(name, "--log-json")
        check_refit(4)
        for path in paths:
            append(path, 5)
        fit_id = check_refit(5)

        whole = paths[0].read_text()
        half = whole.index("\n", len(whole) // 2) + 1
        for cut, words in ((0, "empty"), (half + 23, "cut short"), (half, "half-written")):
            paths[0].write_text(whole[:cut])
            eventually(lambda words=words: words in problems(local, "farm-01"))
            assert model_up_to(local, 5).provenance.fit_id == fit_id
        paths[0].write_text(whole)

        local.stop("coordinator")
        for path in paths:
            append(path, 6)
        check_refit(6)
        assert problems(local, "farm-01") == ""

    log = [json.loads(line) for line in local.log("farm-02").splitlines()]
    assert (fit_id, "fit done") in {(line["fit_id"], line["message"]) for line in log}
