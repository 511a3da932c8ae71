"""Bad data and the choice of model, on real processes and through the commands."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import windmesh
from tests.clusters import eventually, make_cluster, start_all
from windmesh.base.durations import DAY
from windmesh.data.series import Series, iso_time
from windmesh.readings.sets import write_series
from windmesh.readings.synthetic import START, synthetic_set
from windmesh_cli.main import cli

FARMS = synthetic_set(3, 45, seed=11)
YEAR_2062 = 2_903_299_200


def run(*arguments, code=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def status(site):
    view = json.loads(run("status", site / "operator", "--json").stdout)
    return view | {member["name"]: member for member in view["members"]}


def fit(site, *options):
    run("fit", site / "operator", "--components", 3, "--out", site / "fitted.json", *options)
    return windmesh.load(site / "fitted.json")


def days(first, end):
    return slice(24 * first, 24 * end)


def test_faults_are_held_back_named_and_then_mended_or_confirmed(tmp_path):
    local = make_cluster(tmp_path, FARMS, window_seconds=60 * DAY)
    site, times = local.folder, np.r_[FARMS.total().times, YEAR_2062]
    power = {farm: np.r_[series.power, [[5, 6]]] for farm, series in FARMS.readings.items()}
    power["farm-01"][days(30, 32), 0] = 0
    power["farm-02"][days(3, 10), 1] = 0
    power["farm-03"][days(12, 19)] *= 1000
    for farm, values in power.items():
        write_series(Series(times, values), site / farm / "readings.csv")
    with local:
        start_all(local)
        model = fit(site)
        assert (model.samples, model.provenance.end) == ((45 - 16) * 24, START + 45 * DAY)
        seen = status(site)
        assert [seen[farm]["held_back"] for farm in power] == [
            {"future": 1},
            {"future": 1},
            {"unit": 168, "future": 1},
        ]
        assert seen["farm-01"]["data_until"] == iso_time(START + 45 * DAY)
        text, outage = run("status", site / "operator").stdout, iso_time(START + 30 * DAY)
        assert "farm-03: 168 periods held back: a likely kW/MW mix-up" in text
        assert not any(word in text + json.dumps(seen) for word in (outage[:10], "outage", "gap"))
        assert outage in run("doctor", site / "farm-01", code=1).stdout
        assert (
            outage
            in run("check", site / "farm-01", "--capacity", FARMS.sites[0].capacity_mw).stdout
        )

        assert "Nothing was confirmed" in run("confirm", site / "farm-01").stdout
        run("confirm", site / "farm-01", "--yes")
        write_series(FARMS.readings["farm-03"], site / "farm-03" / "readings.csv")
        assert fit(site).samples == (45 - 7) * 24
        seen = status(site)
        assert (seen["farm-01"]["held_back"], seen["farm-03"]["problems"]) == ({"future": 1}, [])
        assert "Withdrew 48 hours" in run("confirm", site / "farm-01", "--undo").stdout
        assert "Only a farm" in run("confirm", site / "dcc", code=2).output


@pytest.mark.slow
def test_a_trial_a_hold_and_the_refits_prior(tmp_path):
    local = make_cluster(tmp_path, FARMS, refit_seconds=1, window_seconds=5 * DAY, prior="p.json")
    site, operator, total = local.folder, local.folder / "operator", FARMS.total()
    windmesh.fit(total.actual, total.forecast, FARMS.capacity_mw, components=2).save(
        site / "p.json"
    )
    run("init", site)
    with local:
        start_all(local)
        first = eventually(lambda: status(site)["model"])["fit_id"]
        run("model", operator, "--out", site / "first.json")
        assert len(windmesh.load(site / "first.json").mixture.weights) == 2

        trial = fit(site, "--trial", "--days", 3)
        assert (trial.samples, status(site)["model"]["fit_id"]) == (72, first)
        second = fit(site, "--days", 4).provenance.fit_id
        assert "may not choose" in run("model", site / "dcc", "--hold", code=1).output
        assert "keeps no model" in run("model", operator, "--hold", "--fit", "x", code=1).output
        run("model", operator, "--hold", "--fit", first)
        assert second != first

        third = run("fit", operator, "--days", 2)
        assert "is held" in third.stderr
        local.stop(*local.cluster.members)
        start_all(local)
        eventually(
            lambda: (
                {m["model"] and m["model"]["fit_id"] for m in status(site)["members"]} == {first}
            )
        )
        assert "Held" in run("status", operator).stdout
        run("model", operator, "--release")
        assert status(site)["model"]["samples"] == 48
