"""The operator's commands against one cluster of real processes."""

import asyncio
import json
import shutil
import socket

import pytest

import windmesh
from tests.clusters import central_fit, command, make_cluster, running_cluster
from windmesh.base.address import Address
from windmesh.base.durations import DAY
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.jobs import FitRequest
from windmesh.readings.synthetic import synthetic_set

FARM_SET = synthetic_set(4, days=6)
START = int(FARM_SET.total().times[0])


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("commands"), FARM_SET) as local:
        early = command("model", local.folder / "operator")
        assert (early.returncode, "no model yet" in early.stderr) == (1, True)
        asyncio.run(local.client.fit(FitRequest()))
        yield local


def test_fit_then_fetch_the_model_from_every_node(local, tmp_path):
    operator, out = local.folder / "operator", tmp_path / "model.json"
    result = command("fit", operator, "--from", "2025-01-02", "--to", "2025-01-05", "--out", out)
    assert result.returncode == 0
    assert "Quantiles of the error" in result.stdout
    expected = central_fit(FARM_SET, START + DAY, START + 4 * DAY)
    assert quantile_gap(windmesh.load(out), expected) < 1e-5
    assert json.loads(out.read_text())["farms"] == list(local.cluster.farms)
    for node in (*local.cluster.farms, "dcc"):
        assert quantile_gap(asyncio.run(local.client.model(node)), expected) < 1e-5
    assert command("model", operator, "--node", "farm-02", "--out", out).returncode == 0
    assert windmesh.load(out).samples == 72


def test_a_borrowed_prior_gives_the_librarys_model(local, tmp_path):
    earlier = central_fit(synthetic_set(3, days=20, seed=5))
    earlier.save(path := tmp_path / "earlier.json")
    command("fit", local.folder / "operator", "--prior", path, "--prior-strength", 50)
    total = FARM_SET.total()
    expected = windmesh.fit(
        total.actual, total.forecast, FARM_SET.capacity_mw, prior=earlier, prior_strength=50
    )
    assert quantile_gap(asyncio.run(local.client.model()), expected) < 1e-5


def test_a_fit_that_is_cut_short_says_so(local):
    result = command("fit", local.folder / "operator", "--max-iterations", 3)
    assert "stopped after 3 iterations" in result.stdout


def test_fits_asked_for_at_once_queue(local):
    async def three():
        return await asyncio.gather(*(local.client.fit(FitRequest(days=n)) for n in (1, 2, 3)))

    assert [model.samples for model in asyncio.run(three())] == [24, 48, 72]


def test_earlier_models_can_be_listed_and_fetched(local, tmp_path):
    operator = local.folder / "operator"
    asyncio.run(local.client.fit(FitRequest(days=1)))
    oldest = command("model", operator, "--list").stdout.splitlines()[-1].split()[0]
    command("model", operator, "--fit", oldest, "--out", tmp_path / "old.json")
    assert windmesh.load(tmp_path / "old.json").samples == 144


def test_status(local):
    view = json.loads(command("status", local.folder / "operator", "--json").stdout)
    assert view["leader"] == "coordinator"
    assert all(member["up"] and not member["problems"] for member in view["members"])
    nodes = [member for member in view["members"] if member["role"] != "coordinator"]
    assert {node["model"]["fit_id"] for node in nodes} == {view["model"]["fit_id"]}
    assert "6 of 6 up" in command("status", local.folder / "farm-01").stdout


def test_evaluate_on_the_ledger_scores_as_on_the_plain_sum(local):
    on_cluster, on_set = (
        json.loads(command("evaluate", source, "--train-days", 3, "--json").stdout)["scores"][0]
        for source in (local.folder / "operator", local.folder.parent / "set")
    )
    assert on_cluster["crps_mw"] == pytest.approx(on_set["crps_mw"], rel=1e-6)


def test_a_rolling_backtest_on_the_cluster_holds_the_reserves_of_the_plain_sum(local):
    options = ["--rolling", "--train-days", 3, "--confidence", 0.9, "--json"]
    on_cluster, on_set = (
        json.loads(command("evaluate", source, *options).stdout)["leads"][0]["up"]
        for source in (local.folder / "operator", local.folder.parent / "set")
    )
    assert on_cluster == pytest.approx(on_set, rel=1e-4)


def test_the_cluster_buys_at_a_gate_what_the_plain_sum_does(local, tmp_path):
    options = ["--gate", "08:00", "--zone", "Europe/Oslo", "--block", "4h", "--train-days", 3]
    options += ["--report", tmp_path / "report.html", "--json"]
    on_set, on_cluster = (
        json.loads(command("evaluate", source, *options).stdout)["methods"]
        for source in (local.folder.parent / "set", local.folder / "operator")
    )
    for ours, theirs in zip(on_cluster, on_set, strict=True):
        for key in ("up_mw", "down_mw", "up_ran_out", "saving_mw"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-4)
    assert "in blocks of 4h" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "--from", "2031-01-01"], "no hours in common"),
        (["evaluate", "--step-minutes", "15"], "has summed periods of 1h"),
        (["fit", "--from", "yesterday"], "is not a time"),
        (["fit", "--from", "2025-02-01", "--to", "2025-01-01"], "earlier than --to"),
        (["fit", "--without", "farm-9"], "not a farm"),
        (["exclude", "--from", "2025-02-01", "--to", "2025-01-01"], "earlier than --to"),
        (["correct", "--from", "2025-01-01", "--to", "2025-02-01"], "Only a farm's owner"),
        (["fit", "--method", "paper"], "allow_paper = true"),
        (["fit", "--method", "paper", "--rate", "0.9"], "unstable"),
        (["model", "--node", "farm-9"], "not a member"),
        (["evaluate", "--train-days", "99"], "day"),
        (["node"], "the operator's folder"),
    ],
)
def test_bad_input_gets_one_clear_message(local, arguments, words):
    result = command(arguments[0], local.folder / "operator", *arguments[1:])
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr.splitlines()[-1]


def test_a_node_explains_why_it_cannot_start(tmp_path):
    local = make_cluster(tmp_path, FARM_SET)
    address = Address.parse(local.cluster.addresses["dcc"])
    with socket.create_server((address.host, address.port)):
        assert "the port is in use" in command("node", local.folder / "dcc").stderr

    readings = local.folder / "farm-01" / "readings.csv"
    shutil.move(readings, tmp_path)
    result = command("node", local.folder / "farm-01")
    assert (result.returncode, "readings.csv" in result.stderr) == (2, True)

    (local.folder / "dcc" / "state" / "state.db").write_bytes(b"damaged" * 999)
    result = command("node", local.folder / "dcc")
    assert (result.returncode, "move state.db aside" in result.stderr) == (1, True)

    result = command("status", local.folder / "operator")
    assert (result.returncode, result.stdout.count("DOWN")) == (1, 6)
